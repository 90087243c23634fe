"""What the audit and a node must make of one member's acts."""

from fabric_protos.peer import transaction_pb2 as codes

from deltagrid_network.fabric.audit.checker import Checker
from tests.hostile.acts import BOOKS, CONFIGURES, NOT_ORDERED


def misjudged(blocks, outcomes):
    """The acts that did not lead to what they must, each with what the audit said."""
    checker, wrong = Checker(), {}
    checked = [checker.feed(block) for block in blocks]
    for name, (expected, number, flag) in outcomes.items():
        if number is None:
            found = NOT_ORDERED
        elif checked[number].passed_over:
            [passed] = checked[number].passed_over
            found = passed.why if (passed.block, passed.author) == (number, "d") else repr(passed)
        else:
            found = BOOKS if checked[number].transactions else CONFIGURES
        if expected not in found or (found in (BOOKS, CONFIGURES) and flag != codes.VALID):
            wrong[name] = found
    return wrong


def blocks_of_rounds(outcomes):
    return [number for expected, number, _ in outcomes.values() if expected == BOOKS]
