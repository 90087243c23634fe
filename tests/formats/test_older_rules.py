"""Formats 1 and 2 keep their rules to the byte. The digests come from the release of format 2."""

import hashlib

import pytest

from deltagrid_chaincode.formats import format_2_schema
from tests.formats.older_rules import digest, history

DIGESTS = {
    1: ["bc2bba30f42febb4", "cf2ca57784b3019f", "9504ee1442b08110", "d435f64beffad775"],
    2: ["c1db3a567d4cfaef", "2992dbc133df8abd", "a00ceeea235ef115", "36874025ef14d486"],
}
FORMAT_3_RECORDS = {
    *("Correction", "Repricing", "Quantities", "EnergyChange", "CorrectionTerm", "Adjustment"),
    "Standing",
}


@pytest.mark.parametrize("ledger_format", DIGESTS)
def test_an_older_format_gives_the_same_writes_events_and_refusals(ledger_format):
    digests = DIGESTS[ledger_format]
    assert [digest(history(ledger_format, seed)) for seed in range(len(digests))] == digests


def test_every_field_that_format_3_adds_to_an_older_record_is_hidden_from_older_formats():
    records = (each for each in format_2_schema().message_type if each.name not in FORMAT_3_RECORDS)
    schema = b"".join(record.SerializeToString() for record in records)
    assert hashlib.sha256(schema).hexdigest()[:16] == "bda9171d980e40f5", "number it from 30"
