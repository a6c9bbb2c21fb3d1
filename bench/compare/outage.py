"""The parts of `replicas` that run as programs of their own. `measure` is the command of a live campus."""

import json
import select
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

PAUSE = 0.001


def capture(path: str, entries: str) -> None:
    """Writes a datagram from each of so many sources."""
    with Path(path).open("wb") as out:
        out.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
        ethernet = struct.pack("<IIII", 1, 0, 42, 42) + bytes(12) + b"\x08\x00"
        for number in range(int(entries)):
            source = 0x0A000100 + (number >> 16)
            ip = struct.pack("!BBHIBBHII", 0x45, 0, 28, 0, 64, 17, 0, source, 0x0A000602)
            out.write(ethernet + ip + struct.pack("!HHHH", number & 0xFFFF, 9, 8, 0))


def send() -> None:
    """Sends a datagram every millisecond, for ten minutes at most."""
    sender, end = socket.socket(type=socket.SOCK_DGRAM), time.monotonic() + 600
    while time.monotonic() < end:
        sender.sendto(b"", ("h6", 9000))
        time.sleep(PAUSE)


def receive() -> None:
    """For each line of input, prints the longest time between two datagrams since the last."""
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.bind(("", 9000))
    receiver.recv(1)
    print(0, flush=True)
    last, longest = time.monotonic(), 0.0
    while True:
        ready = select.select([receiver, sys.stdin], [], [])[0]
        longest = max(longest, time.monotonic() - last)
        if receiver in ready:
            receiver.recv(1)
            last = time.monotonic()
        elif sys.stdin.readline():
            print(longest, flush=True)
            longest = 0.0
        else:
            return


def measure(snapnet: str, rounds: str) -> None:
    """Crashes C1 again and again. Prints the longest gap from each crash until a new copy is whole."""

    def ask(*words: str) -> Any:
        return json.loads(subprocess.check_output([snapnet, *words, "--json"]))

    def on(host: str, job: str) -> subprocess.Popen[str]:
        command = [snapnet, "exec", host, "--", sys.executable, __file__, job]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def gap() -> float:
        assert receiver.stdin and receiver.stdout
        print(file=receiver.stdin, flush=True)
        return float(receiver.stdout.readline())

    results = []
    with on("h6", "receive") as receiver, on("h2", "send") as sender:
        assert receiver.stdout
        receiver.stdout.readline()
        for _ in range(int(rounds)):
            gap()
            start = time.monotonic()
            if ask("crash", "C1")["crash"]["lost"]:
                sys.exit("the crash has lost state")
            while ask("stats")["replicas"][0]["filling"]:
                time.sleep(0.02)
            results.append({"fill_s": time.monotonic() - start, "gap_ms": gap() * 1e3})
            ask("crash", "--undo", "C1")
        sender.terminate()
    print(json.dumps(results))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
