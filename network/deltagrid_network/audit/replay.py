"""Running the contract again on every stored transaction, and comparing the results."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, Self

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.books import Account, load_accounts, load_books
from deltagrid_chaincode.contract import Outcome, execute
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.roster import Roster, load_roster

from ..embedded.chain import EmbeddedChain
from ..transaction import Trial, Versioned
from .chain import AuditError, Block, Bookmark, Chain, ResumableChain, Transaction
from .export_file import is_export
from .tally import Tally

__all__ = ["Progress", "Replay", "Step", "UnexpectedLedgerError", "is_profile", "open_chain"]

Progress = Callable[[int, int], object]  # is told the blocks checked so far, and their total


class UnexpectedLedgerError(AuditError):
    """The ledger is sound in itself, but does not fit a hash that the auditor gave."""


def open_chain(path: Path) -> ResumableChain:
    """Open an embedded ledger, an export or a connection profile. Raises NotALedgerError."""
    if is_export(path):
        from ..fabric.audit.exported import ExportedChain

        return ExportedChain(path)
    if is_profile(path):
        from ..fabric.audit.live import LiveChain
        from ..fabric.ledger import FabricLedger
        from ..fabric.profile import Profile

        return LiveChain(FabricLedger(Profile.read(path)))
    return EmbeddedChain(path)


def is_profile(path: Path) -> bool:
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
        self.passed_over = Tally()  # in the blocks that this replay was fed
        self._state = _MemoryState()

    @classmethod
    def resumed(cls, bookmark: Bookmark, records: Mapping[str, Versioned]) -> Self:
        """A replay that goes on from an earlier one's `bookmark()` and `records`, on trust."""
        replay = cls()
        replay.blocks, replay.valid_transactions, replay.invalid_transactions = bookmark["counts"]
        replay.genesis, replay.head = map(bytes.fromhex, bookmark["hashes"])
        replay._state.update(records)
        return replay

    def bookmark(self) -> Bookmark:
        return {
            "counts": [self.blocks, self.valid_transactions, self.invalid_transactions],
            "hashes": [self.genesis.hex(), self.head.hex()],
        }

    @property
    def records(self) -> Mapping[str, Versioned]:
        return self._state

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

    def run(
        self,
        path: Path | ResumableChain,
        expect_head: bytes | None = None,
        *,
        includes: Sequence[bytes] = (),
        progress: Progress | None = None,
    ) -> Iterator[Step]:
        """Verify a whole ledger. Trust no step until the last has passed without an AuditError.

        The last block must have the hash `expect_head`, and some block each hash in `includes`.
        A chain that is given in place of a path is closed afterwards.
        """
        expected_at, unseen = None, set(includes)
        with closing(open_chain(path) if isinstance(path, Path) else path) as chain:
            height = chain.height() if progress else 0
            for block in chain.blocks():
                yield from self.feed(block)
                unseen.discard(block.hash)
                if block.hash == expect_head:
                    expected_at = block.number
                if progress:
                    progress(self.blocks, height)
            self.check_end(chain)
        if expected_at is not None and expected_at < self.blocks - 1:
            raise UnexpectedLedgerError(
                expected_at + 1, f"it comes after the expected head, which is block {expected_at}"
            )
        if unseen or expect_head not in (None, self.head):
            wanted = f"hash {min(unseen).hex()}" if unseen else "expected hash"
            raise UnexpectedLedgerError(
                self.blocks,
                f"it is missing, or this is another ledger: the last block is {self.blocks - 1}, "
                f"and no block has the {wanted}",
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
        self.passed_over.add(block.passed_over)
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
