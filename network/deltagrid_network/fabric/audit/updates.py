"""Whether a new configuration is what an authorised update makes of the one before."""

from collections.abc import Iterator
from typing import Any

from fabric_protos.common import common_pb2 as common
from fabric_protos.common import configtx_pb2 as configtx

from ..wire import decode
from .members import Signed
from .policies import Rules, Signers

__all__ = ["UpdateError", "check_update"]

_Key = tuple[str, tuple[str, ...]]  # a field of ConfigGroup, and a path from the channel
_Elements = dict[_Key, Any]

_ROOT: _Key = ("groups", ("Channel",))


class UpdateError(Exception):
    """A new configuration does not follow from an authorised update."""


def check_update(rules: Rules, channel: str, proposed: configtx.ConfigEnvelope) -> None:
    if proposed.config.sequence != rules.config.sequence + 1:
        raise UpdateError("is out of sequence")
    # Like a peer, this asks who signed the update, and not who sent it.
    payload = decode(common.Payload, proposed.last_update.payload)
    envelope = decode(configtx.ConfigUpdateEnvelope, payload.data)
    update = decode(configtx.ConfigUpdate, envelope.config_update)
    if update.channel_id != channel:
        raise UpdateError("is for another channel")
    signers = rules.members.signers(
        Signed(
            _creator(s.signature_header), s.signature_header + envelope.config_update, s.signature
        )
        for s in envelope.signatures
    )
    present = dict(_elements(rules.config.channel_group, _ROOT))
    changes = _changes(present, update)
    for key, element in changes.items():
        _check_change(rules, key, present.get(key), element, signers)
    if _assembled(present | changes, _ROOT) != proposed.config.channel_group:
        raise UpdateError("is not what its signed update says")


def _creator(signature_header: bytes) -> bytes:
    return bytes(decode(common.SignatureHeader, signature_header).creator)


def _elements(group: configtx.ConfigGroup, key: _Key) -> Iterator[tuple[_Key, Any]]:
    yield key, group
    for kind in ("values", "policies"):
        for name, element in getattr(group, kind).items():
            yield (kind, (*key[1], name)), element
    for name, inner in group.groups.items():
        yield from _elements(inner, ("groups", (*key[1], name)))


def _changes(present: _Elements, update: configtx.ConfigUpdate) -> _Elements:
    read = dict(_elements(update.read_set, _ROOT)) if update.HasField("read_set") else {}
    for key, element in read.items():
        if key not in present or present[key].version != element.version:
            raise UpdateError(f"was made for another version of {_name(key)}")
    changes = {
        key: element
        for key, element in _elements(update.write_set, _ROOT)
        if key not in read or read[key].version != element.version
    }
    if not changes:
        raise UpdateError("changes nothing")
    return changes


def _check_change(rules: Rules, key: _Key, old: Any, new: Any, signers: Signers) -> None:
    if new.version != (0 if old is None else old.version + 1):
        raise UpdateError(f"gives {_name(key)} the wrong version")
    if old is None:
        return  # it takes effect only if its group changes too, which needs that group's policy
    kind, path = key
    policy = old.mod_policy
    if not policy.startswith("/"):
        policy = "/".join(["", *(path if kind == "groups" else path[:-1]), policy])
    if not rules.allows(policy, signers):
        raise UpdateError(f"changes {_name(key)} without the signatures that {policy} asks for")


def _assembled(elements: _Elements, key: _Key) -> configtx.ConfigGroup:
    """Build a group from the elements that it lists, each looked up by its own key."""
    listing = elements[key]
    group = configtx.ConfigGroup(version=listing.version, mod_policy=listing.mod_policy)
    for kind in ("values", "policies", "groups"):
        for name in getattr(listing, kind):
            inner = kind, (*key[1], name)
            element = _assembled(elements, inner) if kind == "groups" else elements[inner]
            getattr(group, kind)[name].CopyFrom(element)
    return group


def _name(key: _Key) -> str:
    return ascii("/" + "/".join(key[1]))
