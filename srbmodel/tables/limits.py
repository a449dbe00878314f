"""Limits far above real use, so that a wrong file is refused at once."""

MAX_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_PLACES = 10_000
MAX_VALUES = 50_000_000
EARLIEST_YEAR = 1700
LATEST_YEAR = 2200
