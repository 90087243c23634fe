"""Filters that read and write deltagrid's files with deltagrid's own checks."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w
from ansible.errors import AnsibleFilterError

from deltagrid.files.community import load_community
from deltagrid.files.toml import load_toml
from deltagrid.model.errors import InputError
from deltagrid.service.settings import NodeSettings
from deltagrid_network.cards import file_name


def community_facts(path: str) -> dict[str, object]:
    try:
        community = load_community(Path(path))
    except InputError as error:
        raise AnsibleFilterError(str(error)) from None
    members = [member.id for member in community.members]
    return {
        "members": members,
        "orderers": community.network.orderers_among(members),
        "witness": community.network.witness,
        "certificate_days": community.network.certificate_days,
        "tariff_files": [str(file) for _, file in community.tariff if isinstance(file, Path)],
    }


def cards(state_dir: str, members: list[str]) -> dict[str, str]:
    """The texts of the members' cards that the laptop has, by their paths from its state folder."""
    names = [f"cards/{member}.json" for member in members]
    paths = {name: Path(state_dir, name) for name in names}
    return {name: path.read_text("utf-8") for name, path in paths.items() if path.exists()}


def node_toml(settings: dict[str, object]) -> str:
    text = tomli_w.dumps(json.loads(json.dumps(settings)))
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "node.toml")
        path.write_text(text, encoding="utf-8")
        try:
            load_toml(path, NodeSettings)
        except InputError as error:
            cause = str(error).removeprefix(f"{path}: ")
            raise AnsibleFilterError(
                f"correct deltagrid_devices or deltagrid_node: {cause}"
            ) from None
    return text


class FilterModule:
    def filters(self) -> dict[str, object]:
        return {
            "deltagrid_cards": cards,
            "deltagrid_community": community_facts,
            "deltagrid_fabric_name": file_name,
            "deltagrid_node_toml": node_toml,
        }
