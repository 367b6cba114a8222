"""The paper's series for next demand given a count, summed without truncation.

With G the generating function of the counts, and h the horizon over the exposure, the series is

    P[demand = k | count = s] = C(s + k, k) h^k D[s + k] / f(s),

where D holds the Taylor coefficients of G about -h. If f is geometric with ratio r from some count
on, (1 - r x) G(x) is a polynomial. Horner's rule moves that to -h, and dividing by 1 - r x again
sums the infinite tail in closed form. No factorial is formed.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from eb_jax.core.precision import Array, is_traced, namespace


def paper_series(marginal: np.ndarray, count: int, size: int) -> np.ndarray:
    """P[demand = k | count] for k < size, when the horizon equals the exposure.

    Args:
        marginal: P[count = 0], ..., P[count = n], continued by the ratio of the last two. An
            object array of fractions gives exact results.
        count: At most n.

    >>> from fractions import Fraction
    >>> paper_series(np.array([Fraction(1, 2), Fraction(1, 4)]), count=0, size=2).tolist()
    [Fraction(2, 3), Fraction(2, 9)]
    """
    ratio, one = marginal[-1] / marginal[-2], marginal[-1] / marginal[-1]
    numerator = marginal - ratio * np.concatenate([marginal[:1] * 0, marginal[:-1]])
    taylor = expand(numerator, ratio, -one)
    degree = len(marginal) - 1
    return terms(taylor, degree, ratio / (1 + ratio), count, one, size) / marginal[count]


def expand(numerator: Array, ratio: Any, centre: Any) -> Array:
    """Taylor coefficients about `centre` of a polynomial over 1 - ratio * x, as many as it has."""
    xp = namespace(numerator)

    def horner(shifted: Array, coefficient: Any) -> Array:
        return centre * shifted + xp.concatenate([xp.asarray([coefficient]), shifted[:-1]])

    def divide(done: Array, coefficient: Any) -> Array:
        latest = (coefficient + ratio * done[-1]) / (1 - ratio * centre)
        return xp.concatenate([done[1:], xp.asarray([latest])])

    return _fold(divide, _fold(horner, numerator[::-1]))


def terms(taylor: Array, degree: Any, decay: Any, count: Any, horizon: Any, size: int) -> Array:
    """C(count + k, k) horizon^k D[count + k] for k < size; D falls by `decay` beyond `degree`."""
    xp = namespace(taylor)
    k = np.arange(size)
    growth = xp.where(count + k > degree, decay * horizon, horizon) * (count + k) / k.clip(1)
    return xp.cumprod(xp.where(k > 0, growth, 1)) * taylor[xp.minimum(count + k, degree)]


def _fold(step: Callable[[Array, Any], Array], values: Array) -> Array:
    """Feed `values` to `step` in turn, from a state of zeros; in plain Python for exact numbers."""
    state = 0 * values
    if is_traced(values):
        return jax.lax.scan(lambda state, value: (step(state, value), None), state, values)[0]
    for value in values:
        state = step(state, value)
    return state
