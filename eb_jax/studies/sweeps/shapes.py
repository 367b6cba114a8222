"""How much of a sweep a device holds at once. Only these widths tell a CPU from an accelerator."""

from eb_jax.core.arrays import Bools, Floats
from eb_jax.core.batching import bucket, snug
from eb_jax.core.devices import accelerator_shapes, device_memory
from eb_jax.studies.sweeps.catalogues import BLOCK, BYTES_PER_ITEM, TALLIED, blocks_in
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.scoring import MAX_LEVELS

_CPU_RUNS, _CPU_ITEMS, _CPU_TILE = 64, 2**22, 8
# A chunk's items, a batch of its fits and a tile's temporaries each get this share of the memory.
_SHARE = 1 / 4
_BYTES_PER_TALLY = 32 * TALLIED
_BYTES_PER_ROW = 2**13  # of a histogram, for its posteriors; its tables take up to twice that
_BYTES_PER_SUM = 64  # for each item and fixed cost


def runs_per_chunk(design: SweepDesign) -> int:
    """The most runs that a device should hold."""
    items = blocks_in(max(design.sizes)) * BLOCK
    if not accelerator_shapes():
        return max(1, min(_CPU_RUNS, _CPU_ITEMS // items))
    each = items * BYTES_PER_ITEM + len(design.sizes) * _BYTES_PER_TALLY + 32 * _BYTES_PER_ROW // 4
    most = max(1, int(_SHARE * device_memory()) // each)
    # What is fitted from the host gains nothing from more, and should be saved often.
    traceable = all(method is None or method._traceable for method in design.methods.values())
    return most if traceable else min(most, _CPU_RUNS)


def fits_per_call(waiting: int, capacity: int, rows: int, bulk: int) -> int:
    """The width of a batch of fits. A CPU's is fixed, so that it compiles once."""
    if not accelerator_shapes():
        return max(2, _CPU_RUNS * 32 // (rows * bulk))
    most = max(1, int(_SHARE * device_memory()) // (rows * (bulk + 2) * _BYTES_PER_ROW))
    most = min(most, (2**31 - 1) // (TALLIED * MAX_LEVELS))  # `score` indexes tables in int32
    share = -(-waiting // -(-waiting // most))
    return min(capacity, most, bucket(share, 16, 4) if share <= 256 else snug(share))


def unlisted_per_call(items: int) -> int:
    """How many best-sellers to search for at once."""
    return min(bucket(items, 256, 4), 4096) if accelerator_shapes() else 64


def too_many_unlisted(items: Floats, rows: int) -> Bools:
    """Where many of them share each count, a CPU gains from the tables of `newsvendor`."""
    return (items > max(8 * rows, 1024)) & (not accelerator_shapes())


def blocks_per_step(blocks: int, fixed_costs: int = 1) -> int:
    """How many of some blocks of items to draw or score at once."""
    if not accelerator_shapes():
        return _CPU_TILE
    most = max(1, int(_SHARE * device_memory()) // (BLOCK * _BYTES_PER_SUM * fixed_costs))
    return -(-blocks // -(-blocks // most))
