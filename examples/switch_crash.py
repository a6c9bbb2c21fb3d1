"""The switch that holds a NAT's tables crashes under a download, first without replicas and then with two copies."""

import sys
import time

import matplotlib.pyplot as plt
from snapnet import Network, Topology, compile_policy

SECONDS, STEP = 4, 0.02
SERVER = """
import socket
listener = socket.create_server(("", 8000))
listener.accept()[0].close()
client = listener.accept()[0]
while True:
    client.sendall(bytes(65536))
"""
# The first connection takes the NAT's first port, which the download could otherwise get again by luck.
CLIENT = f"""
import select, socket, time
socket.create_connection(("server", 8000)).close()
server, start = socket.create_connection(("server", 8000)), time.monotonic()
while (now := time.monotonic() - start) < {SECONDS}:
    if select.select([server], [], [], {STEP})[0]:
        print(now, len(server.recv(65536)))
"""

topology = Topology().add_host("client", "home").add_host("server", "border")
for core in ("east", "west", "south"):
    topology.add_link("home", core, rate_limit="50M").add_link(core, "border", rate_limit="50M")
topology.add_link("east", "west").add_link("west", "south").add_link("south", "east")
constants = {"inside": "10.0.1.0/24", "public": "10.0.1.254"}

for replicas in (1, 2):
    options = [f"--replicas={replicas}", "--drain=home", "--drain=border"]
    holder = compile_policy("nat", topology, constants=constants, options=options)["placement"]["outer-port"][0]
    with Network("nat", topology, constants=constants, options=options) as net:
        net["server"].start([sys.executable, "-c", SERVER], port=8000)
        download = net["client"].start([sys.executable, "-c", CLIENT])
        time.sleep(SECONDS / 2)
        crash = net.crash(holder)["crash"]
        reads = [line.split() for line in download.wait(30, check=False).stdout.splitlines()]
    megabits = [0.0] * round(SECONDS / STEP)
    for when, size in reads:
        megabits[int(float(when) / STEP)] += int(size) * 8 / STEP / 1e6
    fate = "goes on" if any(megabits[-25:]) else "breaks"
    label = "without replicas" if replicas == 1 else f"with {replicas} copies"
    print(f"{label}: {holder} crashes, traffic avoids it after {crash['outage_us'] / 1e3:.0f} ms, the download {fate}")
    plt.plot([(step + 1) * STEP for step in range(len(megabits))], megabits, label=label)

plt.gca().set(title="The switch of a NAT crashes", xlabel="seconds", ylabel="goodput, Mbit/s", ylim=0)
plt.legend()
plt.savefig("switch_crash.png")
