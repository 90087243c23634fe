"""An IED's data model as plain values: what SCL describes, a server serves and a client finds."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from .selectors import Selectors

__all__ = [
    "Attribute",
    "DataObject",
    "DataSet",
    "DynamicDataSets",
    "GooseControl",
    "Ied",
    "LogicalDevice",
    "LogicalNode",
    "ReportControl",
]


@dataclass(frozen=True)
class Attribute:
    """A data attribute. `type` is an SCL basic type, such as FLOAT32; a Struct has `children`."""

    name: str
    type: str
    fc: str  # the functional constraint; a Struct's children repeat it
    children: tuple["Attribute", ...] = ()
    value: bool | int | float | str | None = None  # at start; an Enum's is its ordinal
    triggers: frozenset[str] = frozenset()  # of dchg, qchg and dupd
    enum: tuple[tuple[int, str], ...] = ()  # ordinals and their names
    count: int = 0  # of an array's elements


@dataclass(frozen=True)
class DataObject:
    """A named group of attributes, such as a measured value with its quality and time."""

    name: str
    cdc: str  # empty when found over MMS, which does not carry it
    children: tuple["DataObject | Attribute", ...]
    description: str = ""


@dataclass(frozen=True)
class DataSet:
    """A list of values that are read, reported or published together."""

    name: str
    members: tuple[tuple[str, str], ...]  # such as ("PV1/MMXU1.TotW", "MX"), without the IED's name


@dataclass(frozen=True)
class DynamicDataSets:
    """The data sets that a server lets its clients create."""

    most: int = 10
    most_members: int = 100
    reportable: bool = True  # a client may change the data set of a report block


@dataclass(frozen=True)
class ReportControl:
    """The settings by which a server reports a data set to its clients."""

    name: str
    data_set: str
    buffered: bool = False
    instances: int = 1  # each serves one client
    indexed: bool = True  # instances are served as name01, name02 and so on
    report_id: str = ""
    integrity_ms: int = 0
    revision: int = 1


@dataclass(frozen=True)
class GooseControl:
    """The settings by which a device publishes a data set by GOOSE."""

    name: str
    data_set: str
    app_id: int
    mac: str
    revision: int = 1


@dataclass(frozen=True)
class LogicalNode:
    """One function of a device, such as a meter or a switch, with its data objects."""

    ln_class: str
    inst: str  # empty for LLN0
    objects: tuple[DataObject, ...]
    prefix: str = ""
    description: str = ""
    data_sets: tuple[DataSet, ...] = ()
    reports: tuple[ReportControl, ...] = ()
    gooses: tuple[GooseControl, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.prefix}{self.ln_class}{self.inst}"


@dataclass(frozen=True)
class LogicalDevice:
    """A group of logical nodes, which MMS serves as one domain."""

    inst: str
    nodes: tuple[LogicalNode, ...]
    description: str = ""


@dataclass(frozen=True)
class Ied:
    """An intelligent electronic device (IED), with its whole data model.

    If it was found over MMS, `name` is empty and each device's `inst` is its whole domain name.
    """

    name: str
    devices: tuple[LogicalDevice, ...]
    manufacturer: str = ""
    host: str = ""  # where an SCL file gives one
    selectors: Selectors = field(default_factory=Selectors)  # likewise, and not checked
    dynamic_data_sets: DynamicDataSets | None = None

    def leaves(self) -> Iterator[tuple[str, Attribute]]:
        """Each basic attribute with its reference, such as `MeterLD0/MMXU1.TotW.mag.f`."""
        for device in self.devices:
            for node in device.nodes:
                for data in node.objects:
                    yield from _leaves(f"{self.name}{device.inst}/{node.name}", data)


def _leaves(parent: str, item: DataObject | Attribute) -> Iterator[tuple[str, Attribute]]:
    reference = f"{parent}.{item.name}"
    if isinstance(item, Attribute) and not item.children:
        yield reference, item
    for child in item.children:
        yield from _leaves(reference, child)
