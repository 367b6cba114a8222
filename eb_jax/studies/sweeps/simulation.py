"""One chunk of a sweep: simulate some runs, then fit, decide and score each with every method."""

import functools
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np

from eb_jax.core.batching import map_chunks, pad, widen
from eb_jax.core.histogram import Histogram, histogram, padded_rows
from eb_jax.core.precision import Array
from eb_jax.decisions.newsvendor import Plan, evaluate, newsvendor
from eb_jax.methods.fitting import fit, fit_histograms
from eb_jax.methods.oracle import Oracle
from eb_jax.methods.protocol import Method
from eb_jax.methods.result import Fit
from eb_jax.studies.sweeps.design import Design

# Items are drawn and summed in blocks of this many, so one compilation serves every size.
_BLOCK = 1024
_BLOCKS_PER_CALL = 64
_HIGHEST_QUANTILE = 1 - 2e-9  # beyond it, quantiles leave the shared table for a slow search

SCORES = (
    "profit",
    "oracle_profit",
    "gap_percent",
    "share_stocked",
    "mean_stock",
    "profit_where_oracle_stocks",
    "profit_elsewhere",
    "converged",
)


def run_chunk(design: Design, prior: int, runs: Array) -> Array:
    """Scores of shape (runs, sizes, methods, fixed costs, SCORES). Needs the float64 context."""
    oracle = fit([0], design.exposure, Oracle(list(design.priors.values())[prior]))
    counts, cost = _draw_catalogues(design, oracle, prior, runs)
    truth = oracle.predict(counts, design.horizon)
    # The fixed cost only decides whether an item is stocked, so one plan serves all its values.
    best = newsvendor(truth, design.revenue, cost)
    exposure = np.asarray(design.exposure)
    summaries = [histogram(row[:size], exposure, None) for size in design.sizes for row in counts]
    shape = len(runs), len(design.sizes), len(design.methods), len(design.fixed_cost), len(SCORES)
    scores = np.empty(shape)
    for column, method in enumerate(design.methods.values()):
        fits = None if method is None else _fit_side_by_side(summaries, method)
        for row, size in enumerate(design.sizes):
            items = np.s_[:, :size]
            plan = outcome = optimum = Plan(*(part[items] for part in jax.tree.leaves(best)))
            converged = np.ones(len(runs), bool)
            if fits is not None:
                fitted = fits[row * len(runs) : (row + 1) * len(runs)]
                prices = design.revenue, cost[items]
                plan = newsvendor(fitted.predict(counts[items], design.horizon), *prices)
                outcome = evaluate(plan.quantity, truth[items], *prices)
                converged = fitted.converged
            scores[:, row, column, :, :-1] = _score(plan, outcome, optimum, design.fixed_cost)
            scores[:, row, column, :, -1] = converged[:, None]
    return scores


def _draw_catalogues(design: Design, oracle: Fit, prior: int, runs: Array) -> tuple[Array, Array]:
    """Counts and unit costs, (runs, items). An item's draw depends on its position alone."""
    items = max(design.sizes)
    blocks = np.arange(-(-items // _BLOCK))
    uniforms = map_chunks(
        functools.partial(_uniforms, np.int64(design.seed), np.int64(prior)),
        np.repeat(runs, len(blocks)),
        np.tile(blocks, len(runs)),
        width=widen(_BLOCKS_PER_CALL),
    )
    for_count, for_cost = (uniforms[:, i].reshape(len(runs), -1)[:, :items] for i in range(2))
    marginal = oracle.predict(0, horizon=design.exposure, exposure=0.0)
    low, high = design.cost
    return marginal.quantile(for_count.clip(0, _HIGHEST_QUANTILE)), low + (high - low) * for_cost


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, None, 0, 0))
def _uniforms(seed: Array, prior: Array, run: Array, block: Array) -> Array:
    key = jax.random.key(seed, impl="threefry2x32")
    return jax.random.uniform(
        functools.reduce(jax.random.fold_in, (prior, run, block), key), (2, _BLOCK)
    )


def _fit_side_by_side(summaries: list[Histogram], method: Method) -> Fit:
    """An instance alone in its width would get a kernel of its own, which rounds differently."""
    widths = [padded_rows(summary.counts.size) for summary in summaries]
    company = Counter(widths)
    alone = [one for one, width in zip(summaries, widths, strict=True) if company[width] == 1]
    return fit_histograms(summaries + alone, method)


def _score(plan: Plan, outcome: Plan, optimum: Plan, fixed_cost: list[float]) -> Array:
    """(runs, fixed costs, SCORES but the last), from plans made with no fixed cost."""
    runs, items = plan.quantity.shape
    blocks = [
        pad(column, items + -items % _BLOCK).reshape(-1, _BLOCK)
        for column in (plan.quantity, *(each.expected_profit for each in (plan, outcome, optimum)))
    ]
    kernel = functools.partial(_totals, np.array(fixed_cost))
    totals = map_chunks(kernel, *blocks, width=widen(_BLOCKS_PER_CALL))
    inside, outside, best, stocked, units, worth_stocking = (
        total.reshape(runs, -1, len(fixed_cost)).cumsum(axis=1)[:, -1]  # in order, for any shape
        for total in totals
    )
    return np.stack(
        [
            (inside + outside) / items,
            best / items,
            100 * _ratio(best - inside - outside, best),
            stocked / items,
            _ratio(units, stocked),
            _ratio(inside, worth_stocking),
            _ratio(outside, items - worth_stocking),
        ],
        axis=-1,
    )


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0, 0, 0, 0))
def _totals(
    fixed_cost: Array, quantity: Array, believed: Array, earned: Array, best: Array
) -> tuple[Array, ...]:
    """Sums over one block of items, one for each fixed cost."""
    fixed_cost = fixed_cost[:, None]
    stocked, worth_stocking = believed > fixed_cost, best > fixed_cost
    terms = (
        (stocked & worth_stocking, earned - fixed_cost),
        (stocked & ~worth_stocking, earned - fixed_cost),
        (worth_stocking, best - fixed_cost),
        (stocked, 1.0),
        (stocked, quantity.astype(float)),
        (worth_stocking, 1.0),
    )
    return tuple(jnp.where(counted, amount, 0.0).sum(axis=1) for counted, amount in terms)


def _ratio(total: Array, among: Array) -> Array:
    return total / np.where(among > 0, among, np.nan)
