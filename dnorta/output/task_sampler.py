"""How a task gets the model: from the client on a thread, and from the store on a worker."""

import threading

from dnorta.engine import Engine
from dnorta.methods.interface import Method
from dnorta.methods.sampler import Sampler
from dnorta.model.record import Model
from dnorta.store.chunks import Chunks
from dnorta.store.layout import Store
from dnorta.store.model_arrays import marginals_from, method_arrays


def for_tasks(model: Model, engine: Engine) -> Sampler | Method:
    """What a task carries to `stored_sampler`: on a cluster, only the method."""
    return model.sampler if engine.client is None else model.sampler.method


_samplers: dict[str, Sampler] = {}


_loading = threading.Lock()


def stored_sampler(chunks: Chunks, how: Sampler | Method) -> Sampler:
    """The sampler of a task: the client's own on a thread, and on a worker the store's.

    A worker reads it once. Unlike scattered data, it is not lost with the worker that held it.
    """
    if isinstance(how, Sampler):
        return how
    with _loading:
        if chunks.run not in _samplers:
            chunks.require()  # says so if this worker cannot see the store
            while len(_samplers) > 1:
                del _samplers[next(iter(_samplers))]
            store = Store(chunks.location)
            facts, arrays = store.read_model(prefixes=("table_", "method_"))
            version = store.require_header()["stream"]
            parts = (
                method_arrays(arrays),
                marginals_from(facts, arrays),
                facts["block_rows"],
                version,
            )
            _samplers[chunks.run] = Sampler(how, *parts)
        return _samplers[chunks.run]
