"""Order, deliver and sell, period by period, knowing only the periods before."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eb_jax.core.arrays import ArrayLike, Bools, Floats
from eb_jax.core.attributes import as_sold_out
from eb_jax.core.checks import as_amounts, require_positive
from eb_jax.core.covariates import Covariates
from eb_jax.core.errors import InputError
from eb_jax.core.precision import float64
from eb_jax.decisions.ordering.forecasts import as_forecast
from eb_jax.decisions.ordering.replenish import best_orders
from eb_jax.decisions.ordering.terms import GivenTerms, Terms
from eb_jax.history.data.panel import as_panel
from eb_jax.history.fitting import fit_history
from eb_jax.history.model import HistoryFit
from eb_jax.studies.backtest import require_holdout
from eb_jax.studies.replay import rules
from eb_jax.studies.replay.ledger import Ledger
from eb_jax.studies.replay.result import POLICIES, Replay

USUAL_CURVE, USUAL_REFIT = (0.25, 0.5, 2.0, 4.0), 13
_MOST_STRETCHES = 8
# The rules cost next to nothing to run, so their curves are drawn widely.
_COVERS = (0, 0.5, 1, 2, 3, 4, 6, 9, 13, 20, 30, 52)
_MULTIPLES = 2.0 ** np.r_[-6:5, 6:22:3]


@float64
def replay(
    sales: Floats,
    given: GivenTerms[ArrayLike],
    covariates: Covariates,
    *,
    holdout: int,
    cover: float,
    curve: Sequence[float],
    refit: int,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """`eb.replay`, for arrays that are matched by position."""
    table, on_hand = as_panel(sales), given.get("on_hand")
    terms = Terms.checked(len(table), **given | {"on_hand": 0 if on_hand is None else on_hand})
    first, scored = _scored(table, holdout, terms)
    require_positive("refit", refit, whole=True)
    if on_hand is None:
        usual = rules.recent_mean(table[:, :first]) * (terms.lead_time + terms.review)
        terms = terms._replace(on_hand=usual.round())
    # Luck is measured between stretches of periods. A stretch outlasts an order, so that one
    # stretch's luck says little about the next one's.
    stretches = int(
        np.clip(holdout // np.median(terms.lead_time + terms.review), 1, _MOST_STRETCHES)
    )
    ledgers = {run: Ledger(terms, stretches) for run in _runs(cover, curve)}
    demand, converged = np.nan_to_num(table[:, first:]), True
    progress = progress or (lambda done, total: None)
    progress(0, holdout)
    for turn, fit in enumerate(_fits(table, first, refit, covariates)):
        past, converged = table[:, : first + turn], converged and bool(fit.converged)
        forecast = as_forecast(fit, None, None)
        mean, smoothed = rules.recent_mean(past), rules.croston(past)
        # An order that would arrive after the end could only add to the cost.
        due = (turn % terms.review == 0) & (turn + terms.lead_time < holdout)
        for (policy, setting), ledger in ledgers.items():
            now, order = ledger.now(), np.zeros(len(table))
            told = now._replace(shortage_cost=setting * now.shortage_cost)
            if policy == "periods of cover":
                order = rules.by_cover(mean, setting, now)
            elif policy == "safety stock":
                order = rules.by_safety_stock(*smoothed, told)
            elif due.any():
                order[due] = best_orders(forecast, told, np.flatnonzero(due))[0].order
            ledger.play(order * due, demand[:, turn], scored[:, turn], turn * stretches // holdout)
        progress(turn + 1, holdout)
    return Replay._of(ledgers, demand, scored, converged)


def _runs(cover: float, curve: Sequence[float]) -> list[tuple[str, float]]:
    """Each policy as asked for, and then the other points of the curves."""
    if as_amounts("cover", cover).ndim:
        raise InputError("cover must be one number of periods", argument="cover")
    multiples = np.atleast_1d(as_amounts("curve", curve))
    settings: list[Any] = [multiples, _COVERS, np.r_[multiples, _MULTIPLES]]
    asked = list(zip(POLICIES, (1.0, float(cover), 1.0), strict=True))
    others = [(name, float(x)) for name, some in zip(POLICIES, settings, strict=True) for x in some]
    return asked + others


def _scored(table: Floats, holdout: int, terms: Terms) -> tuple[int, Bools]:
    """The first period replayed, and (items, holdout) flags of the periods that count."""
    require_holdout(table, holdout)
    first = table.shape[1] - holdout
    scored = ~np.isnan(table[:, first:]) & (np.arange(holdout) >= terms.lead_time[:, None])
    if not scored.any():
        problem = f"must be longer than the lead time: in {holdout} periods no order meets a sale"
        raise InputError(f"holdout {problem}", argument="holdout")
    return first, scored


def _fits(table: Floats, first: int, refit: int, covariates: Covariates) -> Iterator[HistoryFit]:
    """The model before each period from `first` on."""
    flags = as_sold_out(covariates.get("sold_out"), table.shape)
    for now in range(first, table.shape[1]):
        afresh = (now - first) % refit == 0
        new = np.s_[:, :now] if afresh else np.s_[:, now - 1 : now]
        censored = None if flags is None else flags[new]
        if afresh:
            fit = fit_history(table[new], **covariates | {"sold_out": censored})
        else:
            fit = fit.update(table[new], sold_out=censored)
        yield fit
