"""An Ansible module that tells what the checks need to know of a host. It changes nothing."""

import json
import os
import platform
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from ipaddress import ip_network
from pathlib import Path

from ansible.module_utils.basic import AnsibleModule

_HOME = Path("/etc/deltagrid")
_PACKAGES = "mosquitto nftables python3-venv systemd-timesyncd wireguard-go wireguard-tools"


def output(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def answers(port: int, address: str) -> bool:
    try:
        socket.create_connection((address, port), timeout=5).close()
    except OSError:
        return False
    return True


def clashes(tunnel_address: str) -> list[str]:
    """The host's own networks that overlap the tunnel's."""
    if not re.fullmatch(r"(\d+\.){3}\d+", tunnel_address):
        return []
    tunnel = ip_network(f"{tunnel_address}/24", strict=False)
    rows = map(str.split, output("ip", "-4", "-oneline", "address").splitlines())
    own = [row[3] for row in rows if row[1] != "deltagrid"]
    return [network for network in own if ip_network(network, strict=False).overlaps(tunnel)]


def node_release() -> str:
    """The release that the node runs now. After an interrupted upgrade it is not the current."""
    pid = output("systemctl", "show", "--property=MainPID", "--value", "deltagrid-node")
    try:
        command = Path("/proc", pid, "cmdline").read_text()
    except OSError:
        return ""
    return next(iter(re.findall(r"^/opt/deltagrid/releases/([^/]+)/", command)), "")


def placement() -> dict[str, object]:
    """The address and ports with which the home has joined, if it has."""
    if not (_HOME / "fabric/client/connection.json").exists():
        return {}
    placed = json.loads((_HOME / "fabric/placement.json").read_bytes())
    return {key: placed[key] for key in ("host", "peer_port", "orderer_port")}


def main() -> None:
    module = AnsibleModule(
        {
            "data": {"type": "path", "required": True},
            "mount": {"type": "str", "default": ""},
            "ssh_port": {"type": "int", "default": 22},
            "neighbours": {"type": "list", "elements": "str", "default": []},
            "tunnel_address": {"type": "str", "default": ""},
        },
        supports_check_mode=True,
    )
    data, mount = Path(module.params["data"]), module.params["mount"]
    neighbours = module.params["neighbours"]
    existing = next(folder for folder in (data, *data.parents) if folder.exists())
    version, current = Path("/etc/debian_version"), Path("/opt/deltagrid/current")
    with ThreadPoolExecutor(32) as pool:
        reached = list(pool.map(partial(answers, module.params["ssh_port"]), neighbours))
    layout = "--showformat=${db:Status-Status} ${Package}\n"
    packages = output("dpkg-query", "--show", layout, *_PACKAGES.split()).splitlines()
    survey = {
        # A 32-bit Raspberry Pi OS runs a 64-bit kernel, so the kernel's word is no use.
        "architecture": output("dpkg", "--print-architecture") or platform.machine(),
        "debian": version.read_text().split(".")[0].strip() if version.exists() else "none",
        "python": "{}.{}".format(*sys.version_info),
        "glibc_minor": int(platform.libc_ver()[1].partition(".")[2] or 0),
        "mounted": not mount or os.path.ismount(mount),
        "free_gb": round(shutil.disk_usage(existing).free / 1e9, 1),
        "silent": [name for name, found in zip(neighbours, reached, strict=True) if not found],
        "clashes": clashes(module.params["tunnel_address"]),
        "packages": [line.split()[1] for line in packages if line.startswith("installed")],
        "founded": (_HOME / "founding.json").exists(),
        "has_keys": (_HOME / "card.json").exists(),
        "placement": placement(),
        "peer_runs": output("systemctl", "is-active", "deltagrid-peer") == "active",
        "release": current.resolve().name if current.exists() else "",
        "node_release": node_release(),
        "time_s": time.time(),
    }
    module.exit_json(kind="{architecture}-{python}-{glibc_minor}".format(**survey), **survey)


if __name__ == "__main__":
    main()
