"""Four homes with all their programs, each in a network namespace of its own.

Their bridge is in a fifth namespace, and nothing joins it to this machine's network. No namespace
has a name, and every process dies with the thread that made the street, so nothing is left behind.
"""

import json
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import tomli_w

from tests.components import program
from tests.faults import meter
from tests.faults.schedule import HOMES, ORDERER_PORT, ORDERERS, programs_of

SLOT_S = 3
PATIENCE_S = 300
TOOLS = "ip", "nft", "nsenter", "setpriv", "unshare"

_ROOT = Path(__file__).resolve().parents[2]
_RESTART_S = 2
_STOP_S = 30


class FailedError(Exception):
    """The product broke a promise."""


def address_of(home):
    return f"198.18.15.{HOMES.index(home) + 1}"  # reserved for testing


class Program:
    """One of a home's programs. While it is wanted, it is started again as by systemd."""

    def __init__(self, launch):
        self._launch, self._process, self._due_s = launch, None, None

    def start(self):
        if not self._process:
            self._process, self._due_s = self._launch(), None

    def send(self, signal_number):
        if self._process:
            self._process.send_signal(signal_number)

    def stop(self, signal_number=signal.SIGKILL):
        if self._process:
            self.send(signal_number)
            self.send(signal.SIGCONT)
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_S)
            self._process.kill()
            self._process.wait()
        self._process = self._due_s = None

    def restart(self):
        self.stop(signal.SIGTERM)
        self.start()

    def tend(self):
        """Returns whether it has just ended by itself."""
        if self._due_s and time.monotonic() > self._due_s:
            self.start()
        if has_ended := self._process is not None and self._process.poll() is not None:
            self._process, self._due_s = None, time.monotonic() + _RESTART_S
        return has_ended


