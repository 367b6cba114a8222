"""Catalogues planned item by item, as a user would.

That is the way of counts beyond MAX_KERNEL_COUNT, of methods that cannot be traced, and on a CPU
of catalogues that are mostly best-sellers.
"""

import functools
from collections.abc import Sequence

import numpy as np

from eb_jax.core.arrays import Bools, Floats, Ints
from eb_jax.core.batching import map_chunks, widen
from eb_jax.core.histogram import histogram
from eb_jax.decisions.newsvendor import evaluate, newsvendor
from eb_jax.methods.fitting import fit, fit_histograms
from eb_jax.methods.oracle import Oracle
from eb_jax.methods.protocol import Method
from eb_jax.methods.result import Fit
from eb_jax.studies.sweeps.catalogues import HIGHEST_QUANTILE, blocks_in, uniforms
from eb_jax.studies.sweeps.design import SweepDesign
from eb_jax.studies.sweeps.scoring import TOTALS

ITEMS_AT_ONCE = 2**20
_BLOCKS_PER_CALL = 16


def totals_by_item(
    design: SweepDesign, prior: int, runs: Ints, size: int, methods: Sequence[Method | None]
) -> tuple[Floats, Bools]:
    """(runs, methods, fixed costs, TOTALS), and (runs, methods) whether the fits converged."""
    counts, cost = draw_by_item(design, prior, runs, size)
    truth, prices = _oracle(design, prior).predict(counts, design.horizon), (design.revenue, cost)
    # The fixed cost only decides whether an item is stocked, so one plan serves all its values.
    best = newsvendor(truth, *prices)
    summaries = [histogram(row, np.asarray(design.exposure), None) for row in counts]
    totals = np.empty((len(runs), len(methods), len(design.fixed_cost), len(TOTALS)))
    converged = np.ones(totals.shape[:2], bool)
    for column, method in enumerate(methods):
        plan = outcome = best
        if method is not None:
            fits = fit_histograms(summaries, method)
            plan = newsvendor(fits.predict(counts, design.horizon), *prices)
            outcome = evaluate(plan.quantity, truth, *prices)
            converged[:, column] = fits.converged
        for at, fixed_cost in enumerate(design.fixed_cost):
            stocked, worth = (each.expected_profit > fixed_cost for each in (plan, best))
            profit = (outcome.expected_profit - fixed_cost) * stocked
            terms = profit * worth, profit * ~worth, stocked, plan.quantity * stocked
            sums = [np.ascontiguousarray(term, float).sum(axis=1) for term in terms]
            totals[:, column, at] = np.transpose(sums)
    return totals, converged


def draw_by_item(design: SweepDesign, prior: int, runs: Ints, size: int) -> tuple[Ints, Floats]:
    """Counts and unit costs, (runs, size): those that the device draws, however large."""
    blocks = np.arange(blocks_in(size))
    drawn = map_chunks(
        functools.partial(uniforms, np.int64(design.seed), np.int64(prior)),
        np.repeat(runs, len(blocks)),
        np.tile(blocks, len(runs)),
        width=widen(_BLOCKS_PER_CALL),
    )
    for_count, for_cost = (drawn[:, i].reshape(len(runs), -1)[:, :size] for i in range(2))
    marginal = _oracle(design, prior).predict(0, horizon=design.exposure, exposure=0.0)
    low, high = design.cost
    return marginal.quantile(for_count.clip(0, HIGHEST_QUANTILE)), low + (high - low) * for_cost


def _oracle(design: SweepDesign, prior: int) -> Fit:
    return fit([0], design.exposure, Oracle(list(design.priors.values())[prior]))
