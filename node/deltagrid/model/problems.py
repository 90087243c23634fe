"""The kinds of problem that a node can have, and what to do about each."""

from typing import NamedTuple

__all__ = ["KINDS", "Kind", "Problem"]


class Kind(NamedTuple):
    """What to do about one kind of problem."""

    advice: str  # empty where the problem's source knows better, and says it
    is_notice: bool = False  # someone should look, but this node does its work


# Programs and alerts rely on these names.
KINDS = {
    "clock": Kind("Check the time service, since the node neither trades nor switches meanwhile."),
    "store": Kind("Free some space, or replace the disk and restore a backup."),
    "disk-low": Kind("Free some space, or move to a larger disk."),
    "settings": Kind("Correct the file, or restart the node."),
    "certificate": Kind(""),
    "plugin": Kind("Check the plugin's settings and the node's log."),
    "plugin-alert": Kind("", is_notice=True),
    "device": Kind("Check the device's power, its connection and its settings."),
    "distrust": Kind("Control that rests on this device has stopped until its values agree."),
    "grid-meter": Kind("Check the meter, and which of its values the settings name."),
    "neighbour-certificate": Kind("", is_notice=True),
    "orders-ignored": Kind("", is_notice=True),
    "car-not-charged": Kind("", is_notice=True),
    "energy-lost": Kind(
        "Compare the statement with the meter, and ask the members to sign a correction.",
        is_notice=True,
    ),
    "energy-estimated": Kind(
        "If the grid meter has counters for both import and export, and was not distrusted, only "
        "the timing is a guess. Otherwise, compare the statement with the meter. If this repeats, "
        "check the node's power and its meter.",
        is_notice=True,
    ),
    "ledger": Kind("Check the network and the ledger's services. The node goes on metering."),
    "key": Kind("Restore the home's keys, or ask the members to sign a change of key."),
    "no-rounds": Kind("Start the nodes that are off, and check the network between the homes."),
    "readings-missing": Kind("Check that the neighbours have this home's card and can reach it."),
    "member-awaited": Kind("Ask the owner to check the node and its meter.", is_notice=True),
    "price-gap": Kind("The steward must add those prices to the tariff or send them.", True),
    "no-present-price": Kind("Ask the steward to check its node and its source of prices."),
    "prices-running-out": Kind("The steward must check its node and supply more prices.", True),
    "prices-not-posted": Kind("Correct the cause, and the node posts them within a minute."),
    "prices-not-taken": Kind("Correct or remove the file or message."),
    "prices-doubtful": Kind("", is_notice=True),
    "prices-kept": Kind(
        "If the new prices are right, run `deltagrid prices repost` before these slots settle, "
        "or ask the members to sign a correction afterwards.",
        is_notice=True,
    ),
    "tariff-differs": Kind(
        "Check the tariff and its dates. If slots got a wrong price, ask the members to sign a "
        "correction.",
        is_notice=True,
    ),
    "plant": Kind("Check the ledger and the plant's settings."),
    "other": Kind("See the node's log."),
}


class Problem(NamedTuple):
    """One thing that is wrong. Its text ends with what to do."""

    kind: str
    text: str

    @classmethod
    def of(cls, kind: str, cause: str) -> "Problem":
        advice = KINDS[kind].advice
        return cls(kind, f"{cause.rstrip('.')}. {advice}" if advice else cause)

    @property
    def is_notice(self) -> bool:
        return self.kind in KINDS and KINDS[self.kind].is_notice
