"""What users stored with a release opens whole in every later one.

The files here hold synthetic homes. They are never regenerated: a new format adds a new file.
"""

import json
from pathlib import Path

import pytest

from tests.runs import deltagrid

HERE = Path(__file__).parent
LEDGERS = [
    "embedded-v1.ledger",
    "embedded-v2.ledger",
    "fabric-raft-v1.blocks",
    "fabric-smartbft-v1.blocks",
]


@pytest.mark.parametrize("name", LEDGERS)
def test_a_stored_ledger_verifies_and_gives_the_same_statement(name):
    ledger = HERE / name
    stated = json.loads(ledger.with_suffix(".json").read_text())
    assert deltagrid("audit", "verify", ledger, "--expect-head", stated["head"]).code == 0
    lines = deltagrid("audit", "statement", ledger, "--json").json["members"]
    for line, stated_line in zip(lines, stated["members"], strict=True):
        assert stated_line.items() <= line.items()