class Street(ExitStack):
    def __init__(self, root, consensus):
        super().__init__()
        self.root, self.consensus = root, consensus
        self.programs = {}  # by home and name
        self.exits = []  # of programs that nobody stopped
        self._residents = {}

    def folder(self, home, part="home"):
        """The home's own folder, or the data folder of its `peer` or `orderer`."""
        return self.root / home if part == "home" else self.root / f"{home}-disk" / part

    def profile(self, home):
        return self.folder(home) / "fabric/client/connection.json"

    def found(self):
        """Found the community with the commands for separate homes, and start its nodes."""
        (cards := self.root / "cards").mkdir(parents=True)
        self._wire()
        community, founding = self.root / "community.toml", self.root / "founding.json"
        community.write_text(tomli_w.dumps(_community(self.consensus)))
        for home in HOMES:
            self.ask(home, "meter", 0)
            self._make(home, community)
            shutil.copy(self.folder(home) / "card.json", cards / f"{home}.json")
        self.run("a", "network", "found", community, "--cards", cards, "--out", founding)
        for home in HOMES:
            self.run(home, "network", "sign", founding, self.folder(home), "--yes")
        for (_, name), each in self.programs.items():
            if name != "node":
                each.start()
        self.join(HOMES, "--founding", founding, "--cards", cards)
        for home in HOMES:
            self.programs[home, "node"].start()

    def join(self, homes, *options):
        """Run `network join` in these homes at once, and again until each is done."""
        deadline_s = time.monotonic() + PATIENCE_S
        while homes:
            for home in homes:
                self._send(
                    home, "command", "network", "join", self.folder(home), "--json", *options
                )
            answers = {home: self._receive(home) for home in homes}
            homes = [home for home, answer in answers.items() if answer["code"] != 0]
            for home in homes:
                answer = answers[home]
                if not answer["out"] or time.monotonic() > deadline_s:
                    raise FailedError(f"{home} cannot join: {answer['out']}{answer['err']}")
                if json.loads(answer["out"]).get("restart_peer"):
                    self.programs[home, "peer"].restart()

    def run(self, home, *arguments, codes=(0,)):
        """Run `deltagrid` in a home. Returns what it printed."""
        answer = self.ask(home, "command", *arguments)
        if answer["code"] not in codes:
            words = " ".join(map(str, arguments))
            raise FailedError(f"{home}: `{words}` failed: {answer['out']}{answer['err']}")
        return answer["out"]

    def ask(self, home, *request):
        self._send(home, *request)
        return self._receive(home)

    def cut(self, partitions):
        """Drop the packets of these partitions, and no others."""
        for home in HOMES:
            rules = []
            for fault in partitions:
                for near, far in ((fault.homes, fault.others), (fault.others, fault.homes)):
                    sources = ", ".join(map(address_of, far))
                    ports = [f"tcp {end} {ORDERER_PORT}" for end in ("sport", "dport")]
                    for match in ports if fault.what == "orderer" else [""]:
                        rules += [f"ip saddr {{ {sources} }} {match} drop\n"] * (home in near)
            chain = f"chain cuts {{\ntype filter hook input priority 0\n{''.join(rules)}}}"
            script = f"flush ruleset\ntable ip faults {{\n{chain}\n}}\n"
            _configure(self._residents[home], "nft", "-f", script)

    def wait(self, seconds):
        deadline_s = time.monotonic() + seconds
        while (left_s := deadline_s - time.monotonic()) > 0:
            self._tend()
            time.sleep(min(left_s, 0.2))

    def _wire(self):
        hub = self._in_new_namespace("sh", "-c", "echo null; exec cat")
        for home in HOMES:
            self._residents[home] = self._in_new_namespace(
                sys.executable, "-m", "tests.faults.resident"
            )
        for process in (hub, *self._residents.values()):
            if process.stdout.readline() != "null\n":
                raise OSError(f"no network namespace; see {self.root / 'residents.log'}")
        _configure(hub, "ip", "-batch", "link add lan up type bridge\n")
        for home, resident in self._residents.items():
            cable = f"link add to-{home} up master lan type veth peer name eth0"
            _configure(hub, "ip", "-batch", f"{cable} netns {resident.pid}\n")
            address = f"address add {address_of(home)}/24 dev eth0"
            _configure(resident, "ip", "-batch", f"link set lo up\n{address}\nlink set eth0 up\n")

    def _make(self, home, community):
        folder = self.folder(home)
        orderer = ("--orderer-port", ORDERER_PORT) if home in ORDERERS[self.consensus] else ()
        self.run(
            home,
            *("network", "home", folder, "--id", home, "--host", address_of(home), *orderer),
            *("--listen", "0.0.0.0", "--data", self.folder(home, "peer").parent),
        )
        settings = {"member": home, "community": str(community), "device": [meter.DEVICE]}
        settings |= {name: name for name in ("keys", "cards", "data")}
        settings |= {
            "ledger": {"profile": str(self.profile(home).relative_to(folder))},
            "aggregator": {"listen": f"{address_of(home)}:3782"},
            "web": {"enabled": False},
        }
        (folder / "node.toml").write_text(tomli_w.dumps(settings))
        commands = {
            "peer": ("network", "run", folder, "peer"),
            "orderer": ("network", "run", folder, "orderer"),
            "chaincode": ("network", "chaincode", folder / "fabric"),
            "node": ("node", "run", folder / "node.toml"),
        }
        for name in programs_of(self.consensus, home):
            command = *_enter(self._residents[home]), sys.executable, "-m", "deltagrid"
            launch = f"{home}-{name}", *command, *commands[name]
            self.programs[home, name] = Program(lambda launch=launch: self._spawn(*launch))
            self.callback(self.programs[home, name].stop)

    def _in_new_namespace(self, *command):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = self._spawn("residents", program("unshare"), "--net", *command, **pipes)
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def _spawn(self, log_name, *command, **options):
        tied = [program("setpriv"), "--pdeathsig", "KILL", *map(str, command)]
        environment = os.environ | {"XDG_CACHE_HOME": str(self.root / "cache")}
        with (self.root / f"{log_name}.log").open("ab") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            return subprocess.Popen(
                tied, cwd=_ROOT, env=environment, start_new_session=True, **streams | options
            )

    def _send(self, home, *request):
        if request[0] != "meter":
            request = list(map(str, request))
        print(json.dumps(request), file=self._residents[home].stdin, flush=True)

    def _receive(self, home):
        answers, deadline_s = self._residents[home].stdout, time.monotonic() + PATIENCE_S
        while not select.select([answers], [], [], 0.2)[0]:
            self._tend()
            if time.monotonic() > deadline_s:
                raise FailedError(f"a command in {home} did not end in {PATIENCE_S} s")
        if not (line := answers.readline()):
            raise FailedError(f"a request in {home} crashed; see residents.log")
        return json.loads(line)

    def _tend(self):
        self.exits += [key for key, each in self.programs.items() if each.tend()]


def _enter(holder):
    return program("nsenter"), f"--net=/proc/{holder.pid}/ns/net"


def _configure(holder, tool, flag, script):
    """Run a script of `ip` or `nft` in the namespace of a process."""
    subprocess.run([*_enter(holder), program(tool), flag, "-"], input=script, text=True, check=True)


def _community(consensus):
    """It lies where it is noon, since a node books export that it has missed only in daylight."""
    return {
        "name": "street",
        "timezone": f"Etc/GMT{time.gmtime().tm_hour - 12:+d}",
        "market": {"slot_seconds": SLOT_S, "trigger": "periodic"},
        "network": {"consensus": consensus},
        "tariff": {"buy_per_kwh": 0.2, "sell_per_kwh": 0.05},
        "member": [{"id": home, "pv_kw": 5.0} for home in HOMES],
    }
