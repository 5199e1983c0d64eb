"""The sizes past which an input is refused."""

MAX_BYTES = 4 * 2**30
MAX_ROWS = 30_000_000
MAX_VALUES = 120_000_000
MAX_LINE_CHARACTERS = 16 * 2**20
MAX_LIVE_LINE_CHARACTERS = 64 * 2**10
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_MODALITIES = 256
MAX_NUMBER_CHARACTERS = 200
# A table may have this many cells for each value that is allowed, since most columns hold none.
MAX_CELLS_FOR_EACH_VALUE = 8
