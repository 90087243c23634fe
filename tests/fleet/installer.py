"""An installer's laptop: an inventory, and running the playbooks on it."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from deltagrid_network.fabric.programs import find_program
from tests.fleet.hosts import LAPTOP, Host
from tests.fleet.images import PROJECT, wheelhouse
from tests.neighbourhood import midday_zone

SLOT_SECONDS = 10
ZONE = midday_zone()  # a home that exported at night would be distrusted
POWER_KW = {"home01": -3.6, "home02": 1.8, "home03": 0.72, "home04": 2.88}
PACKAGE_FOLDERS = "chaincode", "network", "node"


class Installer:
    """A test edits the attributes, and the next playbook finds them in the inventory."""

    def __init__(self, lan, *other_checkouts):
        self.lan, self.folder = lan, lan.folder / "inventory"
        self.hosts, self.host_variables, self.meeting_point = {}, {}, None
        self.orderers, self.market, self.members = ["home01", "home02", "home03"], "", {}
        self.variables = {
            "ansible_user": "pi",
            "ansible_ssh_common_args": f"-F {lan.ssh_config}",
            "deltagrid_require_time_sync": False,  # a container has the machine's clock
            "deltagrid_backup_dir": "/mnt/stick",
            "deltagrid_reader_networks": [LAPTOP],
            "deltagrid_change_minutes": 1,
            "deltagrid_least_free_gb": 1,
            "deltagrid_fabric_from": {"amd64": str(find_program("peer").parent)},
        }
        self.log, self._wheels = "", wheelhouse(PROJECT, *other_checkouts)
        self.folder.mkdir()

    def boot(self, *numbers, behind_nat=False):
        """Each has a simulated grid meter, which goes on counting whatever becomes of the host."""
        hosts = [Host(self.lan, n, 12 + n % 2, behind_nat=behind_nat) for n in numbers]
        for number, host in zip(numbers, hosts, strict=True):
            host.boot()
            options = ["--listen", f"{LAPTOP}:{10_100 + number}", "--rated-kw=10"]
            meter = self.lan.start_ied("meter", *options, f"--power-kw={POWER_KW[host.name]}")
            self.hosts[host.name] = host
            self.host_variables[host.name] = {
                "ansible_host": host.address,
                "deltagrid_devices": meter,
                "deltagrid_mosquitto": host.name == "home02",
            }
        for host in hosts:
            host.await_ssh()

    def write_inventory(self):
        (self.folder / "community.toml").write_text(
            f'name = "test"\ntimezone = "{ZONE}"\n'
            f'[market]\nslot_seconds = {SLOT_SECONDS}\ntrigger = "periodic"\n{self.market}\n'
            f"[network]\norderers = {json.dumps(self.orderers)}\nwitness = true\n"
            "[tariff]\nbuy_per_kwh = 0.2\nsell_per_kwh = 0.05\n[simulation]\nsynthetic = true\n"
            + "".join(f'[[member]]\nid = "{n}"\n{self.members.get(n, "")}\n' for n in self.hosts)
        )
        groups = {"homes": list(self.hosts)}
        if self.meeting_point:
            groups["meeting_point"] = [self.meeting_point]
        inventory = {
            group: {"hosts": {name: self.host_variables[name] for name in names}}
            for group, names in groups.items()
        }
        inventory["all"] = {"vars": self.variables}
        (self.folder / "hosts.json").write_text(json.dumps(inventory))

    def play(self, playbook, *options, succeeds=True, checkout=PROJECT, **variables):
        """Runs a playbook of that checkout, with that checkout's deltagrid. Returns its output."""
        self.write_inventory()
        command = [Path(sys.executable).with_name("ansible-playbook"), "-v", f"{playbook}.yml"]
        command += ["-i", self.folder / "hosts.json", "-e", json.dumps(variables), *options]
        environment = os.environ | {
            # No connection is kept for the next run, when the host may have moved or changed hands.
            "ANSIBLE_SSH_CONTROL_PATH_DIR": tempfile.mkdtemp(dir=self.lan.folder),
            "ANSIBLE_HOME": str(self.lan.folder / "ansible"),
            "LC_ALL": "C.UTF-8",
            "PIP_FIND_LINKS": str(self._wheels),
            "PIP_NO_INDEX": "1",
            "PYTHONPATH": os.pathsep.join(str(checkout / name) for name in PACKAGE_FOLDERS),
        }
        log = self.folder / f"{playbook}.log"
        with log.open("w") as file:
            ran = subprocess.run(
                [*self.lan.enter, *command],
                cwd=checkout / "ansible",
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )
        self.log += (printed := log.read_text())
        assert (ran.returncode == 0) == succeeds, printed[-6000:]
        return printed

    def refusal(self, playbook, *options, **variables):
        """What a playbook says when it fails, as it must, before it has changed anything."""
        printed = self.play(playbook, *options, succeeds=False, **variables)
        assert changes(printed) == 0
        return " ".join(printed.split())

    def deltagrid(self, *arguments):
        command = [*self.lan.enter, sys.executable, "-m", "deltagrid", *arguments, "--json"]
        return json.loads(subprocess.check_output(command))

    @property
    def auditor(self):
        return self.folder / "state/auditor"

    def export(self):
        """As the auditor from the laptop, or else as the first home on its own Pi."""
        if self.auditor.exists():
            profile = self.auditor / "client/connection.json"
            self.deltagrid("audit", "export", profile, "--out", self.folder / "export")
            return self.folder / "export"
        host, profile = self.hosts["home01"], "/etc/deltagrid/fabric/client/connection.json"
        host.ssh(f"deltagrid audit export {profile} --out /mnt/stick/export")
        return host.stick / "export"


def changes(printed):
    return sum(map(int, re.findall(r" changed=(\d+)", printed)))
