"""The limits on input. The first four are defaults, which a setting can change."""

MAX_BODY_BYTES = 16 * 2**20
MAX_CASES = 10_000
MAX_JSON_DEPTH = 16
MAX_UNPACKED_BYTES = 128 * 2**20
MAX_ID_LENGTH = 256
MAX_FEATURES = 5_000
MAX_NAME_LENGTH = 256
# A spreadsheet's own size.
MAX_COLUMNS = 2**14
MAX_BLANK_ROWS = 2**20
