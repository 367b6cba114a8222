"""The items being predicted, and posteriors for those that need more than a count."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from eb_jax.core.audience import arg
from eb_jax.core.batching import merge, pad, take
from eb_jax.core.errors import InputError
from eb_jax.core.loops import choose
from eb_jax.core.precision import Array, is_traced, namespace
from eb_jax.distributions.censoring import given_at_least
from eb_jax.distributions.mixture import Mixture


class Cases(NamedTuple):
    """The distinct cases among the items being predicted: flat arrays of one length.

    With attributes, exposure and horizon have been multiplied by each item's factor.
    """

    instance: Array
    counts: Array
    exposure: Array
    horizon: Array
    sold_out: Array | None = None
    factor_variance: Array | None = None  # the relative variance of the factor


def needs_a_prior(method: str, argument: str) -> InputError:
    """The refusal of `sold_out` or `attributes`."""
    problem = f"{method} cannot use {arg(argument)}; auto, smooth, npmle, gamma and bayes can"
    return InputError(problem, argument=argument)


def own_rates(cases: Cases) -> Mixture:
    """A point at count / exposure for each case; at 0 for an item never observed."""
    xp = namespace(cases)
    rates = (cases.counts / xp.where(cases.exposure > 0, cases.exposure, 1.0))[:, None]
    return Mixture(np.ones(rates.shape), rates, np.zeros(rates.shape))


def refined(plain: Mixture, priors: Mixture, cases: Cases) -> Mixture:
    """`plain` posteriors, redone for the cases that sold out or whose factor is uncertain."""
    xp = namespace(plain, priors, cases)
    possible = xp.asarray(priors.mean())[cases.instance] > 0
    if (factor_variance := cases.factor_variance) is not None:
        priors = take(priors, cases.instance).widened(factor_variance[:, None])
        cases = cases._replace(instance=np.arange(len(cases.counts)))
        plain = _where(
            possible & (factor_variance > 0), lambda *at: priors.given(*at)[0], plain, cases
        )
    if cases.sold_out is None:
        return plain
    chosen = possible & (cases.sold_out > 0)
    return _where(chosen, lambda *at: given_at_least(priors, *at), plain, cases)


def _where(chosen: Array, update: Callable[..., Mixture], rest: Mixture, cases: Cases) -> Mixture:
    if is_traced(chosen, rest):
        new = update(*cases[:3])
        width = max(new.means.shape[1], rest.means.shape[1])
        return choose(chosen, *jax.tree.map(lambda part: pad(part, width), (new, rest)))
    if not chosen.any():
        return rest
    parts = [update(*take(cases[:3], chosen)), take(rest, ~chosen)]
    return merge(parts, [np.flatnonzero(chosen), np.flatnonzero(~chosen)])
