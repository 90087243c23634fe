"""How large an input file may be. Reading stops as soon as a limit is passed."""

__all__ = ["MAX_COLUMNS", "MAX_FILE_BYTES", "MAX_ROWS", "MAX_TOML_BYTES", "MAX_WORKBOOK_BYTES"]

MAX_FILE_BYTES = 1000 * 10**6  # after decompression; a year of 180 homes at one minute fits
MAX_WORKBOOK_BYTES = 100 * 10**6  # after decompression
MAX_TOML_BYTES = 10**6
MAX_ROWS = 5_000_000
MAX_COLUMNS = 5000
