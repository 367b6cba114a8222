"""The spline's settings, and its fit to a batch of histograms."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from eb_jax.core.batching import bucket, lanes_for, map_chunks, take
from eb_jax.core.checks import as_amounts, require_setting
from eb_jax.core.devices import accelerator_shapes
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import Histogram
from eb_jax.core.loops import in_groups
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.methods.protocol import Method, staged, without_blanks
from eb_jax.methods.result import Fit
from eb_jax.methods.spline.basis import LAST_DEFAULT_KNOT, default_knots, features, tail_start
from eb_jax.methods.spline.fits import FullSplineFit, SplineFit, use_a_prior

_MOST_KNOTS = 32
_LAST_KNOT = 100_000
_LAST_KNOT_OF_SERIES = 2048  # the series costs the square of this for each distinct count
_CELLS_A_CALL = 2**11
_CELLS = 64, 512, 4096, 2**15, 2**18  # the sizes of kernel, of which the last holds any knot


@dataclasses.dataclass(frozen=True)
class Spline(Method):
    """The paper's f-modelling: log P[count] is a cubic spline with a linear right tail.

    All items must share one exposure.

    Args:
        knots: Their increasing positions, the last being where the tail starts; or how many to
            space evenly in log(1 + count), up to the largest count (at least 6, at most 512).
        full: Predict with the paper's series, not with a Poisson at Robbins' rate.

    >>> import eb_jax as eb
    >>> counts, items = [0, 1, 2, 3, 4, 6, 9], [40, 25, 14, 9, 6, 4, 2]
    >>> fit = eb.fit(counts, weights=items, method=eb.Spline(knots=[2, 5, 9]))
    >>> fit.predict([0, 2, 9]).mean().round(2)
    array([0.62, 1.74, 6.11])
    """

    knots: int | Sequence[float] = 3
    full: bool = False

    _has_prior = False
    _differentiable = False

    def __post_init__(self) -> None:
        is_flag = isinstance(self.full, bool | np.bool_)
        require_setting("full", self.full, is_flag, "be True or False")
        last = _LAST_KNOT_OF_SERIES if self.full else _LAST_KNOT
        object.__setattr__(self, "knots", _checked_knots(self.knots, last))

    @property
    def name(self) -> str:
        return "spline_full" if self.full else "spline_plugin"

    @property
    def _bulk(self) -> int:
        return 4 if self.full else 1

    def _fit_batch(self, data: Histogram) -> Fit:
        default = isinstance(self.knots, int)
        reach = LAST_DEFAULT_KNOT if default else math.ceil(np.max(self.knots))
        return self._fit(data, reach=reach)

    def _prepare(self, data: Histogram) -> Fit:
        data, start = self._latest_tail(data)
        return self._fit(data, reach=bucket(int(np.asarray(start)), 32, 4))

    def _finish(self, data: Histogram, prepared: Fit) -> Fit:
        return prepared

    @staged
    def _latest_tail(self, data: Histogram) -> tuple[Histogram, Array]:
        return without_blanks(data), tail_start(self._knots(data)).max()

    def _knots(self, data: Histogram) -> Array:
        if isinstance(self.knots, int):
            return default_knots(data.counts.max(axis=1), self.knots)
        xp = namespace(data)
        return xp.tile(xp.array(self.knots), (len(data.counts), 1))

    @staged
    def _fit(self, data: Histogram, *, reach: int) -> Fit:
        xp, items = namespace(data), data.weights.sum(axis=1)
        shared = ((data.exposure == data.exposure[:, :1]) | (data.weights == 0)).all(axis=1)
        if xp is np and not shared.all():
            raise InputError(
                f"{self.name} needs one exposure for all items, but they differ; {use_a_prior()}",
                argument="exposure",
            )
        knots = self._knots(data)
        # Counts reach the solver only through these means, so its shape ignores their number.
        shares = xp.where(shared, 1 / items, np.nan)[:, None] * data.weights
        observed = xp.einsum("ir,irf->if", shares, features(data.counts, knots[:, None]))
        mean_count = (shares * data.counts).sum(axis=1)
        solution = _solve_by_size((knots, observed, mean_count), reach)
        per_item = (solution.coefficients * observed).sum(axis=1) - solution.log_normaliser
        kind = functools.partial(FullSplineFit, reach=reach) if self.full else SplineFit
        return kind(
            log_likelihood=items * xp.minimum(per_item, 0.0),
            converged=solution.converged,
            knots=knots,
            coefficients=solution.coefficients,
            log_normaliser=solution.log_normaliser,
            mean_count=mean_count,
        )

    def _advice(self, failed: Fit) -> str:
        return "knots about 1 apart can leave no maximum; use fewer, as in Spline(knots=2)"


def _solve_by_size(problems: tuple[Array, Array, Array], reach: int) -> Any:
    """An instance's own last knot picks its kernel, so its neighbours cannot change its fit."""
    from eb_jax.methods.spline.solver import solve  # predicting from a saved fit needs no jaxopt

    def solve_all(problems: tuple[Array, Array, Array], size: int) -> Any:
        kernel = functools.partial(solve, cells=size + 1)
        on_cpu = max(1, _CELLS_A_CALL // size)
        width = lanes_for(len(problems[0]), on_cpu) if accelerator_shapes() else on_cpu
        return map_chunks(kernel, *problems, width=width)

    if is_traced(problems):
        return solve_all(problems, max(reach, 2))
    sizes = np.searchsorted(_CELLS, tail_start(problems[0]))
    return in_groups(sizes, lambda size, group: solve_all(take(problems, group), _CELLS[size]))


def _checked_knots(knots: Any, last: int) -> int | tuple[float, ...]:
    """A hashable setting."""
    if isinstance(knots, numbers.Integral) and not isinstance(knots, bool):
        if 1 <= int(knots) <= _MOST_KNOTS:
            return int(knots)
    else:
        at = as_amounts("knots", knots)
        listed = at.ndim == 1 and 1 <= at.size <= _MOST_KNOTS
        if listed and np.all(np.diff(at, prepend=0) > 0) and at[-1] <= last:
            return tuple(at.tolist())
    raise InputError(
        f"knots must be a number of knots from 1 to {_MOST_KNOTS}, or that many increasing "
        f"positions above 0 and at most {last:,}, but found {knots!r:.200}",
        argument="knots",
    )
