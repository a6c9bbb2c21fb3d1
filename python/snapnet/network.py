"""A live network."""

import contextlib
import secrets
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self, Unpack

from . import command
from .command import Constants, File, Policy, SnapnetError
from .host import Host, Process
from .results import Event, State, read_events, read_state
from .topology import LinkSettings, Topology

READY = "the network is ready"


class Network:
    """Runs a policy on a topology for the length of a `with` block. It also ends if this program is killed.

    `topology` may also be a file or a name such as `fattree:4`, and is the campus by default. `publish` leads ports of
    127.0.0.1 to a host's, as in `{8080: ("h1", 80)}`. `options` are any further ones of `snapnet run`.
    """

    def __init__(
        self,
        policy: Policy,
        topology: Topology | File | None = None,
        *,
        constants: Constants | None = None,
        mtu: int | None = None,
        publish: Mapping[int, tuple[str, int]] | None = None,
        options: Sequence[str] = (),
    ) -> None:
        self.name = f"python-{secrets.token_hex(4)}"
        self.hosts: list[Host] = []
        self._policy, self._topology, self._constants = policy, topology, constants
        self._options = [*options, *([] if mtu is None else [f"--mtu={mtu}"])]
        self._options += [f"--publish={outer}={host}:{inner}" for outer, (host, inner) in (publish or {}).items()]
        self._stack = contextlib.ExitStack()
        self._folder: Path | None = None

    def __enter__(self) -> Self:
        if self._folder:
            raise SnapnetError("this network is running already")
        with contextlib.ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="snapnet-python-")))
            words = [
                *command.policy_words(self._policy, self._constants, folder),
                *command.topology_words(self._topology, folder),
            ]
            # The network lives as long as `cat` does, and that ends with its input.
            words += [f"--name={self.name}", *self._options, "--", "sh", "-c", f"echo {READY}; exec cat"]
            messages, pipe = folder / "messages", subprocess.PIPE
            stack.callback(lambda: command.pass_on_warnings(messages.read_text(errors="replace")))
            with messages.open("wb") as errors:
                child = subprocess.Popen(
                    [command.program(), "run", *words], stdin=pipe, stdout=pipe, stderr=errors, start_new_session=True
                )
            stack.enter_context(child)
            if not child.stdout or READY.encode() not in child.stdout.readline():
                status = child.wait()
                raise command.failure(messages.read_text(errors="replace"), status)
            self._folder, started = folder, list[Process]()
            stack.callback(setattr, self, "_folder", None)
            stack.callback(lambda: [process.stop() for process in started])
            self.hosts = [Host(self.name, about, started) for about in self.ask("hosts")["hosts"]]
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __getitem__(self, name: str) -> Host:
        """The host with this name. `hN` also stands for that of port N."""
        by_port = [host for host in self.hosts if name in (f"h{port}" for port in host.ports)]
        for host in [*(host for host in self.hosts if host.name == name), *by_port]:
            return host
        raise KeyError(f"there is no host {name!r}; the hosts are {', '.join(host.name for host in self.hosts)}")

    def _own_folder(self) -> Path:
        if self._folder is None:
            raise SnapnetError("this network is not running; use it in a `with` block")
        return self._folder

    def _words(self, name: str, *words: str) -> list[str]:
        self._own_folder()
        return [name, f"--name={self.name}", *words]

    def ask(self, name: str, *words: str) -> dict[str, Any]:
        """Runs any command of snapnet on this network, and gives what it prints with `--json`."""
        return command.ask(self._words(name, *words))

    def set_link(self, a: str, b: str, **settings: Unpack[LinkSettings]) -> None:
        """Changes both directions of the link between two switches, or between a host and a switch."""
        self.ask(
            "link",
            "--",
            "set",
            a,
            b,
            *(f"{key}={'none' if value is None else value}" for key, value in settings.items()),
        )

    def link_down(self, a: str, b: str) -> dict[str, Any]:
        return self.ask("link", "--", "down", a, b)

    def link_up(self, a: str, b: str) -> dict[str, Any]:
        return self.ask("link", "--", "up", a, b)

    def crash(self, switch: str) -> dict[str, Any]:
        """Has a switch lose all that it holds, and returns once the network has recovered."""
        return self.ask("crash", "--", switch)

    def restart(self, switch: str) -> dict[str, Any]:
        """Starts a crashed switch again, empty, and returns once it has rejoined."""
        return self.ask("crash", "--undo", "--", switch)

    def reload(self, policy: Policy, *, constants: Constants | None = None, force: bool = False) -> dict[str, Any]:
        """Runs another policy and keeps the state. With `force`, entries that have no place in it are discarded."""
        return self.ask("reload", *command.policy_words(policy, constants, self._own_folder()), *["--force"] * force)

    def state(self, *patterns: str) -> State:
        """The entries of all variables, or those that match patterns such as `open[10.0.6.2]`."""
        return read_state(self.ask("state", "--", *patterns))

    def stats(self) -> dict[str, Any]:
        """The counters, as `snapnet stats --json` has them."""
        return self.ask("stats")

    def queue(self, sender: str, receiver: str) -> dict[str, Any]:
        """The counters of one direction of a link that has settings, such as `depth`, `marks` and `drops`."""
        queues: list[dict[str, Any]] = self.stats()["queues"]
        for queue in queues:
            if (queue["from"], queue["to"]) == (sender, receiver):
                return queue
        raise KeyError(f"no link with settings leads from {sender!r} to {receiver!r}")

    def events(self) -> list[Event]:
        """The events that the policy has logged so far."""
        return read_events(command.run(self._words("log")))

    def pingall(self) -> list[tuple[str, str]]:
        """Pings between all hosts, and gives the pairs that got no answer."""
        reaches = command.ask(self._words("pingall"), may_fall_short=True)["hosts"]
        return [(reach["host"], missed) for reach in reaches for missed in reach["missed"]]

    def iperf(self, sender: str, receiver: str, seconds: float = 3) -> float:
        """The bits a second that one TCP stream delivers."""
        return float(self.ask("iperf", f"--time={seconds}", "--", sender, receiver)["bits_per_second"])

    def inject(self, capture: File, *options: str) -> dict[str, Any]:
        """Sends a capture from the hosts. `options` are those of `snapnet inject`, such as `--top-speed`."""
        return self.ask("inject", command.as_operand(capture), *options)
