"""The templates that come with deltagrid."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from ...model.section import Section
from ...model.wording import quoted, suggestion

__all__ = ["PROTOCOLS", "Question", "Template", "load_template", "template_names"]

PROTOCOLS = ("mms", "modbus", "mqtt", "meter", "ocpp")
"""The tables of a `[[device]]`, of which it has exactly one."""

_FOLDER = Path(__file__).parent
_Prose = Annotated[str, AfterValidator(lambda text: " ".join(text.split()))]


class Question(Section):
    """A key of the protocol table that only the user knows."""

    key: str
    """The key, with its table, such as `modbus.unit`."""
    text: str
    """The words in which it is asked for."""
    kind: Literal["text", "number", "flag", "list"] = "text"
    """The form of the answer."""
    default: Any = None
    """The value that holds if neither the user nor a part gives one. Without it, one must."""


class Template(Section):
    """One model of device: what its `[[device]]` table holds in each role."""

    title: str
    """The equipment that it fits."""
    source: _Prose
    """Where its figures come from, and whether a real device was tried."""
    address: _Prose
    """What the user gives as `address`, as the end of the sentence "The address is ..."."""
    advice: _Prose = ""
    """What the user must set on the device, or know about it."""
    port: int = 502
    """A Modbus address without a port gets this one."""
    role: str | None = None
    """The role of a device that names none. A template with one role needs no default."""
    questions: list[Question] = Field(default_factory=list, alias="question")
    """`node setup` also asks these."""
    parts: list[dict[str, Any]] = Field(alias="part")
    """Each holds `roles`, and keys of `[[device]]` for those roles. Later parts add to earlier."""

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(role for part in self.parts for role in part["roles"]))

    @property
    def default_role(self) -> str | None:
        return self.roles[0] if len(self.roles) == 1 else self.role

    def keys_for(self, role: str) -> dict[str, Any]:
        """The keys of a `[[device]]` in this role, before the address is filled in."""
        keys: dict[str, Any] = {}
        for part in self.parts:
            for key, value in part.items() if role in part["roles"] else ():
                keys[key] = keys.get(key, {}) | value if key in PROTOCOLS else value
        keys.pop("roles", None)
        return keys


def template_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@cache
def load_template(name: str) -> Template:
    """Read one template, or raise a ValueError that suggests the name that was meant."""
    if name not in (names := template_names()):
        containing = [each for each in names if len(name) > 2 and name.casefold() in each]
        advice = f"; did you mean {' or '.join(map(quoted, containing))}?" if containing else ""
        advice = advice or suggestion(name, names) or "; `deltagrid node templates` lists them"
        raise ValueError(f"{quoted(name)} is no template{advice}")
    return Template.model_validate(tomllib.loads((_FOLDER / f"{name}.toml").read_text("utf-8")))
