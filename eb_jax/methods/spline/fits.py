"""Predictions from a fitted distribution of counts.

The mean is from Robbins (1956), "An empirical Bayes approach to statistics".
"""

import functools
from typing import Annotated

import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats
from eb_jax.core.audience import arg, item_name
from eb_jax.core.batching import bucket, map_chunks, take, widen
from eb_jax.core.checks import as_counts, require_positive
from eb_jax.core.derivatives import not_differentiable
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, float64, is_traced, namespace
from eb_jax.core.records import static
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.cases import Cases
from eb_jax.methods.result import Fit
from eb_jax.methods.spline.basis import spline, tail_start
from eb_jax.methods.spline.demand import (
    Question,
    SeriesDemand,
    SeriesLaw,
    mend,
    sum_series,
)

_SERIES_CELLS = 2**13


class SplineFit(Fit, kw_only=True):
    """Each item's demand is Poisson at the rate given by Robbins' formula.

    Attributes:
        knots: (m,) where the cubic pieces meet; the log-probability is linear past the last.
        coefficients: (m + 1,) scaled curvatures, then the slope of the tail.
        log_normaliser: What makes the probabilities sum to 1.
        mean_count: The mean of the counts, and of the fitted distribution.
    """

    knots: Annotated[Floats, "*batch knots"]
    coefficients: Annotated[Floats, "*batch knots+1"]
    log_normaliser: Annotated[Floats, "*batch"]
    mean_count: Annotated[Floats, "*batch"]

    @float64
    def marginal(self, counts: Annotated[ArrayLike, "*items"]) -> Annotated[Floats, "*items"]:
        """The fitted P[count = k] for each k of `counts`; a batch adds a leading axis.

        >>> import eb_jax as eb
        >>> fit = eb.fit([0, 1, 2, 3, 6], weights=[50, 25, 13, 9, 3], method="spline_plugin")
        >>> fit.marginal([0, 1, 2]).round(2)
        array([0.5 , 0.25, 0.14])
        """
        cases, index = self._cases(counts, None, 1.0)
        fits = take(self._as_batch(), cases.instance)
        log_chances = spline(cases.counts, fits.knots, fits.coefficients) - fits.log_normaliser
        return namespace(log_chances).exp(log_chances)[index]

    def _rates(self, cases: Cases) -> Mixture:
        xp, fits, counts = namespace(self, cases), self._for(cases), cases.counts
        # In the tail the spline's rise is its slope: a difference of two values would lose digits.
        near = xp.minimum(counts, tail_start(fits.knots))
        here, above = (spline(x, fits.knots, fits.coefficients) for x in (near, near + 1))
        expected = xp.where(
            cases.exposure > 0, (counts + 1) * xp.exp(above - here), fits.mean_count
        )
        rates = xp.where(_comparable(cases, fits), expected / fits.exposure, np.nan)[:, None]
        return Mixture(np.ones(rates.shape), rates, np.zeros(rates.shape))

    def _for(self, cases: Cases) -> "SplineFit":
        """Each case's fit, once it is known that the fit can speak about it."""
        fits = take(self, namespace(self, cases).asarray(cases.instance))
        comparable = _comparable(cases, fits)
        if not is_traced(comparable) and not comparable.all():
            at = comparable.argmin()
            raise InputError(
                f"the spline describes only counts at the exposure it was fitted on, "
                f"{fits.exposure[at]:g}, but found {cases.exposure[at]:g}; {use_a_prior()}",
                argument="exposure",
            )
        return fits


def _comparable(cases: Cases, fits: SplineFit) -> Array:
    return (cases.exposure == 0) | (abs(cases.exposure - fits.exposure) <= 1e-12 * fits.exposure)


