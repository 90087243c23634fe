"""An Ansible module that runs one `deltagrid network` command, and returns its JSON and its `rc`.

The command runs in a new folder that holds `files`, so no proposal of an earlier run is in its
way. If `proposal.json` is there afterwards, its text is returned as `proposal`.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

from ansible.module_utils.basic import AnsibleModule


def main() -> None:
    module = AnsibleModule(
        {
            "cli": {"type": "list", "elements": "str", "required": True},
            "arguments": {"type": "list", "elements": "str", "required": True},
            "files": {"type": "dict", "default": {}},
        }
    )
    command = [*module.params["cli"], "network", *module.params["arguments"], "--json"]
    with TemporaryDirectory() as scratch:
        for name, text in module.params["files"].items():
            (path := Path(scratch, name)).parent.mkdir(exist_ok=True)
            path.write_text(text, "utf-8")
        code, printed, errors = module.run_command(command, cwd=scratch, expand_user_and_vars=False)
        answer = {"rc": code} | (json.loads(printed) if printed.strip() else {})
        if (proposal := Path(scratch, "proposal.json")).exists() and not code:
            answer["proposal"] = proposal.read_text("utf-8")
    # The peer has been given new routes to the orderers. The task repeats the command.
    if answer.get("restart_peer"):
        module.run_command(["systemctl", "restart", "deltagrid-peer"], check_rc=True)
    if code:
        module.fail_json(msg=errors.strip(), **answer)
    module.exit_json(**answer)


if __name__ == "__main__":
    main()
