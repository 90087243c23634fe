"""Running the contract again on every stored transaction, and comparing the results."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.books import Account, load_accounts, load_books
from deltagrid_chaincode.contract import Outcome, execute
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.roster import Roster, load_roster

from ..embedded.chain import EmbeddedChain
from ..transaction import Trial, Versioned
from .chain import AuditError, Block, Chain, Transaction
from .export_file import is_export

__all__ = ["Replay", "Step", "open_chain"]


def open_chain(path: Path) -> Chain:
    """Open an embedded ledger, an export or a connection profile. Raises NotALedgerError."""
    if is_export(path):
        from ..fabric.audit.exported import ExportedChain

        return ExportedChain(path)
    if _is_profile(path):
        from ..fabric.audit.live import LiveChain
        from ..fabric.ledger import FabricLedger
        from ..fabric.profile import Profile

        return LiveChain(FabricLedger(Profile.read(path)))
    return EmbeddedChain(path)


def _is_profile(path: Path) -> bool:
    return path.suffix == ".json" and path.is_file()


class Step(NamedTuple):
    """A transaction that passed, with the detail that the contract derived from it."""

    block: Block
    transaction: Transaction
    outcome: Outcome


class _MemoryState(dict[str, Versioned]):
    def scan(self, first_key: str, end_key: str) -> list[tuple[str, Versioned]]:
        return sorted(entry for entry in self.items() if first_key <= entry[0] < end_key)


class Replay:
    """Runs the contract on blocks in order, and holds the state that they must lead to."""

    def __init__(self) -> None:
        self.blocks = 0
        self.genesis = b""
        self.head = b""
        self.valid_transactions = 0
        self.invalid_transactions = 0
        self._state = _MemoryState()

    @property
    def state(self) -> Trial:
        return Trial(self._state)

    @property
    def roster(self) -> Roster:
        return load_roster(self.state)

    @property
    def last_round(self) -> pb.RoundResult:
        return load_books(self.state).last_round

    @property
    def accounts(self) -> list[Account]:
        return load_accounts(load_books(self.state), self.roster)

    def run(self, path: Path, expect_head: bytes | None = None) -> Iterator[Step]:
        """Verify a whole ledger. Trust no step until the last has passed without an AuditError."""
        expected_at = None
        with closing(open_chain(path)) as chain:
            for block in chain.blocks():
                yield from self.feed(block)
                if block.hash == expect_head:
                    expected_at = block.number
            self.check_end(chain)
        if expected_at is not None and expected_at < self.blocks - 1:
            raise AuditError(
                expected_at + 1, f"it comes after the expected head, which is block {expected_at}"
            )
        if expect_head not in (None, self.head):
            raise AuditError(
                self.blocks,
                f"it is missing, or this is another ledger: the last block is {self.blocks - 1}, "
                f"and no block has the expected hash",
            )

    def check_end(self, chain: Chain) -> None:
        """After the last block, check the stored state, and that a community was founded."""
        chain.check_state(self._state)
        if not self._state:
            raise AuditError(self.blocks, "it is missing: no block so far founds a community")

    def feed(self, block: Block) -> list[Step]:
        """Replay the next block."""
        steps = [
            Step(block, transaction, self._replay(block.number, transaction))
            for transaction in block.transactions
        ]
        self.blocks, self.head = block.number + 1, block.hash
        self.genesis = self.genesis or block.hash
        self.valid_transactions += len(steps) + block.other_transactions
        self.invalid_transactions += block.invalid_transactions
        return steps

    def _replay(self, number: int, transaction: Transaction) -> Outcome:
        trial = self.state
        try:
            outcome = execute(trial, transaction.function, transaction.payload)
        except RefusalError as refusal:
            raise AuditError(number, f"the contract refuses its transaction: {refusal}") from None
        if trial.writes != transaction.writes:
            keys = trial.writes.keys() | transaction.writes.keys()
            key = min(k for k in keys if trial.writes.get(k, 0) != transaction.writes.get(k, 0))
            raise AuditError(number, f"its record {key!r} is not what the contract computes")
        if outcome.event.SerializeToString() != transaction.event:
            raise AuditError(number, "its event is not what the contract computes")
        for key, value in trial.writes.items():
            if value is None:
                self._state.pop(key, None)
            else:
                self._state[key] = value, number
        return outcome
