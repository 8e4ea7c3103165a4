"""Sizes past which input is refused at once. All lie far above real use."""

MAX_FILE_BYTES = 150_000_000
MAX_UNPACKED_BYTES = 200_000_000
"""What the parts of a zipped workbook may add up to."""
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 25_000_000
"""Rows × columns of one file."""
MAX_SHEET_CELLS = 10_000_000
MAX_SPECIES = 200
MAX_FLEETS = 200
MAX_SERIES = 1_000
"""Index series, or scenarios of one table."""
MAX_STEPS = 6_000
MAX_RECORD_CELLS = 10_000_000
"""Steps × species × fleets."""
FIRST_YEAR = 1500
LAST_YEAR = 2500
MAX_GAP_YEARS = 60
"""A longer silence inside one table is taken for a mistyped year."""
