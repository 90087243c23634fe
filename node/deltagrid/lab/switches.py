"""A simulated backup site's two switches: the tie to the grid, and the one that sheds loads."""

from collections.abc import Mapping
from typing import Self

from ..model.backup import Backup
from ..model.kinds import Place
from .part import Part

__all__ = ["Switches"]


class Switches(Part):
    """The positions of both switches. A home with no `backup` acts as if both were closed."""

    def __init__(self, backup: Backup | None) -> None:
        self.backup = backup
        self.roles = ("tie", "shed") if backup else ()
        self.tie_closed = self.loads_on = True

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls(place.assets[key])

    def obey(self, orders: Mapping[str, float | None], *, has_mains: bool) -> None:
        """Move as ordered. With no order, a switch follows the mains."""
        if self.backup:
            self.tie_closed, self.loads_on = (
                has_mains if orders.get(role) is None else bool(orders[role]) for role in self.roles
            )

    def sheddable(self, demand: float) -> float:
        return demand * self.backup.sheddable_share if self.backup else 0
