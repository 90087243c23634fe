"""The dialogue of `node setup`: it asks, reads the device, and writes its table."""

import textwrap
import tomllib
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from ..devices.driver import DeviceError
from ..devices.settings import DeviceSettings
from ..devices.templates.catalogue import PROTOCOLS, Question, load_template, template_names
from ..devices.templates.expansion import expand
from ..model.errors import InputError
from ..model.measurement import COMMANDED_ROLES, Measurement
from ..model.wording import quoted
from ..service.node_file import NodeFile, device_text
from ..service.probe import Probe, describe, doubt, open_probe
from .console import FAILED, fail
from .questions import Questions, printable, yes_or_no

__all__ = ["Flags", "say", "set_up"]

_ROLES = {
    "grid": "The meter between the home and the grid, which decides the bill",
    "pv": "A solar inverter, or its meter",
    "battery": "A home battery",
    "heater": "The water heater that takes surplus power",
    "car": "A car's wallbox",
    "load": "Any other load, which is only shown",
    "switch": "Any other switch, which is only shown",
    "appliance": "Another appliance that runs once, by a deadline",
}
_SIGN_HELP = {
    "grid": "Check the direction against the utility's meter. Or switch on a kettle and read "
    "again: the power must move towards import.",
    "battery": "Check the direction against the battery's own display, while it is not idle.",
}
_DISPENSABLE = ("forward_wh", "reverse_wh", "current_a", "temperature_c")
_LONG_WAIT_S = 5
_STEP_W = 300  # a smaller change between two readings says nothing about the sign

_Keys = dict[str, Any]


class Flags(NamedTuple):
    """The answers that the command line gave."""

    role: str | None
    template: str | None
    address: str | None
    rated_kw: str | None
    id: str | None
    more: Sequence[str]  # each is KEY=VALUE
    yes: bool


def set_up(path: Path, flags: Flags) -> None:
    """Add one device to a home. Nothing is written unless the device has been read."""
    file, questions = NodeFile(path), Questions(take_defaults=flags.yes)
    keys = _ask_table(file, flags, questions)
    while changes := _try_out(file, keys, questions):
        keys = {key: value for key, value in (keys | changes).items() if value is not None}
    NodeFile(path).add_device(keys)  # read again, since it may have been edited meanwhile
    print(f"\nAdded to {printable(path)}:\n\n{device_text(keys)}")
    if all(device.role != "grid" for device in file.with_device(keys).devices):
        say("The home still needs a grid meter. Run this command again to add it.")
    else:
        say("A running node takes it up by itself. `deltagrid node check` tests the whole home.")


def say(text: str) -> None:
    print(textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False))


def _ask_table(file: NodeFile, flags: Flags, questions: Questions) -> _Keys:
    role, name = _ask_model(flags, questions)
    template, more = load_template(name), dict(map(_split, flags.more))
    keys: _Keys = {"id": _free_id(file, role, flags, questions), "role": role, "template": name}
    say(f"{template.title}. {template.advice}")
    if flags.address is None:
        say(f"The address is {template.address}.")

    def read_address(address: str) -> str:
        if "mqtt" in expand(keys | {"address": address}) and not file.settings.mqtt:
            cause = "has no [mqtt] table; add one that names the broker to which the device sends"
            raise InputError(f"{file.path}: {cause}")
        return address

    keys["address"] = questions.ask("Address", "--address", read_address, flags.address)
    known = expand(keys)
    for question in template.questions:
        table, _, key = question.key.partition(".")
        given = more.pop(question.key, None)
        if given is None and question.key.removesuffix("_file") in more:
            continue  # the secret itself was given
        default = known[table].get(key, question.default)
        flag = f"--set {question.key}=VALUE"
        value = questions.ask(question.text, flag, _reader(question), given, _as_answer(default))
        keys |= {} if value == default else {question.key: value}
    rating = "The most power that it can pass, in kW"
    usual = _as_answer(known.get("rated_kw"))
    keys["rated_kw"] = questions.ask(rating, "--rated-kw", _rating, flags.rated_kw, usual)
    for key, text in more.items():
        if any(f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}.") for other in keys):
            raise InputError(f"--set: {quoted(key)} has been given already")
        keys[key] = _toml_or_text(text)
    return keys


