"""Bounds on what one transaction may carry or do. Changing one changes the format version."""

__all__ = [
    "FORMAT_VERSION",
    "LEDGER_FORMAT",
    "MAX_COMMITMENTS",
    "MAX_CORRECTION_SLOTS",
    "MAX_MEMBERS",
    "MAX_NAME_CHARACTERS",
    "MAX_OPEN_COMMITMENTS",
    "MAX_POWER_W",
    "MAX_PRICE_INTERVALS",
    "MAX_PRICE_MICRO_PER_KWH",
    "MAX_PRICE_SPAN_SLOTS",
    "MAX_QUANTITY_ROWS",
    "MAX_READING_BYTES",
    "MAX_READING_SLOTS",
    "MAX_REASON_CHARACTERS",
    "MAX_SETTLED_SLOTS",
    "MAX_TRANSACTION_BYTES",
]

FORMAT_VERSION = 1  # of every signed record but the charter
LEDGER_FORMAT = 3  # of a new charter: 2 adds batteries and the plant, and 3 corrections

MAX_MEMBERS = 500  # past members count, since their accounts stay
MAX_NAME_CHARACTERS = 64
MAX_POWER_W = 1_000_000

MAX_READING_SLOTS = 120
MAX_READING_BYTES = 2048
MAX_SETTLED_SLOTS = 2 * MAX_READING_SLOTS  # faster than readings arrive, so settlement catches up

MAX_PRICE_INTERVALS = 3000
MAX_PRICE_SPAN_SLOTS = 50_000
MAX_PRICE_MICRO_PER_KWH = 10**12

MAX_CORRECTION_SLOTS = 600_000  # over a year of minutes
MAX_QUANTITY_ROWS = 14_000  # groups times members; it leaves room for a year of quarter-hour prices
MAX_REASON_CHARACTERS = 200

MAX_COMMITMENTS = 500  # in one post
MAX_OPEN_COMMITMENTS = 10_000  # a new call in every minute of a week that waits to settle

MAX_TRANSACTION_BYTES = (MAX_MEMBERS + 1) * (MAX_READING_BYTES + 16)
