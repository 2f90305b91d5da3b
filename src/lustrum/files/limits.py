"""Limits far above real files. Past them a file is damaged or hostile, and is refused at once."""

from lustrum.errors import refuse

BYTES = 4 * 2**30
ROWS = 50_000_000
COLUMNS = 2_000
CELL_CHARACTERS = 32_767
WORKBOOK_CELLS = 100_000_000
# Real census files pack about 5 to 1, and padded fixed-width ones up to 50 to 1.
PACKING_RATIO = 200
SETTINGS_BYTES = 2**20
YAML_VALUES = 100_000
YAML_DEPTH = 30
TABLE_BYTES = 32 * 2**20


def require(place: str, what: str, found: int, limit: int) -> None:
    if found > limit:
        raise refuse(
            place,
            f"is past the limit of {limit:,} {what}.",
            "check that this is the right file and that it is not damaged.",
        )


def unpacked_limit(packed: int, limit: int) -> int:
    return min(limit, max(64 * 2**20, packed * PACKING_RATIO))
