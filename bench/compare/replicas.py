"""What a second copy of the state costs, and for how long a crash stops traffic."""

import json
import sys
from statistics import median

import connections
import conversations
from common import HERE, Command, Setup, note, run, show, verdict
from contest import Bar, check_ports, hold, on_one_core

SIZES = [0, 100_000, 3_000_000]
LONGEST_OUTAGE_MS = 100
POLICY = "state seen at C1 policy main = seen[srcip][srcport]++; assign-egress"


def bar(setup: Setup, name: str) -> Bar:
    trace = conversations.write(setup, connections.WORKLOADS[name])
    alone, copied = (connections.replay(setup, name, "campus", f"--replicas={count}") for count in (1, 2))
    check_ports(name, copied, [setup.build("connections"), name, trace.path])
    ours, theirs = (on_one_core(setup, command, trace) for command in (copied, alone))
    least = None if name == "nat" else 0.5
    return Bar(f"{name} across the campus, two copies", [ours], "one copy", [theirs], least)


def outage_row(setup: Setup, entries: int) -> list[str]:
    note(f"replicas: crashes with {entries} entries")
    policy, snapshot = setup.folder / "seen.snap", setup.folder / "seen.snapshot"
    policy.write_text(POLICY)
    run([sys.executable, HERE / "outage.py", "capture", setup.folder / "seen.pcap", entries])
    run([setup.snapnet, "replay", policy, setup.folder / "seen.pcap", "--save", snapshot])
    probe: Command = [sys.executable, HERE / "outage.py", "measure", setup.snapnet, setup.rounds]
    rounds = json.loads(run([setup.snapnet, "run", policy, "--replicas=2", "--from", snapshot, "--", *probe]))
    gaps, fills = [one["gap_ms"] for one in rounds], [one["fill_s"] for one in rounds]
    figures = [f"{median(gaps):.0f}", f"{min(gaps):.0f} to {max(gaps):.0f}", f"{median(fills):.2f}"]
    return [f"{entries:,}", *figures, str(LONGEST_OUTAGE_MS), verdict(max(gaps) <= LONGEST_OUTAGE_MS)]


def compare(setup: Setup) -> None:
    if rows := [bar(setup, name) for name in connections.WORKLOADS if setup.wants(name)]:
        hold(setup, "replicas", "With a second copy of the state", rows)
    header = ["entries", "longest gap, ms", "range", "seconds to a new copy", "bar", ""]
    show("A crash of the switch that holds the state, on veth", header, [outage_row(setup, size) for size in SIZES])
