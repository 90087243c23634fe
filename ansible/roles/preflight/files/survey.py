"""What the checks need to know of a host, in JSON. It changes nothing."""

import json
import os
import platform
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def output(*command: str) -> str:
    if not shutil.which(command[0]):
        return ""
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def answers(address: str) -> bool:
    try:
        socket.create_connection((address, int(ssh_port)), timeout=5).close()
    except OSError:
        return False
    return True


data, mount, ssh_port, *neighbours = sys.argv[1:]
existing = next(folder for folder in (Path(data), *Path(data).parents) if folder.exists())
version, current = Path("/etc/debian_version"), Path("/opt/deltagrid/current")
with ThreadPoolExecutor(32) as pool:
    reached = dict(zip(neighbours, pool.map(answers, neighbours), strict=True))
packages = output("dpkg-query", "--show", "--showformat", "${db:Status-Status} ${Package}\n")
survey = {
    # A 32-bit Raspberry Pi OS runs a 64-bit kernel, so the kernel's word is no use.
    "architecture": output("dpkg", "--print-architecture") or platform.machine(),
    "debian": version.read_text().split(".")[0].strip() if version.exists() else "none",
    "python": "{}.{}".format(*sys.version_info),
    "glibc_minor": int(platform.libc_ver()[1].partition(".")[2] or 0),
    "mounted": not mount or os.path.ismount(mount),
    "free_gb": round(shutil.disk_usage(existing).free / 1e9, 1),
    "unreachable": [address for address in neighbours if not reached[address]],
    "packages": [line.split()[1] for line in packages.splitlines() if line.startswith("installed")],
    "founded": Path("/etc/deltagrid/founding.json").exists(),
    "has_keys": Path("/etc/deltagrid/card.json").exists(),
    "release": current.resolve().name if current.exists() else "",
    "time_s": time.time(),
}
survey["kind"] = "{architecture}-{python}-{glibc_minor}".format(**survey)
print(json.dumps(survey))