def _ask_model(flags: Flags, questions: Questions) -> tuple[str, str]:
    """The role, and the name of a template that offers it."""
    try:
        names = template_names() if flags.template is None else [flags.template]
        templates = {name: load_template(name) for name in names}
    except ValueError as error:
        raise InputError(f"--template: {error}") from None
    offered = dict.fromkeys(role for each in templates.values() for role in each.roles)
    roles = {role: _ROLES.get(role, "") for role in (*_ROLES, *offered) if role in offered}
    role = flags.role
    if role is None and flags.template and (flags.yes or len(roles) == 1):
        role = templates[flags.template].default_role
    if role is None:
        role = questions.choose("What is the device", "--role", roles)
    if role not in roles:
        owner = f"{flags.template} offers" if flags.template else "the templates offer"
        raise InputError(f"--role: cannot be {quoted(role)}; {owner} {', '.join(roles)}")
    fitting = {name: each.title for name, each in templates.items() if role in each.roles}
    return role, flags.template or questions.choose("Which model", "--template", fitting)


def _free_id(file: NodeFile, role: str, flags: Flags, questions: Questions) -> str:
    present = [device.id for device in file.settings.devices if device.role == role]
    if present and role in COMMANDED_ROLES:
        raise InputError(f"{file.path}: has a {role} already, and a home has at most one")
    if flags.id is not None:
        return flags.id
    if present and role == "grid":
        say(f"The home has the grid meter {quoted(present[0])}. The bill adds all of them up.")
        if not questions.ask("Is this a second grid connection", "--id", yes_or_no, default="no"):
            _give_up("remove the old grid meter first, or give --id for a second connection")
    taken = {device.id for device in file.settings.devices}
    names = (f"{role}{number}" if number > 1 else role for number in count(1))
    return next(name for name in names if name not in taken)


def _try_out(file: NodeFile, keys: _Keys, questions: Questions) -> _Keys:
    """Show live values. Returns the keys to change, or none once the user is content."""
    settings = file.with_device(keys)
    *others, device = settings.devices
    [protocol] = (name for name in PROTOCOLS if getattr(device, name))
    for other in others:
        if _source(other, protocol) == _source(device, protocol):
            raise InputError(f"{file.path}: has this device already, as {quoted(other.id)}")
    with open_probe(settings, device) as probe:
        print("\nReading the device. Nothing is switched.")
        if probe.patience_s > _LONG_WAIT_S:
            print(f"Its first values can take {probe.patience_s:.0f} seconds.")
        first = last = _read(probe, device, questions)
        if (missing := probe.missing(first)) == ["current_a"]:
            print("  It gives no current. That matters only in a home with a car.")
        elif missing:
            return _leave_out(missing, keys, protocol, questions)
        if first.power_w is not None and device.role in _SIGN_HELP and not questions.take_defaults:
            say(_SIGN_HELP[device.role])
        while (verdict := _judge(device, first, last, keys, questions)) == "again":
            before, last = last, _read(probe, device, questions)
            step_w = (last.power_w or 0) - (before.power_w or 0)
            if device.role == "grid" and abs(step_w) >= _STEP_W:
                way, deed = ("import", "on") if step_w > 0 else ("export", "off")
                print(f"  That is {abs(step_w):,.0f} W towards {way}, as when a load goes {deed}.")
    return {"invert": not device.invert or None} if verdict == "turn" else {}


