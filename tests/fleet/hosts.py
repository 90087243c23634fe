"""Hosts that boot a real systemd, each in a network namespace, on a bridge of their own.

Nothing joins that bridge to this machine's network. The installer's laptop is its namespace.
"""

import os
import secrets
import shutil
import subprocess
import sys
import time
import tomllib
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.components import program, wait_until
from tests.fleet.images import image

SUBNET = "198.18.7"  # reserved for testing
LAPTOP = f"{SUBNET}.1"
GATEWAY, BEHIND_NAT = "198.18.8.1", "198.18.8.2"
SSH_OPTIONS = (
    *("BatchMode=yes", "ConnectTimeout=10", "IdentitiesOnly=yes", "LogLevel=ERROR"),
    *("StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"),
)


def run(*command, **options):
    return subprocess.run([str(part) for part in command], check=True, text=True, **options)


def new_key(path):
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path)
    return path


class Lan(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.name = folder, f"dg{secrets.token_hex(3)}"
        self.key = new_key(folder / "id_ed25519")
        self.add_namespace(self.name)
        self.ip("link", "add", "lan", "up", "type", "bridge")
        self.ip("address", "add", f"{LAPTOP}/24", "dev", "lan")
        self.ssh_config = folder / "ssh_config"
        self.ssh_config.write_text("\n".join(["User=pi", f"IdentityFile={self.key}", *SSH_OPTIONS]))
        # One hosts file, which the laptop and all hosts share, stands for the name service.
        self.name_files = {name: folder / name for name in ("hosts", "resolv.conf")}
        self.name_files["resolv.conf"].write_text("nameserver 127.0.0.1\n")
        self._names = {}
        self.resolve("localhost", "127.0.0.1")
        self.enter = self._laptop_prefix()

    def _laptop_prefix(self):
        """What runs a command in the laptop's namespace, with the test's names."""
        mounts = "".join(f"mount -B {path} /etc/{n} && " for n, path in self.name_files.items())
        return [
            # Ansible imports much in every task, and is several times slower without bytecode.
            *("env", "PYTHONDONTWRITEBYTECODE=", f"PYTHONPYCACHEPREFIX={self.folder}/bytecode"),
            *(program("nsenter"), f"--net=/run/netns/{self.name}"),
            *("unshare", "--mount", "sh", "-c", f'{mounts}exec "$@"', "sh"),
        ]

    def resolve(self, name, address):
        self._names[name] = address
        self.name_files["hosts"].write_text("".join(f"{a} {n}\n" for n, a in self._names.items()))

    def plug_in(self, namespace, port, address):
        peer = ["peer", "name", "eth0", "netns", namespace]
        self.ip("link", "add", port, "up", "master", "lan", "type", "veth", *peer)
        bring_up(namespace, "eth0", address)

    def is_open(self, address, port):
        """Whether the laptop can connect."""
        probe = ["timeout", "3", "bash", "-c", f"</dev/tcp/{address}/{port}"]
        return subprocess.run([*self.enter, *probe], capture_output=True).returncode == 0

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


def bring_up(namespace, device, address):
    run("ip", "-n", namespace, "address", "add", f"{address}/24", "dev", device)
    run("ip", "-n", namespace, "link", "set", device, "up")


class Router:
    """A home's NAT. Every home behind one has the same private address."""

    def __init__(self, lan, host_namespace, port, address):
        self.namespace = f"{host_namespace}-router"
        lan.add_namespace(self.namespace)
        lan.plug_in(self.namespace, port, address)
        peer = ["peer", "name", "eth0", "netns", host_namespace]
        run("ip", "-n", self.namespace, "link", "add", "home", "type", "veth", *peer)
        bring_up(self.namespace, "home", GATEWAY)
        bring_up(host_namespace, "eth0", BEHIND_NAT)
        run("ip", "-n", host_namespace, "route", "add", "default", "via", GATEWAY)
        forward = "echo 1 > /proc/sys/net/ipv4/ip_forward"
        run("ip", "netns", "exec", self.namespace, "sh", "-c", forward)
        self.forward_ssh(True)

    def forward_ssh(self, forwards):
        inward = f'iifname "eth0" tcp dport 22 dnat to {BEHIND_NAT};' if forwards else ""
        rules = f"""flush ruleset
            table ip router {{
              chain inward {{ type nat hook prerouting priority dstnat; {inward} }}
              chain outward {{
                type nat hook postrouting priority srcnat; oifname "eth0" masquerade random
              }}
            }}\n"""
        run("ip", "netns", "exec", self.namespace, "nft", "-f", "-", input=rules)


class Host:
    """Like a freshly flashed Pi: a user with sudo, and a USB stick at /mnt/stick."""

    def __init__(self, lan, number, debian, *, name=None, behind_nat=False):
        self.name, self.debian = name or f"home{number:02d}", debian
        self.address = f"{SUBNET}.{10 + number}"  # behind a NAT, it is the router's
        self.folder = lan.folder / self.name
        self.root, self.stick = self.folder / "root", self.folder / "stick"
        self.login = "pi", lan.key
        self._lan, self._namespace, self._process = lan, f"{lan.name}-{number}", None
        lan.add_namespace(self._namespace)
        lan.resolve(self.name, "127.0.1.1")
        self.router = Router(lan, self._namespace, self.name, self.address) if behind_nat else None
        if not behind_nat:
            lan.plug_in(self._namespace, self.name, self.address)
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
            "etc/machine-id": secrets.token_hex(16),
            "etc/pip.conf": "[install]\ncompile = no",  # most of an installation's time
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
            *("env", "SYSTEMD_NSPAWN_API_VFS_WRITABLE=network"),  # its own namespace's settings
            *(program("systemd-nspawn"), "--boot", "--quiet", "--register=no", "--keep-unit"),
            *("--console=passive", "--link-journal=no", "--resolv-conf=off"),
            "--capability=CAP_NET_ADMIN",  # for a firewall in its own namespace
            f"--network-namespace-path=/run/netns/{self._namespace}",
            f"--machine={self._namespace}",
            f"--directory={self.root}",
            f"--bind={self.stick}:/mnt/stick",
            *(f"--bind-ro={path}:/etc/{name}" for name, path in self._lan.name_files.items()),
        ]
        self._groups = ControlGroups(self._namespace)
        with (self.folder / "boot.log").open("a") as log:
            self._process = subprocess.Popen(
                self._groups.wrap(command), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def move(self, number):
        run("ip", "-n", self._namespace, "address", "flush", "dev", "eth0")
        self.address = f"{SUBNET}.{10 + number}"
        bring_up(self._namespace, "eth0", self.address)

    def follow_reboot(self):
        """nspawn exits when its host reboots, and leaves the next boot to us."""
        self._process.wait(180)
        self.power_off()
        self.boot()

    def await_ssh(self):
        def answers():
            assert self._process.poll() is None, (self.folder / "boot.log").read_text()
            return self.ssh("true", check=False).returncode == 0 or time.sleep(1)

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

    def ssh(self, command, *, check=True, login=None, **options):
        """With sudo, from the host's own network. `login` is a user and a private key."""
        user, key = login or self.login
        namespace = self.router.namespace if self.router else self._lan.name
        client = [program("nsenter"), f"--net=/run/netns/{namespace}", "ssh", "-F", "none"]
        client += ["-i", key, *(f"-o{option}" for option in SSH_OPTIONS)]
        client += [f"{user}@{BEHIND_NAT if self.router else self.address}", f"sudo {command}"]
        ran = subprocess.run(client, capture_output=True, text=True, **options)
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
