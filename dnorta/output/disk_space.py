"""What a store will take on the disk, so that a run too large for it stops before it writes."""

from dask.utils import format_bytes

from dnorta.errors import RunError
from dnorta.model.record import FittedModel
from dnorta.store.layout import Store

_LEAST_COMPRESSED = 0.02  # of the raw size


def compresses(model: FittedModel) -> bool:
    """Continuous values shrink by a tenth at most, which is not worth the time."""
    return 2 * sum(table.is_discrete for table in model.marginals) >= len(model.names)


def check_space(store: Store, model: FittedModel, rows: int, replacing: bool = False) -> None:
    continuous = sum(not table.is_discrete for table in model.marginals) / len(model.names)
    share = max(0.8 * continuous, _LEAST_COMPRESSED) if compresses(model) else 1
    needed = int(8 * rows * len(model.names) * share)
    with store.location.errors("write"):
        free = store.location.free_bytes()
        if needed > free and replacing:
            free += store.location.used_bytes()
    if needed > free:
        raise RunError(
            f"{store} needs at least {format_bytes(needed)}, and its disk has "
            f"{format_bytes(int(free))} free. Free some space or ask for fewer rows, and run again."
        )