def _source(device: DeviceSettings, protocol: str) -> object:
    """Where its power comes from. One meter or plug must not stand in two roles."""
    if device.mqtt and device.mqtt.power_w:
        return device.mqtt.power_w
    if (modbus := device.modbus) and modbus.power_w:
        return modbus.address, modbus.unit, modbus.power_w
    return device.role, getattr(device, protocol)


def _read(probe: Probe, device: DeviceSettings, questions: Questions) -> Measurement:
    while True:
        try:
            found = probe.read()
        except DeviceError as error:
            if not questions.has_person:
                _give_up(printable(error))
            print(f"  {printable(error)}")
            if not questions.ask("Try again", "--yes", yes_or_no, default="yes"):
                _give_up("the device was not read")
        else:
            print(f"  {printable(device.id)}: {describe(device.role, found)}")
            return found


def _leave_out(missing: list[str], keys: _Keys, protocol: str, questions: Questions) -> _Keys:
    cause = f"the device gives no value for {' or '.join(missing)}"
    plain = {key: keys[key] for key in ("role", "template", "address")}
    changes = {f"{protocol}.{name}": False for name in missing}
    if not set(missing) <= expand(plain)[protocol].keys() & set(_DISPENSABLE):
        _give_up(cause)
    flag = " ".join(f"--set {key}=false" for key in changes)
    if not questions.ask(
        f"It gives no {' or '.join(missing)}. Do without", flag, yes_or_no, default="no"
    ):
        _give_up(f"{cause}; to do without, give {flag}")
    return changes


def _judge(
    device: DeviceSettings, first: Measurement, last: Measurement, keys: _Keys, questions: Questions
) -> str:
    """The user's verdict on the values: "yes", "again" or "turn"."""
    if cause := doubt(device, first, last):
        if questions.take_defaults:
            _give_up(cause)
        print(f"  Careful: {cause}.")
    if questions.take_defaults:
        return "yes"
    verdicts = {"yes": "yes", "again": "read again", "turn": "turn it round", "no": "no"}
    try:
        expand({key: keys[key] for key in ("role", "template", "address")} | {"invert": True})
    except ValueError:
        del verdicts["turn"]
    words = {word: name for name, text in verdicts.items() for word in (name, text, text[0])}
    choices = ", ".join(f"{text[0]} = {text}" for text in verdicts.values())

    def read(answer: str) -> str:
        if answer.lower() not in words:
            raise ValueError(f"answer {choices}")
        return words[answer.lower()]

    if (verdict := questions.ask(f"Is that right ({choices})", "--yes", read, default="r")) == "no":
        _give_up("the values were not confirmed")
    return verdict


def _give_up(cause: str) -> NoReturn:
    fail(f"nothing was written: {cause}", FAILED)


def _split(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not (equals and key.strip() and setting.isprintable()):
        raise InputError(f"--set: must be KEY=VALUE, such as modbus.unit=2, not {quoted(setting)}")
    return key.strip(), value.strip()


def _toml_or_text(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def _rating(answer: str) -> float:
    with suppress(ValueError):
        if 0 < (rated_kw := float(answer)) <= 1000:
            return int(rated_kw) if rated_kw.is_integer() else rated_kw
    raise ValueError(f"must be a number of kW up to 1000, such as 3.6, not {quoted(answer)}")


def _reader(question: Question) -> Callable[[str], Any]:
    def read(answer: str) -> Any:
        if question.kind == "flag":
            return yes_or_no(answer)
        if question.kind == "list" and answer.isprintable():
            return [item for each in answer.split(",") if (item := each.strip(" []\"'"))]
        if question.kind == "number" and answer.isdecimal():
            return int(answer)
        if question.kind == "text" and answer and answer.isprintable():
            return answer
        wanted = "a whole number" if question.kind == "number" else "plain text"
        raise ValueError(f"must be {wanted}, not {quoted(answer)}")

    return read


def _as_answer(value: object) -> str | None:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value)
    return None if value is None else str(value)
