"""A prior that is known rather than learned."""

import dataclasses
from collections.abc import Sequence

import jax

from eb_jax.core.batching import take
from eb_jax.core.errors import InputError
from eb_jax.core.histogram import Histogram
from eb_jax.core.precision import namespace
from eb_jax.distributions.priors import Prior
from eb_jax.methods.protocol import Method, log_likelihood
from eb_jax.methods.result import Fit


@dataclasses.dataclass(frozen=True)
class Oracle(Method):
    """Predict from a known `prior`: the best that any method could do with these counts.

    >>> import eb_jax as eb
    >>> known = eb.Oracle(eb.DiscretePrior([0.5, 6.0], [0.7, 0.3]))
    >>> eb.fit([0, 3, 9], method=known).predict([0, 3, 9]).mean().round(2)
    array([0.51, 4.63, 6.  ])
    """

    prior: Prior

    _takes_sold_out = True

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior) or self.prior.components().weights.ndim != 1:
            raise InputError("prior must be one DiscretePrior or GammaMixture", argument="prior")

    def _fit_batch(self, data: Histogram) -> Fit:
        total = log_likelihood(take(self.prior, None), data)
        xp = namespace(total)
        priors = jax.tree.map(lambda x: xp.broadcast_to(x, (len(total), len(x))), self.prior)
        return Fit(prior=priors, log_likelihood=total, converged=xp.isfinite(total))


def _around(_: None, priors: Sequence[Prior]) -> Oracle:
    oracle = object.__new__(Oracle)  # JAX's placeholders would fail the check
    vars(oracle)["prior"] = priors[0]
    return oracle


# As a pytree, an oracle shows when its prior is being traced or differentiated.
jax.tree_util.register_pytree_node(Oracle, lambda oracle: ([oracle.prior], None), _around)
