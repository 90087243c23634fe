"""An Ansible module that gives each of a home's programs a user, its keys and its data folder."""

import os
import pwd
import stat
from pathlib import Path

from ansible.module_utils.basic import AnsibleModule


def main() -> None:
    module = AnsibleModule(
        {
            "programs": {"type": "list", "elements": "dict", "required": True},
            "home": {"type": "path", "required": True},
            "data": {"type": "path", "required": True},
            "restoring": {"type": "bool", "default": False},
        }
    )
    os.umask(0o022)
    changed = False
    for program in module.params["programs"]:
        user = f"deltagrid-{program['name']}"
        if user not in (account.pw_name for account in pwd.getpwall()):
            options = "--system", "--home-dir=/nonexistent", "--shell=/usr/sbin/nologin"
            module.run_command(["useradd", *options, "--no-create-home", user], check_rc=True)
            changed = True
        folders = [Path(module.params["home"], folder) for folder in program["key_folders"]]
        paths = [path for folder in folders for path in (folder, *folder.rglob("*"))]
        # Public files may stay root's: renewals and changes write them again at any time.
        paths = [path for path in paths if not path.lstat().st_mode & stat.S_IROTH]
        if program.get("keeps_data", True):
            (data := Path(module.params["data"], program["name"])).mkdir(0o755, True, True)
            paths += [data, *(data.rglob("*") if module.params["restoring"] else ())]
        uid = pwd.getpwnam(user).pw_uid
        for path in paths:
            if path.lstat().st_uid != uid:
                os.lchown(path, uid, -1)
                changed = True
    module.exit_json(changed=changed)


if __name__ == "__main__":
    main()
