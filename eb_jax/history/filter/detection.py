"""Read the jumps, launches and ends off the filter as it runs. Arrays are (items,)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from eb_jax.core.precision import Array, namespace
from eb_jax.history.filter.dynamics import ENDED
from eb_jax.history.filter.filtering import Belief, Counts

WHAT = np.array(["", "jump", "launch", "return", "end"])
JUMP, LAUNCH, RETURN, END = range(1, 5)
SURE = 0.8
_SURE_OF_END, _FAINT = 0.95, 0.002
# Ratios of levels: a jump that the filter is sure of; one that a fast drift took up; and any move.
SMALLEST_JUMP, _LARGE_JUMP, _STIRRED = 1.5, 2.5, 1.3
_EVIDENT = 4.0  # standard errors
_LAPSE = 12  # periods, after which a suspicion is dropped
CONFIRMATION = 3  # periods after the first that show where the level went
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


def standing(suspect: Suspect, now: Glance, sales: Array) -> Change:
    """The jump, launch or return that is suspected, if the evidence so far bears it out."""
    what, age, before = suspect
    # A few periods that begin with a sale overstate a slow item's level.
    launched = (what == LAUNCH) & _telling(before, now.level / 1.5, now.lumps)
    launched &= sales > age.clip(1, 2)  # it went on selling
    found = (what == JUMP) & _moved(suspect, now) & (age > 0) | launched | (what == RETURN)
    return Change(what * (found & (now.ended < 1 - SURE)), age, before * (what == JUMP), now.level)


def _moved(suspect: Suspect, now: Glance) -> Array:
    """Whether the level is far from what it was, and further than chance would put it."""
    xp = namespace(now)
    low, high = xp.minimum(now.level, suspect.before), xp.maximum(now.level, suspect.before)
    evident = (suspect.age + 1) * (high - low) ** 2 > _EVIDENT**2 * high * (1 + now.lumps)
    return (high > SMALLEST_JUMP * low) & (now.jumped > SURE) | (high > _LARGE_JUMP * low) & evident


def _telling(silence: Array, level: Array, lumps: Array) -> Array:
    """Whether an item of this level would hardly have been silent for so long."""
    return silence * level * namespace(level).log1p(lumps) > _TELLING_SILENCE * lumps


def detect(
    suspect: Suspect, then: Glance, now: Glance, jump: Array, sold: Array, counts: Counts
) -> tuple[Suspect, Change]:
    """The suspect after a period, and the change to list; `then` and `counts` are from before."""
    what, age, before = suspect
    first_sale = counts.sales == 0
    begins = sold & (first_sale | (what == END))
    # A period may take the blame from an earlier one, unless the level has moved since that.
    unmoved = (then.level < _STIRRED * before) & (before < _STIRRED * then.level)
    jumps = (jump > _FAINT) & ((what == 0) | (what == JUMP) & unmoved & (jump > then.jumped))
    suspect = Suspect(
        what=jnp.where(begins, jnp.where(first_sale, LAUNCH, RETURN), jnp.where(jumps, JUMP, what)),
        age=jnp.where(begins | jumps, 0, age + 1),
        before=jnp.where(begins, counts.since_sale, jnp.where(jumps, then.level, before)),
    )
    change, due = standing(suspect, now, counts.sales + sold), suspect.age >= CONFIRMATION
    listed = due & (change.what > 0)
    relapses = due & (suspect.what == RETURN) & ~listed  # one stray sale brings no item back
    ends = (now.ended > _SURE_OF_END) & (counts.silence >= CONFIRMATION - 1) & (counts.sales > 1)
    ends &= _telling(counts.silence + 1, now.former, now.lumps)
    ends &= (suspect.what != END) & (suspect.what != RETURN)
    over = listed | due & (suspect.what == LAUNCH) | (suspect.what == JUMP) & (suspect.age > _LAPSE)
    change = Change(
        what=jnp.where(ends, END, change.what * listed),
        age=jnp.where(ends, counts.since_sale, change.age),
        before=jnp.where(ends, now.former, change.before),
        after=jnp.where(ends, 0, change.after),
    )
    return suspect._replace(what=jnp.where(ends | relapses, END, suspect.what * ~over)), change
