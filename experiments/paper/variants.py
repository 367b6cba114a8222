"""Two methods that the paper studies, kept out of the library since they lose money."""

import dataclasses
from typing import Self

import numpy as np

import eb_jax as eb
from eb_jax.core.histogram import Histogram
from eb_jax.distributions.law import Law, Level
from eb_jax.distributions.mixture import Mixture
from eb_jax.methods.cases import Cases
from eb_jax.methods.spline.fits import FullSplineFit

_LEVELS = 64


class _SignedLaw(Law):
    """Tables of shape (rows, levels) from probabilities that may be negative."""

    cdf: np.ndarray  # the highest partial sum so far, which first passes q where the sums do
    sales: np.ndarray

    @classmethod
    def of(cls, signed: np.ndarray) -> Self:
        sums = np.nan_to_num(signed).cumsum(axis=1)
        cdf = np.maximum.accumulate(sums, axis=1)
        cdf[:, -1] = np.inf
        return cls(cdf.clip(0, 1), (1 - sums).cumsum(axis=1) - (1 - sums))

    def mean(self) -> np.ndarray:
        return (1 - self.cdf).sum(axis=1)

    def pmf(self, rows: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.diff(self.cdf, prepend=0, append=1)[rows, k.clip(max=_LEVELS)]

    def at(self, rows: np.ndarray, k: np.ndarray) -> Level:
        cell = rows, k.clip(max=_LEVELS - 1).astype(int)
        return Level(k.astype(float), self.cdf[cell], 1 - self.cdf[cell], self.sales[cell])

    def invert(self, rows: np.ndarray, q: np.ndarray, upper: bool) -> Level:
        return self.at(rows, (self.cdf[rows] < (1 - q if upper else q)[:, None]).sum(axis=1))


class _RawSeriesFit(FullSplineFit, kw_only=True):
    def _demand(self, cases: Cases, index: np.ndarray) -> eb.Demand:
        signed = self.series(np.arange(cases.counts.max() + 1), _LEVELS)
        return eb.Demand(_SignedLaw.of(signed[cases.instance, cases.counts]), index)


class RawSeries(eb.Method):
    """The paper's full f-modelling as printed: the newsvendor rule on the series, never mended."""

    _traceable = False  # its law is a NumPy table

    def _fit_batch(self, data: Histogram) -> eb.Fit:
        return _RawSeriesFit.unchecked(**vars(eb.Spline(full=True)._fit_batch(data)))


class _PluginFit(eb.Fit, kw_only=True):
    def _rates(self, cases: Cases) -> Mixture:
        means = super()._rates(cases).mean()[:, None]
        return Mixture(np.ones(means.shape), means, np.zeros(means.shape))


@dataclasses.dataclass(frozen=True)
class OraclePlugin(eb.Oracle):
    """Poisson at the true posterior mean: what the plug-in method tends to with many items."""

    def _fit_batch(self, data: Histogram) -> eb.Fit:
        return _PluginFit.unchecked(**vars(super()._fit_batch(data)))
