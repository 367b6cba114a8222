"""Fit a table of period-by-period sales, and predict from it."""

import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from eb_jax.core.attributes import as_attributes, as_sold_out
from eb_jax.core.checks import as_amounts, require, require_positive
from eb_jax.core.errors import ConvergenceWarning, InputError
from eb_jax.core.labels import require_order
from eb_jax.core.precision import Array, ArrayLike, float64
from eb_jax.core.storage import Saved
from eb_jax.distributions.demand import Demand
from eb_jax.history import account, version_1
from eb_jax.history.calendar import as_calendar, closed_days
from eb_jax.history.checking import CHECKED_ITEMS, CHECKED_PERIODS, frequencies
from eb_jax.history.drivers import as_driver_tables, read_drivers
from eb_jax.history.forecaster import Forecaster
from eb_jax.history.learning import learn, sample_items
from eb_jax.history.panel import as_panel, without_one_offs

_LONGEST_HORIZON = 100_000
_MOST_DRAWN = 2**30


class HistoryFit(Saved, kw_only=True):
    """What `fit_history` learned about a catalogue, and about each item in it.

    Attributes:
        converged: Whether the effects settled and training ran its course.
        log_likelihood: The filter's total, over observed cells, of predicting each from its past.
        one_offs: The positions of items whose largest period was cut down as a freak order.
        observed_frequencies: (11,) how often 0, 1, ..., 10 or more units sold in the last periods.
        expected_frequencies: (11,) the same, as predicted one period ahead.
        lost_sales: (items,) the expected demand beyond the sales, over all sold-out periods.
        items: (items,) the codes of labelled sales; else None.
    """

    converged: Array
    log_likelihood: Array
    one_offs: Array
    observed_frequencies: Array
    expected_frequencies: Array
    lost_sales: Array
    items: Array | None
    _periods: Array
    _sold: Array | None
    _largest: Array | None
    _steadiness: Array
    _forecaster: Forecaster | version_1.Forecaster

    @float64
    def predict(self, horizon: ArrayLike = 1, start: ArrayLike = 0) -> Demand:
        """The distribution of each item's total demand over `horizon` periods.

        Args:
            horizon: One number or (items,), such as lead times. Fractions and 0 are allowed.
            start: How many periods pass first, likewise. 0 begins with the coming period.

        >>> fit = fit_history([[0, 1, 0, 0], [4, 6, 5, 7]])
        >>> parts = fit.predict(horizon=1).mean() + fit.predict(horizon=2, start=1).mean()
        >>> (parts / fit.predict(horizon=3).mean()).round(6)
        array([1., 1.])
        """
        times = {}
        for name, value in ("horizon", horizon), ("start", start):
            times[name] = time = as_amounts(name, value, (len(self),))
            require(name, time, time <= _LONGEST_HORIZON, f"be at most {_LONGEST_HORIZON:,}")
        return Demand(self._forecaster.demand(**times), np.arange(len(self)))

    @float64
    def sample(self, periods: int = 1, draws: int = 1000, seed: int = 0) -> Array:
        """Whole paths of demand, (draws, items, periods). Different items' are independent.

        >>> fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).sample(periods=8, draws=500).shape
        (500, 2, 8)
        """
        require_positive("periods", periods, whole=True)
        require_positive("draws", draws, whole=True)
        if not isinstance(seed, numbers.Integral) or seed < 0:
            raise InputError(
                f"seed must be a whole number, 0 or more, not {seed!r}", argument="seed"
            )
        if (cells := int(draws) * int(periods) * len(self)) > _MOST_DRAWN:
            problem = f"draws x items x periods must be at most {_MOST_DRAWN:,}, but is {cells:,}"
            raise InputError(problem, argument="draws")
        drawn = self._current().paths(np.arange(len(self)), periods, draws, seed, common=False)
        return drawn.astype(np.int64, order="C")

    @float64
    def update(
        self,
        new_units: ArrayLike,
        *,
        drivers: Mapping[str, ArrayLike] | None = None,
        sold_out: ArrayLike | None = None,
    ) -> Self:
        """A fit that has also seen the periods that followed. What the items share is kept.

        Args:
            new_units: (items, periods), or (items,) for one period; NaN where not observed.
            drivers: Values from the first new period on, in place of those that were planned.
            sold_out: Of the shape of `new_units`.

        >>> fit = fit_history([[0, 1, 0, 0], [4, 6, 5, 7]])
        >>> fit.update([3, 0]).predict().mean() > fit.predict().mean()
        array([ True, False])
        """
        forecaster = self._current()
        require_order(
            self.items, {"new_units": new_units, "drivers": drivers, "sold_out": sold_out}
        )
        one_period = np.ndim(new_units) == 1
        sales = as_panel(
            np.asanyarray(new_units)[:, None] if one_period else new_units, may_be_blank=True
        )
        if len(sales) != len(self):
            problem = (
                f"new_units must have a row for each of {len(self):,} items, not {len(sales):,}"
            )
            raise InputError(problem, argument="new_units")
        flags = as_sold_out(sold_out, sales.shape[:1] if one_period else sales.shape)
        table, one_offs, largest = without_one_offs(sales, self._largest)
        flags = _censor(table, flags)
        effects = forecaster.effects.replanned(as_driver_tables(drivers, *table.shape))
        table[:, effects.shut(table, forecaster.sellers())] = np.nan
        forecaster, (log_likelihood, lost) = forecaster._replace(effects=effects).after(
            table, flags
        )
        return self.replace(
            log_likelihood=self.log_likelihood + log_likelihood.sum(),
            one_offs=np.union1d(self.one_offs, one_offs),
            lost_sales=self.lost_sales + lost,
            _periods=self._periods + table.shape[1],
            _sold=self._sold + np.nansum(sales),
            _largest=largest,
            _forecaster=forecaster,
        )

    def behaviours(self) -> dict[str, Array]:
        """The kinds of item that were found, as columns with one row for each kind.

        >>> list(fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).behaviours())
        ['share_of_items', 'units_per_period', 'chance_of_a_sale', 'variance_over_mean', ...]
        """
        return self._forecaster.behaviours()

    def effects(self) -> dict[str, Array]:
        """The factors on demand of the calendar and the drivers, as columns with a row a level.

        `factor` is the median item's, and eight items in ten lie between `low` and `high`.

        >>> promo = np.arange(40) % 4 == 0
        >>> table = fit_history(np.tile(3 + 6 * promo, (20, 1)), drivers={"promo": promo}).effects()
        >>> table["effect"], table["level"], table["factor"].round(1)
        (['promo'], ['on'], array([3.]))
        """
        return account.effect_table(getattr(self._forecaster, "effects", None), len(self))

    def summary(self) -> str:
        """A readable account of what was learned.

        >>> print(fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).summary())
        Kinds of item in a history of 2 items x 4 periods:
        ...
        """
        lines = [
            f"Kinds of item in a history of {len(self):,} items x {self._periods:,} periods:",
            *account.describe_kinds(self.behaviours(), int(self._periods)),
        ]
        if self._steadiness == 1:
            lines.append("The catalogue shows no clear sign of lumps or drift beyond chance.")
        if isinstance(self._forecaster, Forecaster):
            effects = account.describe_effects(self._forecaster.effects, len(self))
            lines += ["What moves demand:", *effects] if effects else []
        if lost := self.lost_sales.sum():
            share = lost / (lost + self._sold)
            lines.append(f"Sell-outs lost about {lost:,.0f} units, {share:.1%} of demand.")
        if len(self.one_offs):
            lines.append(f"Freak orders cut down, at most one an item: {len(self.one_offs):,}.")
        if not self.converged:
            lines.append("The fit did not converge: raise max_iterations.")
        return "\n".join(lines)

    @float64
    def _paths(self, items: Array, periods: int, draws: int, seed: int) -> Array:
        """As `sample`, in float32, with evenly spread random numbers that all items share."""
        return self._current().paths(items, periods, draws, seed, common=True)

    def _labelled(self, codes: Sequence[str]) -> Self:
        return self.replace(items=np.array([str(code) for code in codes], object))

    def _current(self) -> Forecaster:
        if isinstance(self._forecaster, version_1.Forecaster):
            self._forecaster.refuse()
        return self._forecaster

    def __len__(self) -> int:
        return self._forecaster.size

    def __repr__(self) -> str:
        return (
            f"HistoryFit(items={len(self)}, periods={self._periods}, "
            f"log_likelihood={self.log_likelihood:.1f}, converged={self.converged})"
        )


