"""The solver's shapes: slots for each instance, instances in a call, and lanes to work on them."""

import numpy as np

from eb_jax.core.batching import bucket, pad, snug, widen
from eb_jax.core.devices import accelerator_shapes
from eb_jax.core.precision import Array
from eb_jax.methods.npmle.objective import Support

FEWEST_SLOTS = 8
_CELLS_A_ROUND = 2**12  # lanes x rows x slots, on a CPU
_QUEUE = 16  # instances for each lane, so that few lanes idle while the last ones finish
_MOST_CELLS = 2**25  # instances x rows x slots in one call on an accelerator


def doublings_for(atoms: Array) -> Array:
    """How often FEWEST_SLOTS must be doubled to hold each number of atoms."""
    return (atoms[:, None] > FEWEST_SLOTS << np.arange(32)).sum(axis=1)


def resized(support: Support, atoms: int) -> Support:
    """With room for this many atoms. The solver leaves its free slots last."""
    slots = bucket(atoms, FEWEST_SLOTS)
    return Support(
        pad(support.roots[:, :slots], slots, mode="edge"), pad(support.weights[:, :slots], slots)
    )


def lanes_and_chunk_size(instances: int, cells: int, traced: bool, in_turn: int) -> tuple[int, int]:
    """For instances of `cells` rows x slots. Traced ones all go in one call.

    Unless `in_turn` is 0, a CPU solves one instance after another, that many in a call.
    """
    lanes = max(1, widen(_CELLS_A_ROUND) // cells)
    if accelerator_shapes():
        width = instances if traced else min(snug(instances), max(1, _MOST_CELLS // cells))
        return min(max(lanes, width // _QUEUE), width), width
    if in_turn or lanes == 1:
        return 1, max(in_turn, 1)
    return min(lanes, instances) if traced else lanes, _QUEUE * lanes
