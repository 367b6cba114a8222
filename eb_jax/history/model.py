"""A fitted history: predict from it, bring it up to date, and see what it learned.

For item i in period t,

    demand[i, t] ~ negative binomial, with mean level[i, t] * exp(common[t] + effects[i, t])
    effects[i, t] = sum over terms j of x[j, i, t] * (beta[j] + category's + item's departure)
    common[t] = the catalogue's level[t] + shock[t]

The terms are the calendar's cycles, holidays, drivers and one trend (`effects/`). The catalogue's
level is a random walk with heavy tails (`catalogue/`). An item's level drifts, jumps, ends and
comes back, at rates that the catalogue shares (`filter/`). A small network corrects the filter's
forecast for each step ahead (`network/`). The constants are in `hyperparameters.py`.
"""

from typing import Annotated, Self

import numpy as np

from eb_jax.core.arrays import ArrayLike, Columns, Floats, Ints, Named
from eb_jax.core.attributes import as_sold_out, named_columns
from eb_jax.core.checks import as_amounts, require, require_positive, require_seed
from eb_jax.core.errors import InputError
from eb_jax.core.labels import require_order
from eb_jax.core.precision import Array, float64
from eb_jax.core.storage import Saved
from eb_jax.distributions.demand import Demand
from eb_jax.history import changes, summary
from eb_jax.history.data.panel import as_panel, censored, without_one_offs
from eb_jax.history.data.reading_drivers import as_driver_tables
from eb_jax.history.forecaster import Forecaster

