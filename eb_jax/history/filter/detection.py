"""Read the jumps, launches and ends off the filter as it runs. Arrays are (items,)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from eb_jax.core.precision import Array, namespace
from eb_jax.history.filter.dynamics import ENDED
from eb_jax.history.filter.filtering import Belief

WHAT = np.array(["", "jump", "launch", "return", "end"])
JUMP, LAUNCH, RETURN, END = range(1, 5)
SURE = 0.9
SMALLEST_JUMP = 1.5  # as a ratio
_CONFIRMATION = 3  # periods after the first that show where the level went
_FADING = 0.9  # of the chance of a jump that later periods neither confirm nor refute
_TELLING_SILENCE = 6.0  # -log of its chance, had the item been on sale


class Suspect(NamedTuple):
    """The change that an item may be going through.

    Attributes:
        what: Its position in `WHAT`. It stays at `END` until the item sells again.
        age: The periods since it began.
        before: The level until then. For a launch, the periods that passed without a sale.
    """

    what: Array
    age: Array
    before: Array


class Change(NamedTuple):
    """`what` is 0 where there is none."""

    what: Array
    age: Array
    before: Array
    after: Array


def live_mean(belief: Belief, values: Array) -> Array:
    """The mean over the regimes, given that the item has not ended."""
    return sum((belief.weight * values)[:ENDED]) / sum(belief.weight[:ENDED])


def standing(suspect: Suspect, belief: Belief) -> Change:
    """The jump, launch or return that is suspected, if the evidence so far bears it out."""
    xp = namespace(belief)
    what, age, before = suspect
    level = live_mean(belief, belief.level)
    lumps = live_mean(belief, belief.batching + belief.burstiness * belief.level)
    large = xp.maximum(level, before) > SMALLEST_JUMP * xp.minimum(level, before)
    jumped = (what == JUMP) & (belief.mean(belief.jumped) > SURE) & large
    launched = (what == LAUNCH) & (before * level * xp.log1p(lumps) > _TELLING_SILENCE * lumps)
    found = (jumped | launched | (what == RETURN)) & (belief.weight[ENDED] < 1 - SURE)
    return Change(what * found, age, before * (what == JUMP), level)


def detect(
    suspect: Suspect,
    before: Belief,
    after: Belief,
    jump: Array,
    sold: Array,
    first_sale: Array,
    since_sale: Array,
) -> tuple[Suspect, Belief, Change]:
    """After a period: the suspect, the belief less any jump now listed, and the change to list.

    `since_sale` counts the periods before this one, back to the last sale or the history's start.
    """
    what, age, level = suspect
    begins = sold & (first_sale | (what == END))
    jumps = (what <= JUMP) & (jump > before.mean(before.jumped))
    suspect = Suspect(
        what=jnp.where(begins, jnp.where(first_sale, LAUNCH, RETURN), jnp.where(jumps, JUMP, what)),
        age=jnp.where(begins | jumps, 0, age + 1),
        before=jnp.where(begins, since_sale, jnp.where(jumps, live_mean(before, before.level), level)),
    )
    change, due = standing(suspect, after), suspect.age >= _CONFIRMATION
    listed = due & (change.what > 0)
    # One stray sale does not bring an item back.
    relapses = due & (suspect.what == RETURN) & ~listed
    ends = (after.weight[ENDED] > SURE) & (since_sale >= _CONFIRMATION - 1) & ~first_sale
    ends &= (suspect.what != END) & (suspect.what != RETURN)
    over = listed | due & (suspect.what == LAUNCH)
    what = jnp.where(ends | relapses, END, jnp.where(over, 0, suspect.what))
    change = Change(
        what=jnp.where(ends, END, change.what * listed),
        age=jnp.where(ends, since_sale, change.age),
        before=jnp.where(ends, after.level[ENDED], change.before),
        after=jnp.where(ends, 0, change.after),
    )
    kept = jnp.where(listed | begins, 0, jnp.where(due, _FADING, jnp.ones_like(jump)))
    return suspect._replace(what=what), after._replace(jumped=after.jumped * kept), change
