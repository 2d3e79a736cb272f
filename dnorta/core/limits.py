"""The largest things that dnorta takes on. Past these it refuses at once."""

from dnorta.core.parameters import Parameter
from dnorta.errors import InputError

VARIABLES = 30_000  # a fit holds five k × k matrices: 36 GB at this size
ROWS = 10**15
CHUNKS = 10**8  # the client keeps a byte for each
CHUNK_BYTES = 2**31 - 2**10  # the most that Blosc compresses at once
BLOCK_VALUES = 10**8  # a method makes a whole block at once
VALUES = 20_000_000  # of one empirical or discrete marginal
TABLE_BYTES = 8 * 2**30  # all quantile tables of a model
SERIES_STATE = 2_000  # variables × lags


def check(count: int, limit: int, what: str, way_out: str) -> None:
    """Refuse a count past its limit."""
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}. {way_out}")


def checked_rows(rows: object) -> int:
    """A number of rows, which may be written 1e6."""
    return int(Parameter("rows", kind="integer", at_least=0, at_most=ROWS).check(rows))


def checked_start(start: object) -> int:
    """The number of a first row. With the rows after it, an int64 still holds it."""
    return int(Parameter("start", kind="integer", at_least=0, at_most=2**62).check(start))