@float64
def fit_history(
    sales: ArrayLike,
    *,
    dates: ArrayLike | None = None,
    attributes: Mapping[str, ArrayLike] | None = None,
    drivers: Mapping[str, ArrayLike] | None = None,
    sold_out: ArrayLike | None = None,
    max_iterations: int = 300,
) -> HistoryFit:
    """Learn from a catalogue what moves its demand, and how its items drift and sell in lumps.

    Args:
        sales: (items, periods) units sold, oldest period first: whole numbers, or NaN where an
            item was not observed. An item never observed is predicted as a new one. Or the result
            of `read_sales`, or a labelled pandas or polars frame, which brings its own dates.
        dates: The first day of each period, evenly spaced.
        attributes: (items,) labels or numbers by name, such as a department.
        drivers: (items, dates) or (dates,) numbers or labels by name, such as a promotion flag, a
            price or an event. NaN is unknown, and "" is no label. Entries past the last period of
            sales are what is planned; beyond them a driver takes its usual value.
        sold_out: (items, periods) flags: demand was at least the sales.
        max_iterations: The most rounds that learning may take.

    >>> import eb_jax as eb
    >>> nan = float("nan")
    >>> sales = [[5, 4, 6, 5, 4, 6], [5, 6, 0, 0, 0, 0], [nan, nan, nan, nan, 1, 0]]
    >>> demand = eb.fit_history(sales).predict(horizon=1)
    >>> eb.newsvendor(demand, revenue=1.0, cost=0.6).quantity
    array([4, 0, 0])
    """
    require_positive("max_iterations", max_iterations, whole=True)
    table, one_offs, largest = without_one_offs(as_panel(sales))
    items, periods = table.shape
    calendar, groups = as_calendar(dates, periods), as_attributes(attributes, items)
    tables = as_driver_tables(drivers, items, periods)
    flags = _censor(table, as_sold_out(sold_out, table.shape))
    if np.isnan(table).all():
        raise InputError("sales has no period that was observed with stock", argument="sold_out")
    closed = closed_days(table) if calendar and calendar.days == 1 else np.zeros(periods, bool)
    known = list(read_drivers(tables, ~np.isnan(table) | closed))
    table[:, closed] = np.nan
    flags = None if flags is None else flags & ~closed
    forecaster, steady, converged = learn(
        table, flags, calendar, closed, known, groups, max_iterations
    )
    if not converged:
        warnings.warn(
            f"the history model had not settled in {max_iterations} rounds; raise max_iterations",
            ConvergenceWarning,
            stacklevel=4,
        )
    end = np.flatnonzero(~np.isnan(table).all(axis=0))[-1] + 1
    first, last = slice(max(end - CHECKED_PERIODS, 0)), slice(max(end - CHECKED_PERIODS, 0), None)

    def cut(*index: Array | slice) -> tuple[Array, Array | None]:
        return table[index], None if flags is None else flags[index]

    forecaster, earlier = forecaster.after(*cut(slice(None), first))
    chosen = sample_items(table)
    chosen = chosen[:: 1 + len(chosen) // CHECKED_ITEMS]
    observed, expected = frequencies(forecaster.take(chosen), *cut(chosen, slice(first.stop, end)))
    forecaster, later = forecaster.after(*cut(slice(None), last))
    log_likelihood, lost = earlier + later
    return HistoryFit(
        converged=np.bool_(converged),
        log_likelihood=log_likelihood.sum(),
        one_offs=one_offs,
        observed_frequencies=observed,
        expected_frequencies=expected,
        lost_sales=lost,
        items=None,
        _periods=np.int64(periods),
        _sold=np.nansum(table, dtype=float),
        _largest=largest,
        _steadiness=np.float64(steady),
        _forecaster=forecaster,
    )


def _censor(table: Array, sold_out: Array | None) -> Array | None:
    """The flags, in the table's shape. A shelf that was empty throughout was not observed."""
    if sold_out is None:
        return None
    sold_out = sold_out.reshape(table.shape) & ~np.isnan(table)
    table[sold_out & (table == 0)] = np.nan
    return sold_out
