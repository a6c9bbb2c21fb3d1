"""Reruns snapnet's comparisons with its peers, and prints them as tables. docs/bench.md gives the method."""

import argparse
import os
import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import changes
import computing
import connections
import files
import headers
import library
import links
import live
import memif
import memory
import replicas
import scale
import sets
import streams
import threads
from common import HERE, Failure, Setup, note, run

GROUPS: dict[str, Callable[[Setup], None]] = {
    "memory": memory.compare,
    "connections": connections.compare,
    "headers": headers.compare,
    "computing": computing.compare,
    "sets": sets.compare,
    "scale": scale.compare,
    "files": files.compare,
    "threads": threads.compare,
    "streams": streams.compare,
    "memif": memif.compare,
    "live": live.compare,
    "links": links.compare,
    "reload": changes.compare,
    "replicas": replicas.compare,
    "library": library.compare,
}


def existing(text: str) -> Path:
    if not os.path.isfile(text):
        raise argparse.ArgumentTypeError(f"there is no file {text}")
    return Path(text).resolve()


def policy_names(text: str) -> list[str]:
    names, known = text.split(","), sorted({*connections.WORKLOADS, *computing.WORKLOADS, *headers.policies()})
    if unknown := [name for name in names if name not in known]:
        raise argparse.ArgumentTypeError(f"there is no policy {unknown[0]!r}; choose from {', '.join(known)}")
    return names


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 bench/compare", description=__doc__)
    add, release = parser.add_argument, HERE.parents[1] / "target/release/snapnet"
    add("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(GROUPS)} (default: all)")
    add("--snapnet", type=existing, default=str(release), metavar="FILE", help="default: the release build")
    add("--rounds", type=int, default=5, metavar="N", help="the rounds whose median counts (default: 5)")
    add("--seconds", type=float, default=1.5, metavar="S", help="the length of a measurement (default: 1.5)")
    add("--baseline", type=existing, metavar="FILE", help="a further program with baseline.c's command line")
    add("--stateful-baseline", type=existing, metavar="FILE", help="the same, with connections.c's command line")
    add("--against", type=existing, metavar="FILE", help="another build of snapnet, to hold each rate against")
    add("--only", type=policy_names, default=[], metavar="NAME,…", help="measure only these policies of a group")
    add("--cpu-time", action="store_true", help="time policies by processor time, for a busy machine")
    add("--keep", type=Path, metavar="DIR", help="write the generated captures here, and leave them")
    add("--capture", type=existing, metavar="FILE", help="the capture for the library's policies")
    add("--inside", default=library.INSIDE, metavar="PREFIX", help="the network that was captured")
    args = parser.parse_args()
    if unknown := [group for group in args.groups if group not in GROUPS]:
        parser.error(f"there is no group {unknown[0]!r}; choose from {', '.join(GROUPS)}")
    if args.rounds < 1 or not 0.1 <= args.seconds <= 60:
        parser.error("--rounds must be at least 1, and --seconds from 0.1 to 60")
    return args


def main() -> int:
    args, failed = arguments(), False
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The first core takes most interrupts, so it is used last.
    cores = sorted(os.sched_getaffinity(0), reverse=True)
    with tempfile.TemporaryDirectory() as folder:
        setup = Setup(
            snapnet=args.snapnet,
            folder=Path(folder),
            rounds=args.rounds,
            seconds=args.seconds,
            cores=cores,
            baseline=args.baseline,
            capture=args.capture,
            inside=args.inside,
            traces=(args.keep or Path(folder)).resolve(),
            against=args.against,
            stateful_baseline=args.stateful_baseline,
            only=args.only,
            cpu_time=args.cpu_time,
        )
        setup.traces.mkdir(parents=True, exist_ok=True)
        print(run([setup.snapnet, "bench", "--op=none", "--entries=1", "--packets=1"]).splitlines()[0])
        print(f"Medians of {setup.rounds} rounds", flush=True)
        for group in args.groups or GROUPS:
            try:
                GROUPS[group](setup)
            except (Failure, OSError) as error:
                note(f"error: {group}: {error}")
                failed = True
    return failed


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError) as failure:
        sys.exit(f"error: {failure}")
    except KeyboardInterrupt:
        sys.exit("interrupted")
