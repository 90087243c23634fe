"""Keeping an orderer from starting wherever it could start a second history.

Raft and SmartBFT trust each orderer to remember what it agreed to. A quorum of orderers that have
forgotten, by a wiped or restored folder, would number new blocks as old ones were numbered. So an
orderer that lacks blocks starts only beside one that has them all, and never so that those which
lack blocks make a quorum.
"""

import random
import socket
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

from ..addresses import Address
from ..ledger import NotALedgerError, UnavailableError
from .history import FALSE_BLOCK, History, orderers_note
from .home import FabricHome
from .membership import Membership
from .orderer_data import OrdererData
from .organisations import Organisation
from .survey import Survey, Surveyor

__all__ = ["OrdererGuard", "SecondHistoryError", "accepts", "check_turn", "lists_orderer"]

_HOLDER_AWAITED_S = 60
_CLAIM_S = 3  # longer than Fabric's orderer takes to open its port
_CONNECT_S = 1


class SecondHistoryError(NotALedgerError):
    """An orderer lacks blocks that no other can give it, so it must not order."""


class _NoHolderError(UnavailableError):
    """No orderer with every block answers, though one may yet."""


def lists_orderer(membership: Membership, msp_id: str) -> bool:
    return any(o.msp_id == msp_id for o in membership.orderers)


def accepts(address: Address) -> bool:
    """Whether anything listens at an address."""
    with suppress(OSError), socket.create_connection(address, _CONNECT_S):
        return True
    return False


def check_turn(views: Sequence[Membership], apart: Collection[str]) -> None:
    """Raise if one more orderer that lacks blocks would make a quorum of such, in any view.

    `apart` names that orderer, and those that are known to be harmless.
    """
    for view in views:
        lacking = _listening(view, apart)
        if lacking and len(lacking) + 1 >= view.quorum:
            raise UnavailableError(
                f"this orderer lacks blocks, and so may that of {', '.join(lacking)}, which must "
                "first catch up, join or stop"
            )


def _listening(membership: Membership, apart: Collection[str]) -> list[str]:
    return [
        o.msp_id
        for o in membership.orderers
        if o.orderer and o.msp_id not in apart and accepts(Address.parse(o.orderer.address))
    ]


class OrdererGuard:
    """Decides whether a home's stopped orderer may start. It needs only the orderer's own files."""

    def __init__(self, home: FabricHome, neighbours: Sequence[Organisation] = ()) -> None:
        self._home = home
        self._neighbours = neighbours
        self._data = OrdererData(home)
        self._history: History | None = None

    def wait(self, tell: Callable[[str], object]) -> None:
        """Return when the orderer may start, and `tell` each new reason to wait.

        Raises SecondHistoryError if it lacks blocks, and no orderer that has them appears.
        """
        told, hoped_until_s = "", time.monotonic() + _HOLDER_AWAITED_S
        while True:
            try:
                return self.check()
            except UnavailableError as error:
                if not isinstance(error, _NoHolderError):
                    hoped_until_s = time.monotonic() + _HOLDER_AWAITED_S
                elif time.monotonic() > hoped_until_s:
                    raise SecondHistoryError(str(error)) from None
                if str(error) != told:
                    tell(told := str(error))
            time.sleep(random.uniform(0.5, 2))  # so that two who keep meeting fall out of step

    def check(self, *, alone: bool = False) -> None:
        """Raise UnavailableError while the orderer must wait, or SecondHistoryError.

        `alone` says that no other orderer is about to start.
        """
        if height := self._data.height:  # an empty orderer does nothing until it joins
            self._check(height, alone=alone)
        self._data.seal()

    def _check(self, height: int, *, alone: bool) -> None:
        blocks, name = self._data.blocks, self._home.msp_id
        configured_at = orderers_note(blocks.block(height - 1)).last_config.index
        own = Membership.of_block(blocks.block(configured_at).SerializeToString())
        if not self._history:
            self._history = History.beginning(blocks.block(0).SerializeToString())
        # A new one each time, since the orderer may be waiting for its certificate to be renewed.
        surveyor = Surveyor(self._home, "orderer", self._history, [*self._neighbours, *own.homes])
        survey = surveyor.survey()
        times = self._history.since(height)
        if survey.holders and not all(lists_orderer(each.membership, name) for each in times):
            self._data.set_aside()  # it was given up, and can come back only as a new orderer
            return
        if not lists_orderer(own, name):
            return  # it only follows
        views = [own, survey.membership]
        is_safe = all(survey.blocks_a_quorum(view) for view in views)
        if height < survey.height and len(own.orderers) == 1:
            raise SecondHistoryError(self._lack(height, survey))
        if not is_safe:
            self._check_witnesses(survey)
        self._check_same_history(surveyor, survey, height)
        if is_safe or height >= survey.height:
            return
        if not survey.holders:
            answered = {name, *survey.orderers, *survey.empty}
            is_sure = alone and not _listening(survey.membership, answered)
            raise (SecondHistoryError if is_sure else _NoHolderError)(self._lack(height, survey))
        check_turn(views, apart := {name, *survey.holders})
        if not alone:
            self._claim_turn(views, apart)

    def _check_witnesses(self, survey: Survey) -> None:
        survey.check_witnesses()
        if self._data.is_copy:  # and so may be the peers that agree with it
            why = (
                ". The orderer's data is a copy, which may be old. If you know that it is the "
                f"latest, delete {self._data.seal_path}"
            )
            survey.check_witnesses(every=True, why=why)

    def _check_same_history(self, surveyor: Surveyor, survey: Survey, height: int) -> None:
        """Raise if the peers have other blocks than the orderer, and none of them has the same."""
        number = min(height, max((seen.height for seen in survey.peers.values()), default=1)) - 1
        own, differs = self._data.blocks.block(number).header, False
        for seen in survey.peers.values():
            with suppress(UnavailableError, *FALSE_BLOCK), surveyor.source(seen.endpoint) as source:
                block = seen.newest if seen.height == number + 1 else source.block(number)
                surveyor.history.check(block)
                if block.header == own:
                    return
                differs |= block.header.number == number
        if differs:
            problem = f"its block {number} is not the peers', so it holds a second history"
            raise SecondHistoryError(self._advised(problem))

    def _claim_turn(self, views: Sequence[Membership], apart: Collection[str]) -> None:
        """Hold the orderer's port and watch the others', so that of two at once one sees it."""
        placement = self._home.placement
        host, port = placement.listen_host, placement.orderer_port
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.create_server((host, port), family=family, backlog=1024):
            until_s = time.monotonic() + _CLAIM_S
            while True:
                is_last = time.monotonic() > until_s
                check_turn(views, apart)
                if is_last:
                    return
                time.sleep(0.2)

    def _lack(self, height: int, survey: Survey) -> str:
        return self._advised(
            f"it is behind its peers, with {height} of {survey.height} blocks, and could start a "
            "second history"
        )

    def _advised(self, problem: str) -> str:
        return (
            f"{self._home.msp_id}'s orderer may not start: {problem}. Unless an orderer that has "
            f"every block is only switched off, empty {self._data.folder}, start the orderer, and "
            "run `deltagrid network join` (on one computer, `deltagrid network up`)"
        )
