"""Score a back-test's forecasts against what was sold, and say what was found."""

from collections import OrderedDict
from typing import Annotated, NamedTuple

import numpy as np

from eb_jax.core.arrays import Columns, Floats, Ints
from eb_jax.core.precision import Array
from eb_jax.core.records import Record, static
from eb_jax.decisions.newsvendor import newsvendor
from eb_jax.decisions.prices import Prices
from eb_jax.distributions.demand import Demand
from eb_jax.studies.margins import Tally, verdict

_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


class Backtest(Record):
    """What each method would have earned. The first is the one the others are compared with.

    Attributes:
        methods: Their names.
        origins: (rounds,) the number of periods that each round's plans could see.
        profit_by_origin: (methods, rounds) realised profit.
    """

    methods: tuple[str, ...] = static()
    origins: Annotated[Ints, "rounds"]
    profit_by_origin: Annotated[Floats, "methods rounds"]
    _columns: OrderedDict[str, Array]  # as a pytree, a plain dict would be sorted

    def table(self) -> Columns:
        """Columns with one row for each method; docs/planning/backtests.md defines them.

        >>> import eb_jax as eb
        >>> eb.backtest([[2, 2, 2, 1]], holdout=2, methods=["empirical"]).table()["units_left_over"]
        array([1])
        """
        return {"method": list(self.methods), **self._columns}

    def summary(self) -> str:
        """The profits, and which differences are larger than luck, in a few sentences.

        >>> import eb_jax as eb
        >>> print(eb.backtest([[2, 2, 2, 1]], holdout=2, methods=["empirical"]).summary())
        In 2 rounds, each planned from earlier periods alone, empirical earned 1.40.
        """
        columns, rounds = self._columns, len(self.origins)
        lines = [
            f"In {rounds} round{'s' * (rounds > 1)}, each planned from earlier periods alone, "
            f"{self.methods[0]} earned {columns['profit'][0]:,.2f}."
        ]
        for row, name in enumerate(self.methods[1:], start=1):
            low, high = columns["difference_low"][row], columns["difference_high"][row]
            gap = verdict(columns["profit_difference"][row], low, high)
            lines.append(f"{name} earned {columns['profit'][row]:,.2f}: {gap}.")
        unsettled = np.array(self.methods)[~columns["converged"]]
        return "\n".join(lines + [f"Some {name} fits did not converge." for name in unsettled])

    def __repr__(self) -> str:
        return f"Backtest(methods={self.methods}, rounds={len(self.origins)})"


class _Outcome(NamedTuple):
    """One method's round: a value for each item, 0 where the item was not scored."""

    profit: Array
    pinball: Array
    stocked: Array
    sold: Array
    promised: Array
    covered: Array


class Scorecard:
    """Running totals of each method's rounds. In a round, the first method must come first."""

    def __init__(self, methods: tuple[str, ...], origins: Ints, prices: Prices, items: int) -> None:
        self.methods, self.origins, self.prices = methods, origins, prices
        self.sums = np.zeros((len(methods), len(origins), len(_Outcome._fields)))
        self.converged = np.ones(len(methods), bool)
        self.profit_gaps, self.pinball_gaps = ([Tally(items) for _ in methods] for _ in range(2))
        self.scored = self.scaled = self.demanded = 0.0

    def begin_round(self, past: Floats, sales: Floats) -> None:
        """Take in the (items, periods) sales before a round, and those in it."""
        self.actual = sales.sum(axis=1)
        self.weight = _inverse_scale(past) * ~np.isnan(self.actual) / sales.shape[1]
        self.scored += np.sum(~np.isnan(self.actual))
        self.scaled += np.count_nonzero(self.weight)
        self.demanded += np.nansum(self.actual)

    def add(self, turn: int, row: int, demand: Demand, converged: bool) -> None:
        """Score the forecast of `methods[row]` from `origins[turn]`."""
        outcome = _play(demand, self.prices, self.actual, self.weight)
        if row == 0:
            self.first = outcome
        self.profit_gaps[row].add(outcome.profit - self.first.profit)
        self.pinball_gaps[row].add(outcome.pinball - self.first.pinball)
        self.sums[row, turn] = np.sum(outcome, axis=1)
        self.converged[row] &= converged

    def result(self) -> Backtest:
        """What all the rounds came to."""
        total = _Outcome(*self.sums.sum(axis=1).T)
        low, high = np.transpose([gaps.interval() for gaps in self.profit_gaps])
        pinball_low, pinball_high = np.transpose([gaps.interval() for gaps in self.pinball_gaps])
        per_scaled = 1 / self.scaled if self.scaled else np.nan
        columns = OrderedDict(
            profit=total.profit,
            profit_difference=total.profit - total.profit[0],
            difference_low=low,
            difference_high=high,
            fill_rate=total.sold / self.demanded if self.demanded else np.ones(len(self.methods)),
            units_left_over=(total.stocked - total.sold).astype(np.int64),
            units_stocked=total.stocked.astype(np.int64),
            pinball_loss=total.pinball * per_scaled,
            pinball_difference_low=pinball_low * per_scaled,
            pinball_difference_high=pinball_high * per_scaled,
            promised_service=total.promised / self.scored,
            achieved_service=total.covered / self.scored,
            converged=self.converged,
        )
        profits = _Outcome(*self.sums.transpose(2, 0, 1)).profit
        return Backtest(self.methods, self.origins, profits, columns)


def _play(demand: Demand, prices: Prices, actual: Floats, weight: Floats) -> _Outcome:
    scored, actual = ~np.isnan(actual), np.nan_to_num(actual)
    plan = newsvendor(demand, *prices)
    stocked = plan.quantity * scored
    sold = np.minimum(stocked, actual)
    errors = {q: actual - demand.quantile(q) for q in _QUANTILES}
    pinball = np.mean([np.maximum(q * e, (q - 1) * e) for q, e in errors.items()], axis=0)
    return _Outcome(
        profit=prices.profit(stocked, sold),
        pinball=pinball * weight,
        stocked=stocked,
        sold=sold,
        promised=plan.service_level * scored,
        covered=(stocked >= actual) & scored,
    )


def _inverse_scale(past: Floats) -> Floats:
    """1 over each item's mean absolute change between periods; 0 where it never changed.

    That scales the pinball loss as in Makridakis et al. (2022), "The M5 uncertainty competition:
    results, findings and conclusions".
    """
    steps = np.abs(np.diff(past, axis=1))
    moved = np.nansum(steps, axis=1)
    return np.sum(~np.isnan(steps), axis=1) / np.where(moved > 0, moved, np.inf)