_LONGEST_HORIZON = 100_000
_MOST_DRAWN = 2**30
_CHANGES_TOLD = 5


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

    converged: np.bool_
    log_likelihood: np.float64
    one_offs: Annotated[Ints, "some_items"]
    observed_frequencies: Annotated[Floats, "11"]
    expected_frequencies: Annotated[Floats, "11"]
    lost_sales: Annotated[Floats, "items"]
    items: Annotated[np.ndarray, "items"] | None
    _periods: Array
    _sold: Array | None
    _largest: Array | None
    _steadiness: Array
    _forecaster: Forecaster

    @float64
    def predict(
        self, horizon: Annotated[ArrayLike, "#items"] = 1, start: Annotated[ArrayLike, "#items"] = 0
    ) -> Demand:
        """The distribution of each item's total demand over `horizon` periods.

        Args:
            horizon: One number or (items,), such as lead times. Fractions and 0 are allowed.
            start: How many periods pass first, likewise. 0 begins with the coming period.

        >>> import eb_jax as eb
        >>> fit = eb.fit_history([[0, 1, 0, 0], [4, 6, 5, 7]])
        >>> parts = fit.predict(horizon=1).mean() + fit.predict(horizon=2, start=1).mean()
        >>> (parts / fit.predict(horizon=3).mean()).round(6)
        array([1., 1.])
        """
        require_order(self.items, {"horizon": horizon, "start": start})
        times = {}
        for name, value in ("horizon", horizon), ("start", start):
            times[name] = time = as_amounts(name, value, (len(self),))
            require(name, time, time <= _LONGEST_HORIZON, f"be at most {_LONGEST_HORIZON:,}")
        return Demand(self._forecaster.demand(**times), np.arange(len(self)))

    @float64
    def sample(
        self, periods: int = 1, draws: int = 1000, seed: int = 0
    ) -> Annotated[Ints, "draws items periods"]:
        """Whole paths of demand, (draws, items, periods). Items share the catalogue's shocks.

        >>> import eb_jax as eb
        >>> eb.fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).sample(periods=8, draws=500).shape
        (500, 2, 8)
        """
        require_positive("periods", periods, whole=True)
        require_positive("draws", draws, whole=True)
        require_seed(seed)
        if (cells := int(draws) * int(periods) * len(self)) > _MOST_DRAWN:
            problem = f"draws x items x periods must be at most {_MOST_DRAWN:,}, but is {cells:,}"
            raise InputError(problem, argument="draws")
        drawn = self._forecaster.paths(np.arange(len(self)), periods, draws, seed, common=False)
        return drawn.astype(np.int64, order="C")

    @float64
    def update(
        self,
        new_units: Annotated[ArrayLike, "items *periods"],
        *,
        drivers: Named | None = None,
        sold_out: Annotated[ArrayLike, "items *periods"] | None = None,
    ) -> Self:
        """A fit that has also seen the periods that followed. What the items share is kept.

        Args:
            new_units: (items, periods), or (items,) for one period; NaN where not observed. Or
                labelled sales, as for `fit_history`; see docs/python/frames.md.
            drivers: Values from the first new period on, in place of those that were planned.
                With one period, a driver that differs by item may be (items,).
            sold_out: Of the shape of `new_units`.

        >>> import eb_jax as eb
        >>> fit = eb.fit_history([[0, 1, 0, 0], [4, 6, 5, 7]])
        >>> fit.update([3, 0]).predict().mean() > fit.predict().mean()
        array([ True, False])
        """
        forecaster = self._forecaster
        given = named_columns("drivers", drivers)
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
        flags = censored(table, flags)
        for name in given.keys() & forecaster.effects.by_item() if one_period else ():
            if np.shape(given[name]) == (len(self),):
                given[name] = np.asanyarray(given[name])[:, None]
        effects = forecaster.effects.replanned(as_driver_tables(given, *table.shape))
        effects, closed = effects.recording(table)
        table[:, closed] = np.nan
        flags = None if flags is None else flags & ~closed
        forecaster, (log_likelihood, lost) = forecaster._replace(effects=effects).updated(
            table, flags
        )
        return self.replace(
            log_likelihood=self.log_likelihood + log_likelihood.sum(),
            one_offs=np.union1d(self.one_offs, one_offs),
            lost_sales=self.lost_sales + lost,
            _periods=self._periods + table.shape[1],
            _sold=(self._sold or 0.0) + np.nansum(sales),
            _largest=largest,
            _forecaster=forecaster,
        )

    def behaviours(self) -> Columns:
        """The kinds of item that were found, as columns with one row for each kind.

        >>> import eb_jax as eb
        >>> list(eb.fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).behaviours())
        ['share_of_items', 'units_per_period', 'chance_of_a_sale', 'variance_over_mean', ...]
        """
        return self._forecaster.behaviours()

    def effects(self) -> Columns:
        """The factors on demand of the calendar and the drivers, as columns with a row a level.

        `factor` is the median item's, and eight items in ten lie between `low` and `high`.

        >>> import eb_jax as eb
        >>> promo = np.arange(40) % 4 == 0
        >>> fit = eb.fit_history(np.tile(3 + 6 * promo, (20, 1)), drivers={"promo": promo})
        >>> table = fit.effects()
        >>> table["effect"], table["level"], table["factor"].round(1)
        (['promo'], ['on'], array([3.]))
        """
        return summary.effect_table(self._forecaster.effects, len(self))

    def changes(self) -> Columns:
        """The changes in demand that were found, as columns with a row for each, oldest first.

        `item` is a code or a position, and None for the whole catalogue. `period` is the first of
        the new level: a date, or without dates a position. `what` is "jump", "launch", "end" or
        "return". `before` and `after` are units a period, averaged over seasons and drivers.

        >>> import eb_jax as eb
        >>> table = eb.fit_history([[40] * 12 + [6] * 8, [9] * 20]).changes()
        >>> table["item"], table["period"], table["what"], table["before"].round()
        ([0], array([12]), ['jump'], array([40.]))
        """
        found = changes.find_changes(self._forecaster)
        return changes.table(found, self._forecaster.effects.calendar, self.items)

    def _notes(self) -> list[str | None]:
        """For each item, its last change in words, if that is still news."""
        when = self._forecaster.effects.calendar, self._forecaster.effects.now
        news = changes.news(changes.find_changes(self._forecaster), *when)
        told = dict(zip(news.item.tolist(), changes.in_words(news, *when), strict=True))
        return [told.get(item) for item in range(len(self))]

    def _news(self, most: int) -> list[str]:
        """The catalogue's last jumps, and then the items whose news is of the most units."""
        when = self._forecaster.effects.calendar, self._forecaster.effects.now
        found = changes.find_changes(self._forecaster)
        whole = found.item == changes.CATALOGUE
        jumps = changes.in_words(found.take(np.flatnonzero(whole)[-most:]), *when)
        news = changes.news(found.take(~whole), *when)
        largest = news.take(np.argsort(-np.abs(news.after - news.before), kind="stable")[:most])
        names = [f"item {at}" if self.items is None else self.items[at] for at in largest.item]
        lines = [f"all items together {phrase}" for phrase in jumps]
        lines += map("{} {}".format, names, changes.in_words(largest, *when))
        more = len(news.item) - len(names)
        return lines + [f"{more:,} more item{'s' * (more > 1)} changed"] * (more > 0)

    def summary(self) -> str:
        """A readable account of what was learned.

        >>> import eb_jax as eb
        >>> print(eb.fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).summary())
        Kinds of item in a history of 2 items x 4 periods:
        ...
        """
        lines = [
            f"Kinds of item in a history of {len(self):,} items x {self._periods:,} periods:",
            *summary.describe_kinds(self.behaviours(), int(self._periods)),
        ]
        return "\n".join(lines + self._findings())

    def _findings(self) -> list[str]:
        """The part of the summary that a planner can act on."""
        lines = []
        if self._steadiness == 1:
            lines.append("The catalogue shows no clear sign of lumps or drift beyond chance.")
        if effects := summary.describe_effects(self._forecaster.effects, len(self)):
            lines += ["What moves demand:", *effects]
        if told := self._news(_CHANGES_TOLD):
            lines += ["What changed:", *(f"  {line}." for line in told)]
        if lost := self.lost_sales.sum():
            share = lost / (lost + self._sold)
            lines.append(f"Sell-outs lost about {lost:,.0f} units, {share:.1%} of demand.")
        if len(self.one_offs):
            lines.append(f"Freak orders cut down, at most one an item: {len(self.one_offs):,}.")
        if not self.converged:
            lines.append("The fit did not converge: raise max_iterations.")
        return lines

    @float64
    def _paths(self, items: Array, periods: int, draws: int, seed: int) -> Array:
        """As `sample`, in float32, with evenly spread random numbers that all items share."""
        return self._forecaster.paths(items, periods, draws, seed, common=True)

    def __len__(self) -> int:
        return self._forecaster.size

    def __repr__(self) -> str:
        return (
            f"HistoryFit(items={len(self)}, periods={self._periods}, "
            f"log_likelihood={self.log_likelihood:.1f}, converged={self.converged})"
        )
