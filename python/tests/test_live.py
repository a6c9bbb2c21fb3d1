import subprocess
import sys
import time
from pathlib import Path

import pytest

from snapnet import CommandError, Network, SnapnetError, Source, Topology

COUNT = Source('policy main = count[inport]++; log("packet", inport); assign-egress')


def pair():
    return Topology().add_link("s1", "s2").add_host("client", "s1").add_host("server", "s2", addresses="10.7.0.9/24")


def test_hosts_run_commands_and_servers(start_network, tmp_path):
    net = start_network(COUNT, pair())
    assert [(host.name, host.ip) for host in net.hosts] == [("client", "10.0.1.2"), ("server", "10.7.0.9")]
    assert net["h2"] is net["server"]
    (tmp_path / "page").write_text("hello")
    server = net["server"].start([sys.executable, "-m", "http.server", 8000, "-d", tmp_path], port=8000)
    assert net["client"].run("curl -s --noproxy server http://server:8000/page").stdout == "hello"
    assert "GET /page" in server.stop().stderr and not server.is_running
    assert net["client"].run(["echo", "$HOME", "--help"]).stdout == "$HOME --help\n"


def test_failures_are_exceptions(start_network):
    with pytest.raises(SnapnetError, match="no-such-policy"):
        start_network("no-such-policy")
    net = start_network(COUNT, pair())
    with pytest.raises(CommandError, match="status 3\nwrong") as failure:
        net["client"].run("echo wrong >&2; exit 3")
    assert failure.value.status == 3 and net["client"].run("exit 4", check=False).status == 4
    with pytest.raises(CommandError, match="did not end"):
        net["client"].run("sleep 60", timeout=0.1)
    with pytest.raises(CommandError, match="not found"):
        net["client"].start("no-such-server", port=80)
    with pytest.raises(SnapnetError, match="no switch `s9`"):
        net.link_down("s1", "s9")
    with pytest.raises(KeyError, match="client, server"):
        net["h3"]


def test_links_state_events_and_reloads(start_network):
    net = start_network(COUNT, pair())
    assert net.pingall() == []
    assert net.state()["count"].keys() == {(1,), (2,)} and net.events()[0].values == [1]
    net.set_link("s1", "s2", loss="100%", delay="1ms")
    assert net.pingall() == [("client", "server"), ("server", "client")]
    assert net.queue("s1", "s2")["lost"] > 0
    net.set_link("s1", "s2", loss=None)
    assert net.queue("s2", "s1")["settings"] == {"delay": "1ms"} and net.iperf("client", "server", 0.1) > 0
    assert (
        net.link_down("client", "s1")["links_down"] == [["client", "s1"]]
        and net.link_up("client", "s1")["links_down"] == []
    )
    with pytest.raises(SnapnetError, match="would discard"):
        net.reload(Source("policy main = assign-egress"))
    net.reload(Source("policy main = assign-egress"), force=True)
    assert net.state() == {}


def test_all_ends_with_the_block():
    with Network("port-counter", "single:2") as net:
        sleeper = net["h1"].start("sleep 600")
    assert not sleeper.is_running
    with pytest.raises(SnapnetError, match="not running"):
        net.stats()


def test_a_killed_script_leaves_no_network(tmp_path, monkeypatch):
    monkeypatch.setenv("SNAPNET_DIR", str(tmp_path / "labs"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = "import snapnet, time\nwith snapnet.Network('port-counter'): print(flush=True); time.sleep(60)"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        assert list((tmp_path / "labs").iterdir())
        child.kill()
    deadline = time.monotonic() + 20
    while list((tmp_path / "labs").iterdir()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("name", sorted(path.stem for path in (Path(__file__).parents[2] / "examples").glob("*.py")))
def test_each_experiment_ends_in_a_plot(name, tmp_path):
    script = Path(__file__).parents[2] / "examples" / f"{name}.py"
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True, timeout=120)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_replicated_counter_survives_its_switch():
    with Network(Source("state n at C3 replicas 2 policy main = n[proto]++; assign-egress")) as net:
        net["h1"].run("ping -c 1 h2")
        assert net.crash("C3")["crash"]["lost"] == []
        assert net.restart("C3")["switches_down"] == []
        assert list(net.state()["n"].values()) == [2]
