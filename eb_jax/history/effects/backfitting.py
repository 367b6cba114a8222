"""Learn all the effects together, by improving one at a time (Hastie and Tibshirani, 1990).

Whatever moves all items in one period goes into an index, which is estimated together with the
items' own levels, and `catalogue.decomposition` shares it out. What is learned here of a term that
all items share is therefore only how they depart from the catalogue.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.decomposition import Decomposition, Index
from eb_jax.history.data.terms import Term
from eb_jax.history.effects.credibility import Shared, share
from eb_jax.history.effects.passes import Design, Passes, SalesTable
from eb_jax.history.hyperparameters import HYPER

_SWEEPS = 30
_TOLERANCE = 0.006  # of the log of demand: the root mean square of a step, where the term applies
_DRIVERS_FIRST = 2
_FULL_STEPS, _RELEARNED = 5, 2
_ROUNDS = {0: 4, 2: 4}  # of the decomposition, before these sweeps
_LAST_ROUNDS = 4


class Backfit(NamedTuple):
    """Each term's coefficients, the index, and how many items have a say in it."""

    terms: list[Shared]
    evidence: Index
    sellers: float
    settled: bool


def backfit(
    panel: SalesTable, designs: Sequence[Design], common: Decomposition, chosen: Array
) -> Backfit:
    """Fit the terms, and `common` with them.

    A catalogue far larger than its `chosen` sample learns from that. Then, of the effects in which
    items differ, all the items' are found in a pass or two.
    """
    items = len(panel.sales)
    if items <= 1.5 * len(chosen):
        return _settle(panel, designs, common, chosen)
    sampled = [design._replace(term=design.term.take(chosen)) for design in designs]
    fit = _settle(panel.take(chosen), sampled, common, np.arange(len(chosen)))
    # A pass over a very large catalogue is dear, and fine cycles are the likeliest to be noise.
    worth = [
        0.4 if design.cycle and design.knots > 12 and items > 8 * len(chosen) else 1
        for design in designs
    ]
    differing = [at for at, shared in enumerate(fit.terms) if shared.differs(worth[at])]
    found = [shared._replace(estimate=shared.common()) for shared in fit.terms]
    if differing:
        known = [(each.term, x.estimate) for each, x in zip(designs, found, strict=True)]
        table = Passes(panel, designs[0], common.index[: panel.sales.shape[1]], known)
        for at in differing + [at for at in differing if not designs[at].cycle]:
            found[at] = _improve(table, designs[at], found[at], common, panel.levels, chosen, 0)[0]
    return fit._replace(terms=found)


def _settle(
    panel: SalesTable, designs: Sequence[Design], common: Decomposition, chosen: Array
) -> Backfit:
    sales, _, levels = panel
    periods = sales.shape[1]
    plain = Design(
        Term.at(np.zeros(periods), 1), 1, np.zeros(periods, int), np.inf, True, True, False
    )
    table = Passes(panel, plain, np.zeros(periods), [])
    sizes = [(len(sales) if design.by_item else 1, design.knots) for design in designs]
    found = [Shared(np.zeros(size, np.float32), None, None) for size in sizes]
    # A shared term in which items may not differ is the decomposition's alone.
    unsettled = np.array([np.inf if x.by_item or not x.shared else 0 for x in designs])
    idle = unsettled == 0
    local = plain._replace(half_life=max(HYPER.index_memory * periods, 6))

    def measure(design: Design, at: Array) -> tuple[Index, float]:
        units, mean, squares = table.tally(design, at).by_period
        sellers = float(np.sum(mean**2) / (squares.sum() + 1e-30))
        # In a period when few of many items were seen, those few do not speak for the rest.
        heard = (mean**2 > HYPER.fewest_sellers * squares) | (sellers <= 2 * HYPER.fewest_sellers)
        return Index(units.clip(0) * heard, mean * np.exp(-at) * heard), sellers

    for sweep in range(-_DRIVERS_FIRST, _SWEEPS):
        if sweep == 0:
            raw = np.zeros(periods)
            for design in [plain] * 3 + [local] * 2:
                index = measure(design, raw)[0]
                raw += np.log((index.units + 1) / (index.exposure * np.exp(raw) + 1))
            common.start(index, raw)
        if sweep in _ROUNDS:
            index = measure(local, common.index[:periods])[0] if sweep else index
            common.improve(index, _ROUNDS[sweep])
        for at, design in enumerate(designs):
            if idle[at] or unsettled[at] < _TOLERANCE or (sweep < 0 and design.shared):
                continue
            found[at], moved = _improve(table, design, found[at], common, levels, chosen, sweep)
            unsettled += moved / 8 * ~idle  # a long step of one term disturbs the others
            unsettled[at] = moved
    index, sellers = measure(local, common.index[:periods])
    common.improve(index, _LAST_ROUNDS)
    return Backfit(found, index, sellers, bool((unsettled < 5 * _TOLERANCE).all()))


def _improve(
    table: Passes,
    design: Design,
    last: Shared,
    common: Decomposition,
    levels: list[Array],
    chosen: Array,
    sweep: int,
) -> tuple[Shared, float]:
    """One step of Fisher scoring, and its length."""
    # A driver that most items have at once must be free to explain the catalogue's shocks.
    offset = common.index if design.shared or sweep < 0 else common.index - common.shock
    score, information, _ = table.tally(design, offset[: table.periods])
    score += information * last.estimate[:, None]
    top = [] if design.shared else [np.zeros(len(score), int)]
    # The level takes up part of a cycle, and so on later visits the last estimate would seem to
    # repeat in every fold. A cycle's variances are therefore learned early, and then kept.
    variances = last.variances if design.cycle and sweep > _RELEARNED else None
    if design.by_item:
        shared = share(
            score, information, [*top, *levels, None], chosen, bool(top), design.memory, variances
        )
    else:
        shared = share(score, information, top, top[0], True, design.memory, variances)
    # The full step overshoots a lift and falls short of a drop. Taken so, it is exact for a label.
    step = shared.estimate - last.estimate
    step = (
        np.log1p(step.clip(-0.8))
        if design.term.values is None
        else np.sign(step) * np.log1p(np.abs(step))
    )
    step /= max(1, sweep - _FULL_STEPS)
    table.shift(design.term, step)
    weight = information.sum(axis=1)
    moved = np.sqrt(np.sum(weight * step**2) / (weight.sum() + 1e-12))
    return shared._replace(estimate=last.estimate + step), moved