class FullSplineFit(SplineFit, kw_only=True):
    """Each item's demand is the paper's series, mended or replaced where it is no distribution."""

    reach: int = static()  # no tail starts later; under jit this sizes the series

    @float64
    def series(
        self,
        counts: Annotated[ArrayLike, "*items"],
        size: int,
        horizon: Annotated[ArrayLike, "*#items"] = 1.0,
    ) -> Annotated[Floats, "*items size"]:
        """The series as it stands, negative values included, at demands below `size`.

        Returns:
            (items, size), or (instances, items, size) for a batch; NaN where it diverges.

        >>> import eb_jax as eb
        >>> fit = eb.fit([0, 1, 2, 3, 6], weights=[50, 25, 13, 9, 3], method="spline_full")
        >>> fit.series([1], size=4).round(2)
        array([[0.31, 0.41, 0.17, 0.07]])
        """
        require_positive("size", size, whole=True)
        cases, index = self._cases(as_counts("counts", counts), None, horizon)
        xp, batch = namespace(self, cases), self._as_batch()
        questions, in_tail, diverges = batch._questions(cases)
        kernel = functools.partial(sum_series, reach=batch._reach(), size=size)
        head = map_chunks(kernel, questions, width=batch._width())
        rows = np.arange(len(head))
        closed = _negative_binomials(batch._rates(cases).over(cases.horizon), cases, in_tail)
        tail = closed.pmf(rows.repeat(size), np.tile(np.arange(size), rows.size))
        values = xp.where(in_tail[:, None], tail.reshape(head.shape), head)
        return xp.where(diverges[:, None], np.nan, values)[index]

    def _demand(self, cases: Cases, index: Array) -> Demand:
        problem = "spline_full's predictions are not differentiable"
        self, cases = not_differentiable((self, cases), problem)
        xp, plugin = namespace(self, cases), self._rates(cases).over(cases.horizon)
        questions, in_tail, diverges = self._questions(cases)
        exact, summed = in_tail & ~diverges, ~in_tail & ~diverges
        chosen = entry = np.arange(len(summed))
        if not is_traced(summed):  # the first row is always summed, so that no table is empty
            wanted = summed | (chosen == 0)
            chosen, entry = chosen[wanted], wanted.cumsum() - 1
        kernel = functools.partial(mend, reach=self._reach())
        table = map_chunks(kernel, *take((questions, plugin.mean()), chosen), width=self._width())
        beyond = 1 - table.cdf
        law = SeriesLaw(
            closed=_negative_binomials(plugin, cases, exact),
            tabulated=summed & table.usable[entry],
            entry=entry,
            cdf=table.cdf,
            sales=beyond.cumsum(axis=1) - beyond,
            valid=exact | (summed & table.valid[entry]),
            diverges=diverges,
            negative_mass=xp.where(summed, table.negative_mass[entry], xp.where(exact, 0, np.inf)),
        )
        demand = SeriesDemand(law, index)
        if not is_traced(law) and not law.valid.all():
            first = f" (first: {item_name(demand.valid.argmin())})"
            law.warn_of_faults(np.bincount(index.ravel(), minlength=len(summed)), first)
        return demand

    def _questions(self, cases: Cases) -> tuple[Question, Array, Array]:
        """Each case's series, whether its count is in the tail, and whether it diverges."""
        xp, fits, new = namespace(self, cases), self._for(cases), cases.exposure == 0
        horizon, start = cases.horizon / fits.exposure, tail_start(fits.knots)
        counts = xp.minimum(cases.counts, start)
        divisor = xp.where(new, fits.log_normaliser, spline(counts, fits.knots, fits.coefficients))
        questions = Question(fits.knots, fits.coefficients, counts, new - horizon, horizon, divisor)
        converges = xp.exp(fits.coefficients[:, -1]) * abs(questions.centre) < 1
        return questions, counts == start, ~(converges & _comparable(cases, fits))

    def _reach(self) -> int:
        if is_traced(self.knots):
            return max(self.reach, 32)
        return bucket(int(tail_start(self.knots).max()), 32, 4)

    def _width(self) -> int:
        return widen(max(1, _SERIES_CELLS // self._reach()))


def _negative_binomials(plugin: Mixture, cases: Cases, where: Array) -> Mixture:
    """In the geometric tail the series is the negative binomial with Robbins' mean."""
    return plugin.replace(dispersions=(where / (cases.counts + 1))[:, None])


def use_a_prior() -> str:
    return f"{arg('method', 'smooth')} and {arg('method', 'npmle')} take any exposures"
