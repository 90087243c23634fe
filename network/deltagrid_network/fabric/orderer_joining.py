"""Joining a running, empty orderer to the channel, in the way that the ledger's state allows."""

from collections.abc import Collection, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from fabric_protos.common.common_pb2 import Block

from ..ledger import UnavailableError
from .admin import Admin
from .audit.blocks import check_link
from .errors import FabricError
from .history import FALSE_BLOCK
from .home import FabricHome
from .orderer_data import OrdererData
from .orderer_guard import SecondHistoryError, check_turn, lists_orderer
from .raft_log import leading_files, listening_files
from .survey import Sighting, Survey, Surveyor, not_admitted

__all__ = ["FOUNDED", "OrdererJoining"]

FOUNDED = "founded"  # marks the Fabric folder of a home that has seen its channel in use


class OrdererJoining:
    """Founds with an orderer, has the others teach it, or rebuilds it from a peer's blocks."""

    def __init__(self, home: FabricHome, surveyor: Surveyor) -> None:
        self._home = home
        self._surveyor = surveyor
        self._admin = Admin(home, ())
        self._data = OrdererData(home)

    def join(self) -> bool:
        """Join the orderer, unless it has joined or the channel does not list it."""
        name = self._home.msp_id
        try:
            if self._admin.orderer_has_joined():
                return False
        except FabricError as error:
            if (survey := self._surveyor.glance()).height > 1 and not self._is_listed(survey):
                return False
            raise FabricError(
                f"the orderer does not answer, and its log says why: {error}"
            ) from None
        survey = self._surveyor.survey()
        membership = survey.membership
        if survey.is_denied or not membership.find(name):
            raise UnavailableError(not_admitted(name, survey))
        if not self._is_listed(survey):
            if not survey.blocks_a_quorum(membership):  # or the answers may all be out of date
                survey.check_witnesses()
            return False
        if survey.height <= 1:
            why = ". This home has been in the network before, so it must not found it again"
            was_founded = (self._home.folder / FOUNDED).exists()
            survey.check_witnesses(every=was_founded, why=why * was_founded)
            self._data.prepare({})
        elif not survey.holders:
            is_sure = all(o.msp_id in (name, *survey.empty) for o in membership.orderers)
            raise (SecondHistoryError if is_sure else UnavailableError)(
                f"{self._data.folder}: the orderer has lost its blocks, and would start a second "
                f"history, for no orderer that answers has all {survey.height}. If none that is "
                "switched off has them either, run `deltagrid network rebuild-orderer`"
            )
        else:
            if not survey.blocks_a_quorum(membership):
                survey.check_witnesses()
            self._prepare_beside_others(survey)
        return self._join()

    def rebuild(self, without: Collection[str] = ()) -> bool:
        """Give the orderer a peer's blocks. False if an orderer, this or another, has them all.

        Every home must answer, but for those in `without`, which the caller answers for.
        """
        survey, name = self._surveyor.survey(), self._home.msp_id
        advice = f"empty {self._data.folder} while the orderer is stopped, and then start it"
        try:
            has_joined = self._admin.orderer_has_joined()
        except FabricError as error:
            raise FabricError(f"{advice} ({error})") from None
        if survey.holders or (has_joined and self._data.height >= survey.height):
            return False
        if has_joined:
            raise FabricError(f"first {advice}")
        if silent := [each for each in survey.silent if each not in without]:
            raise UnavailableError(
                f"there is no answer from the peer of {', '.join(silent)}, which may have the "
                "newest blocks. Name a home that is gone for good in --without"
            )
        survey.check_witnesses()
        if not self._is_listed(survey):
            raise FabricError(f"the channel lists no orderer of {name}")
        harmless = {name, *survey.empty, *(set(without) - set(survey.orderers))}
        if others := [o.msp_id for o in survey.membership.orderers if o.msp_id not in harmless]:
            raise UnavailableError(
                f"the orderer of {', '.join(others)} must first run on an empty folder, to show "
                "that it has no further blocks. Name a home that is gone for good in --without"
            )
        if survey.height <= 1:
            return False
        newest = max(survey.peers.values(), key=lambda seen: seen.height).newest
        is_raft = survey.membership.terms.consensus == "raft"
        self._copy(survey, leading_files(newest) if is_raft else {})
        return self._join()

    def _is_listed(self, survey: Survey) -> bool:
        return lists_orderer(survey.membership, self._home.msp_id)

    def _prepare_beside_others(self, survey: Survey) -> None:
        if survey.membership.terms.consensus == "raft":
            check_turn([survey.membership], {self._home.msp_id, *survey.holders, *survey.empty})
            self._data.prepare(listening_files(survey.height))
        else:  # SmartBFT teaches no leader, and nobody unless several orderers have the blocks
            self._copy(survey, {})

    def _copy(self, survey: Survey, files: dict[str, bytes]) -> None:
        """Lay down all blocks from a peer or orderer that has them, the home's own first."""
        errors = []
        for sightings in (survey.peers, survey.orderers):
            for seen in sightings.values():
                if seen.height == survey.height:
                    try:
                        blocks = self._checked(seen, orderer=sightings is survey.orderers)
                        return self._data.prepare(files, blocks)
                    except (UnavailableError, *FALSE_BLOCK) as error:
                        errors.append(f"{seen.endpoint.msp_id}: {error}")
        raise UnavailableError(f"the blocks could not be copied; {'; '.join(errors)}")

    def _checked(self, seen: Sighting, *, orderer: bool) -> Iterator[Block]:
        digest, header = b"", None
        with self._surveyor.source(seen.endpoint, orderer=orderer) as source:
            for number, block in enumerate(source.blocks(0, seen.height - 1)):
                digest, header = check_link(block, number, digest), block.header
                self._surveyor.history.check(block)
                yield block
        if header != seen.newest.header:
            raise UnavailableError("its blocks do not end with its newest")

    def _join(self) -> bool:
        with TemporaryDirectory() as scratch:
            block = self._surveyor.history.latest.block
            (path := Path(scratch, "config.block")).write_bytes(block.SerializeToString())
            return self._admin.join_orderer(path)
