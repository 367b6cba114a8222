"""Read the jumps, launches and ends off the filter as it runs. Arrays are (items,)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from eb_jax.core.precision import Array, namespace
from eb_jax.history.filter.averages import Counts
from eb_jax.history.filter.dynamics import ENDED
from eb_jax.history.filter.filtering import Belief

WHAT = np.array(["", "jump", "launch", "return", "end"])
JUMP, LAUNCH, RETURN, END = range(1, 5)
SURE = 0.8
_SURE_OF_END, _FAINT = 0.95, 0.002
SMALLEST_JUMP = 1.5  # as a ratio
_CONFIRMATION = 3  # periods after the first that show where the level went
_TELLING_SILENCE = 6.0  # -log of its chance, had the item been on sale


class Glance(NamedTuple):
    """A belief in brief.

    Attributes:
        level: If the item has not ended, and `lumps` its variance beyond Poisson's, over its mean.
        jumped: The chance of a recent jump, and `ended` of an end.
        former: The level at which it ended.
    """

    level: Array
    lumps: Array
    jumped: Array
    ended: Array
    former: Array

    @classmethod
    def at(cls, belief: Belief) -> "Glance":
        lumps = belief.live_mean(belief.batching + belief.burstiness * belief.level)
        level, jumped = belief.live_mean(belief.level), belief.mean(belief.jumped)
        return cls(level, lumps, jumped, belief.weight[ENDED], belief.level[ENDED])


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


def standing(suspect: Suspect, now: Glance) -> Change:
    """The jump, launch or return that is suspected, if the evidence so far bears it out."""
    xp = namespace(now)
    (what, age, before), (level, lumps, *_) = suspect, now
    large = xp.maximum(level, before) > SMALLEST_JUMP * xp.minimum(level, before)
    jumped = (what == JUMP) & (now.jumped > SURE) & large
    launched = (what == LAUNCH) & (before * level * xp.log1p(lumps) > _TELLING_SILENCE * lumps)
    found = (jumped | launched | (what == RETURN)) & (now.ended < 1 - SURE)
    return Change(what * found, age, before * (what == JUMP), level)


def detect(
    suspect: Suspect, then: Glance, now: Glance, jump: Array, sold: Array, counts: Counts
) -> tuple[Suspect, Change]:
    """The suspect after a period, and the change to list. `then` and `counts` are from before it."""
    what, age, before = suspect
    first_sale = counts.sales == 0
    begins = sold & (first_sale | (what == END))
    # A period may take the blame from an earlier one, but only from a doubtful one.
    jumps = (what <= JUMP) & (jump > jnp.where(what == JUMP, then.jumped, _FAINT))
    suspect = Suspect(
        what=jnp.where(begins, jnp.where(first_sale, LAUNCH, RETURN), jnp.where(jumps, JUMP, what)),
        age=jnp.where(begins | jumps, 0, age + 1),
        before=jnp.where(begins, counts.since_sale, jnp.where(jumps, then.level, before)),
    )
    change, due = standing(suspect, now), suspect.age >= _CONFIRMATION
    listed = due & (change.what > 0)
    relapses = due & (suspect.what == RETURN) & ~listed  # one stray sale brings no item back
    ends = (now.ended > _SURE_OF_END) & (counts.silence >= _CONFIRMATION - 1) & ~first_sale
    ends &= (suspect.what != END) & (suspect.what != RETURN)
    over = listed | due & (suspect.what == LAUNCH)
    change = Change(
        what=jnp.where(ends, END, change.what * listed),
        age=jnp.where(ends, counts.since_sale, change.age),
        before=jnp.where(ends, now.former, change.before),
        after=jnp.where(ends, 0, change.after),
    )
    return suspect._replace(what=jnp.where(ends | relapses, END, suspect.what * ~over)), change
