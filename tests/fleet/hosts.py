"""Hosts that boot a real systemd, each in a network namespace, on a bridge of their own.

Nothing joins that bridge to this machine's network. The installer's laptop is its namespace.
"""

import os
import secrets
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.components import program, wait_until
from tests.fleet.images import image

SUBNET = "198.18.7"  # reserved for testing
LAPTOP = f"{SUBNET}.1"


def run(*command, **options):
    return subprocess.run([str(part) for part in command], check=True, text=True, **options)


class Lan(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.name = folder, f"dg{secrets.token_hex(3)}"
        self.key = folder / "id_ed25519"
        self.enter = [program("nsenter"), f"--net=/run/netns/{self.name}"]
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.key)
        self.add_namespace(self.name)
        self.ip("link", "add", "lan", "up", "type", "bridge")
        self.ip("address", "add", f"{LAPTOP}/24", "dev", "lan")
        self.ssh = folder / "ssh"
        options = f"-o UserKnownHostsFile=/dev/null -o StrictHostKeyChecking=no -i {self.key}"
        self.ssh.write_text(
            f'#!/bin/sh\nexec {" ".join(self.enter)} ssh -F none -o LogLevel=ERROR {options} "$@"\n'
        )
        self.ssh.chmod(0o755)

    def add_namespace(self, name):
        run("ip", "netns", "add", name)
        self.callback(run, "ip", "netns", "delete", name)
        run("ip", "-n", name, "link", "set", "lo", "up")

    def ip(self, *arguments):
        run("ip", "-n", self.name, *arguments)

    def start_ied(self, *arguments):
        """Serves it until the test ends, and returns the tables that it prints for node.toml."""
        printed = self.folder / f"ied-{secrets.token_hex(3)}.toml"
        with printed.open("w") as file:
            command = [*self.enter, sys.executable, "-m", "deltagrid", "ied", "run", *arguments]
            process = self.enter_context(subprocess.Popen(command, stdout=file))
        self.callback(process.terminate)
        return wait_until(lambda: tomllib.loads(printed.read_text()).get("device"), 60)


class Host:
    """Like a freshly flashed Pi: a user with sudo, and a USB stick at /mnt/stick."""

    def __init__(self, lan, number, debian):
        self.name, self.address, self.debian = (
            f"home{number:02d}",
            f"{SUBNET}.{10 + number}",
            debian,
        )
        self.folder = lan.folder / self.name
        self.root, self.stick = self.folder / "root", self.folder / "stick"
        self._lan, self._namespace, self._process = lan, f"{lan.name}-{number}", None
        lan.add_namespace(self._namespace)
        peer = ["peer", "name", "eth0", "netns", self._namespace]
        lan.ip("link", "add", self.name, "up", "master", "lan", "type", "veth", *peer)
        run("ip", "-n", self._namespace, "address", "add", f"{self.address}/24", "dev", "eth0")
        run("ip", "-n", self._namespace, "link", "set", "eth0", "up")
        self.stick.mkdir(parents=True)
        self.flash()
        lan.callback(self.eject_card)

    def flash(self):
        layers = {"upperdir": self.folder / "upper", "workdir": self.folder / "work"}
        for path in (self.root, *layers.values()):
            path.mkdir()
        layers["lowerdir"] = image(self.debian)
        options = ",".join(f"{name}={path}" for name, path in layers.items())
        run("mount", "-t", "overlay", "overlay", "-o", options, self.root)
        run("chroot", self.root, "useradd", "--create-home", "--password", "*", "pi")
        for name, text in {
            "etc/hostname": self.name,
            "etc/hosts": f"127.0.0.1 localhost {self.name}",
            "etc/machine-id": secrets.token_hex(16),
            "etc/sudoers.d/pi": "pi ALL=(ALL) NOPASSWD: ALL",
            "home/pi/.ssh/authorized_keys": self._lan.key.with_suffix(".pub").read_text(),
        }.items():
            (self.root / name).parent.mkdir(exist_ok=True)
            (self.root / name).write_text(text + "\n")

    def eject_card(self):
        self.power_off()
        run("umount", self.root)
        for name in ("root", "upper", "work"):
            shutil.rmtree(self.folder / name)

    def boot(self):
        # Each needs a control group to itself, where this machine has no systemd to give one.
        command = [
            *(program("systemd-nspawn"), "--boot", "--quiet", "--register=no", "--keep-unit"),
            *("--console=passive", "--link-journal=no", "--resolv-conf=off"),
            "--capability=CAP_NET_ADMIN",  # for a firewall in its own namespace
            f"--network-namespace-path=/run/netns/{self._namespace}",
            f"--machine={self._namespace}",
            f"--directory={self.root}",
            f"--bind={self.stick}:/mnt/stick",
        ]
        self._groups = ControlGroups(self._namespace)
        with (self.folder / "boot.log").open("a") as log:
            self._process = subprocess.Popen(
                self._groups.wrap(command), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def await_ssh(self):
        def answers():
            assert self._process.poll() is None, (self.folder / "boot.log").read_text()
            return self.ssh("true", check=False).returncode == 0

        wait_until(answers, 120)

    def power_off(self):
        if process := self._process:
            self._process = None
            process.terminate()
            try:
                process.wait(90)
            finally:
                process.kill()
                self._groups.remove()
        # A real reboot forgets the firewall; this namespace would keep it.
        run("ip", "netns", "exec", self._namespace, "nft", "flush", "ruleset")

    def ssh(self, command, *, check=True, **options):
        login = [self._lan.ssh, "-o", "ConnectTimeout=5", f"pi@{self.address}"]
        ran = subprocess.run([*login, f"sudo {command}"], capture_output=True, text=True, **options)
        assert not (check and ran.returncode), f"{self.name}: {command}: {ran.stdout}{ran.stderr}"
        return ran


class ControlGroups:
    def __init__(self, name):
        mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
        self._paths = [
            Path(path, name)
            for _, path, kind, options, *_ in mounts
            if kind == "cgroup2" or (kind == "cgroup" and "name=systemd" in options)
        ]

    def wrap(self, command):
        for path in self._paths:
            path.mkdir(exist_ok=True)
        joins = "".join(f"echo $$ > {path}/cgroup.procs; " for path in self._paths)
        return ["sh", "-c", f'{joins}exec "$@"', "sh", *command]

    def remove(self):
        for path in self._paths:
            for group, _, _ in os.walk(path, topdown=False):
                with suppress(OSError):
                    Path(group).rmdir()
