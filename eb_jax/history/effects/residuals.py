"""What the sales still say about one effect, once each item's own level is taken out.

The level is a two-sided fading average, and a driver is taken less its own such average
(Robinson, 1988), so a drifting item lends nothing to an effect. The score and information are
those of a negative binomial regression. Arrays are (periods, items), in float32.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from eb_jax.core.compiling import Kernel
from eb_jax.core.precision import Array
from eb_jax.history.data.terms import Term
from eb_jax.history.filter.censoring import at_least
from eb_jax.history.hyperparameters import HYPER

MOST_FOLDS = 8
_LEAST_INFORMATION = 0.25  # of a sold-out period, as a share of a full one's; it bounds the steps


class Scores(NamedTuple):
    """The sums of one pass.

    Attributes:
        score: (folds * knots, items) of the term, like `information`.
        by_period: (3, periods) sums over the items of weighted demand, of its mean, and of the
            square of that.
    """

    score: Array
    information: Array
    by_period: Array


class Block(NamedTuple):
    """Some items, and the estimates that each pass over them refines.

    Attributes:
        sales: NaN where they say nothing about effects.
        sold_out: Or None if nothing ever was.
        demand: The sales, with the expected demand in place of those that sold out.
        dispersion: (items,) about the local level.
    """

    sales: Array
    sold_out: Array | None
    demand: Array
    dispersion: Array


@functools.partial(Kernel, static_argnames="cells")
def tally(
    block: Block,
    log_factor: Array,
    common: Array,
    term: Term,
    fold: Array,
    knots: Array,
    decay: Array,
    cells: int,
) -> tuple[Block, Scores]:
    """The refined block and its sums. `common` is the (periods,) factor that all items share."""
    own = jnp.exp(log_factor.clip(-10, 10))
    factor = jnp.where(block.sales >= 0, own * common[:, None], 0)
    units, exposure = _smooth(jnp.stack([block.demand, factor], axis=1), decay)
    mean = factor * units / (exposure + 1e-20)
    demand, square, kept = block.demand, (block.demand - mean) ** 2, jnp.ones(())
    if block.sold_out is not None:
        least = jnp.where(block.sold_out, block.sales, 1)
        _, above, above_square = at_least(least, mean + 1e-6, block.dispersion)
        demand = jnp.where(block.sold_out, above, demand)
        square = jnp.where(block.sold_out, above_square, square)
        lost = (square - (demand - mean) ** 2) / (mean * (1 + block.dispersion * mean) + 1e-6)
        kept = jnp.where(block.sold_out, jnp.maximum(1 - lost, _LEAST_INFORMATION), 1)
    weight = 1 / (1 + block.dispersion * mean)
    excess = jnp.sum(weight**2 * (square - mean), axis=0)
    dispersion = (excess / (jnp.sum((weight * mean) ** 2, axis=0) + 1e-6)).clip(
        HYPER.least_dispersion, 30
    )
    # Where an item all but stops, as on its closing day, a few units are a wild ratio.
    trough = (HYPER.trough * own.mean(axis=0) / own) ** 2
    weight = 1 / (1 + dispersion * mean * jnp.maximum(trough, 1))
    score, information = weight * (demand - mean), weight * mean * kept.astype(mean.dtype)
    by_period = jnp.stack([score + information, information, information**2]).sum(axis=2)
    by_fold = functools.partial(jax.ops.segment_sum, segment_ids=fold, num_segments=MOST_FOLDS)
    score -= information * (by_fold(score) / (by_fold(information) + 1e-20))[fold]
    if term.values is not None:
        total, weights = _smooth(jnp.stack([information * term.values, information], axis=1), decay)
        values = term.values - total / (weights + 1e-20)
        score, information = score * values, information * values**2
    cell = fold[:, None] * knots + term.knots

    def by_cell(amounts: Array) -> Array:
        if term.codes is not None:
            own = jnp.where(term.codes < 0, cells, fold[:, None] * knots + term.codes)
            sums = jnp.zeros((cells, amounts.shape[1]), amounts.dtype)
            return sums.at[own, jnp.arange(amounts.shape[1])].add(amounts, mode="drop")
        parts = (amounts * term.shares[:, side, None] for side in (0, 1))
        return sum(jax.ops.segment_sum(x, cell[:, side], cells) for side, x in enumerate(parts))

    refined = block._replace(demand=demand, dispersion=dispersion)
    return refined, Scores(by_cell(score), by_cell(information), by_period)


def _smooth(series: Array, decay: Array) -> tuple[Array, Array]:
    """Two-sided fading sums of the two series in (periods, 2, items)."""

    def fade(total: Array, now: Array) -> tuple[Array, Array]:
        return (total + now) * decay, total

    sums = series
    for reverse in (False, True):
        sums += jax.lax.scan(fade, jnp.zeros_like(series[0]), series, reverse=reverse)[1]
    return sums[:, 0], sums[:, 1]
