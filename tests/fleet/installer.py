"""An installer's laptop: an inventory, and running the playbooks on it."""

import json
import re
import subprocess
import sys
from pathlib import Path

from tests.fleet.hosts import LAPTOP

PROJECT = Path(__file__).resolve().parents[2]
SLOT_SECONDS = 10


class Installer:
    def __init__(self, lan):
        self.lan, self.folder = lan, lan.folder / "inventory"
        self.hosts, self.devices, self.log = {}, {}, ""
        self.folder.mkdir()

    def add(self, host, power_kw):
        """With a simulated grid meter, which goes on counting whatever becomes of the host."""
        address = f"{LAPTOP}:{10_100 + len(self.devices)}"
        options = ["--listen", address, f"--power-kw={power_kw}", "--rated-kw=10"]
        table = self.lan.start_ied("meter", *options)
        self.hosts[host.name], self.devices[host.name] = host, table

    def write_inventory(self):
        (self.folder / "community.toml").write_text(
            'name = "test"\ntimezone = "Europe/Madrid"\n'
            f'[market]\nslot_seconds = {SLOT_SECONDS}\ntrigger = "periodic"\n'
            '[network]\norderers = ["home01", "home02", "home03"]\nwitness = true\n'
            "[tariff]\nbuy_per_kwh = 0.2\nsell_per_kwh = 0.05\n[simulation]\nsynthetic = true\n"
            + "".join(f'[[member]]\nid = "{name}"\n' for name in self.hosts)
        )
        hosts = {
            name: {
                "ansible_host": host.address,
                "deltagrid_devices": self.devices[name],
                "deltagrid_mosquitto": name == "home02",
            }
            for name, host in self.hosts.items()
        }
        settings = {
            "ansible_user": "pi",
            "ansible_ssh_executable": str(self.lan.ssh),
            "ansible_ssh_transfer_method": "piped",
            "deltagrid_require_time_sync": False,  # a container has the machine's clock
            "deltagrid_backup_dir": "/mnt/stick",
            "deltagrid_reader_networks": [LAPTOP],
            "deltagrid_change_minutes": 0.5,
            "deltagrid_least_free_gb": 1,
        }
        inventory = {"homes": {"hosts": hosts, "vars": settings}}
        (self.folder / "hosts.json").write_text(json.dumps(inventory))

    def play(self, playbook, *, succeeds=True, **variables):
        """Returns what it printed."""
        self.write_inventory()
        command = [Path(sys.executable).with_name("ansible-playbook"), "-v", f"{playbook}.yml"]
        command += ["-i", self.folder / "hosts.json", "-e", json.dumps(variables)]
        log = self.folder / f"{playbook}.log"
        with log.open("w") as file:
            ran = subprocess.run(
                command, cwd=PROJECT / "ansible", stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )
        self.log += (printed := log.read_text())
        assert (ran.returncode == 0) == succeeds, printed[-6000:]
        return printed

    def deltagrid(self, *arguments):
        command = [*self.lan.enter, sys.executable, "-m", "deltagrid", *arguments, "--json"]
        return json.loads(subprocess.check_output(command))

    def export(self):
        """As the auditor, from the laptop."""
        profile = self.folder / "state/auditor/client/connection.json"
        self.deltagrid("audit", "export", profile, "--out", self.folder / "export")
        return self.folder / "export"


def changes(printed):
    return sum(map(int, re.findall(r" changed=(\d+)", printed)))
