"""The paper's splines, in coordinates where the linear right tail needs no constraint.

A cubic spline that is linear beyond its last knot is fixed, up to a constant, by its second
derivative at 0 and at the other knots, and by the slope of that tail. These are the coefficients.
"""

from eb_jax.core.precision import Array, namespace

LAST_DEFAULT_KNOT = 512
_FIRST_DEFAULT_REACH = 6


def default_knots(largest_count: Array, number: int) -> Array:
    """(..., number) knots that end at the largest count, evenly spaced in log(1 + count)."""
    xp = namespace(largest_count)
    last = xp.clip(largest_count, _FIRST_DEFAULT_REACH, LAST_DEFAULT_KNOT)[..., None]
    inner = xp.expm1(xp.log1p(last) * xp.arange(1, number) / number)
    return xp.concatenate([inner, last], axis=-1)


def tail_start(knots: Array) -> Array:
    """The first count of the geometric tail."""
    return namespace(knots).ceil(knots[..., -1])


def features(counts: Array, knots: Array) -> Array:
    """The basis at `counts` (...), for `knots` (..., m), as (..., m + 1).

    The first m functions vanish in the tail, and their second derivatives are hats on the knots,
    scaled so that Poisson counts have coefficients near -1. The last is linear.
    """
    xp = namespace(counts, knots)
    nodes = xp.concatenate([xp.zeros_like(knots[..., :1]), knots], axis=-1)
    ahead = xp.maximum(nodes - counts[..., None], 0.0)
    ramps = xp.diff(ahead * ahead * ahead) / (6 * xp.diff(nodes))
    hats = xp.diff(ramps, prepend=0.0) / (1 + nodes[..., :-1])
    return xp.concatenate([hats, (counts - tail_start(knots))[..., None]], axis=-1)


def spline(counts: Array, knots: Array, coefficients: Array) -> Array:
    """The log-probability of `counts`, up to a constant."""
    return (features(counts, knots) * coefficients).sum(axis=-1)
