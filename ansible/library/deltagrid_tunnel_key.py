"""An Ansible module that makes a host's WireGuard key, and returns only public keys.

`known` has the keys of the host's present peers by name, for those that are off today. If the key
is missing and the folder `backup` exists, the key and the peers come from there.
"""

import os
import re
import shutil
from pathlib import Path

from ansible.module_utils.basic import AnsibleModule


def main() -> None:
    module = AnsibleModule(
        {"folder": {"type": "path", "required": True}, "backup": {"type": "path"}}
    )
    folder, backup = Path(module.params["folder"]), module.params["backup"]
    key, peers = folder / "private.key", folder / "peers.conf"
    os.umask(0o077)
    if changed := not (key.exists() and key.stat().st_size):
        folder.mkdir(exist_ok=True)
        if backup and Path(backup).is_dir():
            shutil.copytree(backup, folder, dirs_exist_ok=True)
        else:
            key.write_text(module.run_command(["wg", "genkey"], check_rc=True)[1])
            os.sync()
    public = module.run_command(["wg", "pubkey"], data=key.read_text().strip(), check_rc=True)[1]
    listed = peers.read_text() if peers.exists() else ""
    known = dict(re.findall(r"(?m)^# (.+)\nPublicKey = (\S+)$", listed))
    module.exit_json(changed=changed, public_key=public.strip(), known=known)


if __name__ == "__main__":
    main()
