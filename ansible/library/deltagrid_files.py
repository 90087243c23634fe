"""An Ansible module that writes several public files in one visit to a host.

`files` maps each path to its text. Scripts are made executable. `written` lists the names of the
files that differed.
"""

import os
from pathlib import Path

from ansible.module_utils.basic import AnsibleModule


def write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (draft := path.with_name(f".{path.name}.new")).open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.chmod(0o755 if content.startswith(b"#!") else 0o644)
    draft.replace(path)


def main() -> None:
    module = AnsibleModule({"files": {"type": "dict", "required": True}}, supports_check_mode=True)
    os.umask(0o022)
    written = []
    for name, text in module.params["files"].items():
        path, content = Path(name), text.removesuffix("\n").encode() + b"\n"
        if not path.exists() or path.read_bytes() != content:
            written.append(path.name)
            if not module.check_mode:
                write(path, content)
    module.exit_json(changed=bool(written), written=written)


if __name__ == "__main__":
    main()
