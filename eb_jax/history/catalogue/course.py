"""The catalogue's level and shocks: as they were, and as they are expected to go on."""

from typing import NamedTuple, Self

import numpy as np

from eb_jax.core.precision import Array
from eb_jax.history.catalogue.decomposition import (
    SHOCK,
    STEP,
    Decomposition,
    Index,
    state_equations,
)
from eb_jax.history.catalogue.regression import Errors, LeastSquares, student_variance
from eb_jax.history.forecast.outlook import Common
from eb_jax.history.hyperparameters import HYPER

_WINDOW = 32  # periods that an update looks at again
_SMALLEST_JUMP = 0.15  # in logs, that is worth telling
_ROUNDS = 8
_SHARPNESS = 5  # of the turn from doubt to belief, so that one odd week counts for little
_USUAL = 30  # times the periods that confirm a step: a year of weeks, or half a year of days
_LARGEST_VARIANCE = 0.5
_WINSOR = 4.0  # scales: a lockdown in the past does not widen every interval


class Course(NamedTuple):
    """In logs, net of the effects. Arrays cover all the periods that have been seen.

    Attributes:
        evidence: Of the index.
        level: As now believed.
        path: The level with its shock, as the items' filters met it.
        confirmation: How many periods must bear out a jump of the level.
        scales: (2,) of the shocks and the steps, and `variances` their recent mean squares.
        doubt: The variance of the next period's forecast, less its shock.
    """

    evidence: Index
    level: Array
    path: Array
    confirmation: float
    scales: Array
    variances: Array
    doubt: float

    @classmethod
    def of(cls, fit: Decomposition, index: Index, confirmation: float) -> Self:
        """With a level of 0 in the last period."""
        periods, scales = len(index.units), fit.scales[:2]
        squares = fit.errors.square[: 2 * fit.periods].reshape(2, -1)[:, :periods]
        weight = 0.5 ** (np.arange(periods)[::-1] / max(periods / 3, 12))
        level = fit.level[:periods] - fit.level[periods - 1]
        path = level + fit.shock[:periods]
        return cls(
            evidence=Index(index.units, index.exposure * np.exp(fit.index[:periods] - path)),
            level=level,
            path=path,
            confirmation=confirmation,
            scales=scales,
            variances=np.minimum(squares, (_WINSOR * scales[:, None]) ** 2) @ weight / weight.sum(),
            doubt=fit.doubt(),
        )

    def log_factor(self, periods: Array) -> Array:
        """(periods, 1), of the mean where they are still to come."""
        known = periods < len(self.path)
        ahead = self.level[-1] - self._unconfirmed()[0] + self.variances[SHOCK] / 2
        return np.where(known, self.path[periods * known], ahead).astype(np.float32)[:, None]

    def spread(self, steps: Array) -> Common:
        """At steps ahead, counted from 1."""
        lasting = self.doubt + self._unconfirmed()[1] + self.variances[STEP] * (steps - 1)
        lasting = _LARGEST_VARIANCE * np.tanh(lasting / _LARGEST_VARIANCE)
        return Common(lasting, np.full(steps.shape, min(self.variances[SHOCK], _LARGEST_VARIANCE)))

    def jumps(self) -> tuple[Array, Array, Array]:
        """The periods in which the level jumped, and its value before and after each."""
        steps = np.diff(self.level, prepend=self.level[0])
        large = np.sign(steps) * (np.abs(steps) > _WINSOR * self.scales[STEP])
        # A fall that takes a few periods is one jump.
        first, last = (np.flatnonzero((large != 0) & (large != np.roll(large, x))) for x in (1, -1))
        before, after = self.level[first - 1], self.level[last]
        kept = (np.abs(after - before) > _SMALLEST_JUMP) & (first <= len(steps) - self.confirmation)
        return first[kept], before[kept], after[kept]

    def _unconfirmed(self) -> tuple[float, float]:
        """The mean and variance of how much of the level's last steps will prove to be shocks.

        A step back to where the level has mostly been, as after a lockdown, is believed sooner:
        by half at first sight, and wholly at the second.
        """
        steps = np.diff(self.level[-_WINDOW:])[::-1]
        age = np.arange(1, len(steps) + 1) / self.confirmation
        chance = np.exp(-(age**_SHARPNESS))
        unusual = self.level[-1] - np.median(self.level[-round(_USUAL * self.confirmation) :])
        doubted = np.median([(chance * (age < 0.6)) @ steps / 2, unusual, chance @ steps])
        return doubted, np.sqrt(chance * (1 - chance)).dot(steps) ** 2

    def after(self, units: float, expected: float) -> Self:
        """One period on, in which these weighted units sold and so many were expected."""
        forecast = float(self.log_factor(np.array([len(self.path)]))[0, 0])
        index = Index(*map(np.append, self.evidence, (units, expected / np.exp(forecast))))
        recent, level = Index(*(x[-_WINDOW:] for x in index)), np.r_[self.level, self.level[-1]]
        periods = len(recent.units)
        fitted = np.r_[self.path, forecast + np.log((units + 1) / (expected + 1))][-periods:]
        matrix = state_equations(periods).toarray()
        # Each surprise starts with room to be a shock, and room to be a step.
        shocks, steps = fitted - level[-periods:], np.diff(fitted, prepend=fitted[0])
        square = np.r_[shocks**2 / 2, steps**2]
        for _ in range(_ROUNDS):
            variance = student_variance(square, self.scales.repeat(periods), HYPER.level_tails)
            solution = LeastSquares(recent.equations(matrix, fitted), variance)
            level[-periods:], shocks = solution.states()
            fitted, square = level[-periods:] + shocks, Errors.of(solution).square
        path = np.r_[self.path, fitted[-1]]
        return self._replace(evidence=index, level=level, path=path)
