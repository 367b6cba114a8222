"""Fit a table of period-by-period sales, and predict from it."""

import warnings

import numpy as np

from eb_jax.core.checks import as_amounts, require, require_positive
from eb_jax.core.errors import ConvergenceWarning
from eb_jax.core.precision import Array, ArrayLike, float64
from eb_jax.core.storage import Saved
from eb_jax.distributions.demand import Demand
from eb_jax.history import account
from eb_jax.history.filtering import follow
from eb_jax.history.kinds import Kinds, constrain
from eb_jax.history.learning import learn, sample_items
from eb_jax.history.outlook import Outlook, total_demand
from eb_jax.history.panel import as_panel, without_one_offs
from eb_jax.history.restlessness import restlessness
from eb_jax.history.wander import learn_wander

_LONGEST_HORIZON = 100_000


class HistoryFit(Saved, kw_only=True):
    """What `fit_history` learned about a catalogue, and about each item in it.

    Attributes:
        converged: Whether the search for the shared settings settled.
        log_likelihood: The total, over observed cells, of predicting each from those before it.
        one_offs: The positions of items whose largest period was cut down as a freak order.
        observed_frequencies: (11,) how often 0, 1, ..., 10 or more units sold in the last periods.
        expected_frequencies: (11,) the same, as predicted one period ahead.
    """

    converged: Array
    log_likelihood: Array
    one_offs: Array
    observed_frequencies: Array
    expected_frequencies: Array
    _periods: Array
    _restlessness: Array
    _wander: Array
    _kinds: Kinds
    _outlook: Outlook

    @float64
    def predict(self, horizon: ArrayLike = 1) -> Demand:
        """The distribution of each item's total demand over the next `horizon` periods.

        Args:
            horizon: One number or (items,), such as lead times. Fractions and 0 are allowed.

        >>> fit = fit_history([[0, 1, 0, 0], [4, 6, 5, 7]])
        >>> ratio = fit.predict(horizon=[1, 3]).mean() / fit.predict().mean()
        >>> ratio.round(6)
        array([1., 3.])
        """
        items = len(self._outlook.weight)
        horizon = as_amounts("horizon", horizon, (items,))
        require("horizon", horizon, horizon <= _LONGEST_HORIZON, f"be at most {_LONGEST_HORIZON:,}")
        law = total_demand(self._outlook, self._kinds, horizon[..., None], self._wander)
        return Demand(law, np.arange(items))

    def behaviours(self) -> dict[str, Array]:
        """The kinds of item that were found, as columns with one row for each kind.

        >>> list(fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).behaviours())
        ['share_of_items', 'units_per_period', 'chance_of_a_sale', 'variance_over_mean', ...]
        """
        return account.behaviours(self._outlook, self._kinds.memory)

    def summary(self) -> str:
        """A readable account of what was learned.

        >>> print(fit_history([[0, 1, 0, 0], [4, 6, 5, 7]]).summary())
        Kinds of item in a history of 2 items x 4 periods:
        ...
        """
        items, periods = len(self._outlook.weight), int(self._periods)
        lines = [
            f"Kinds of item in a history of {items:,} items x {periods:,} periods:",
            *account.describe(self.behaviours(), periods),
        ]
        if self._restlessness == 0:
            lines.append("The catalogue shows no clear sign of lumps or drift beyond chance.")
        if (switching := self._kinds.switching) >= 0.001:
            lines.append(f"Each period, {switching:.1%} of items draw their kind afresh.")
        if len(self.one_offs):
            lines.append(f"Freak orders cut down, at most one an item: {len(self.one_offs):,}.")
        if not self.converged:
            lines.append("The fit did not converge: raise max_iterations.")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return (
            f"HistoryFit(items={len(self._outlook.weight)}, periods={self._periods}, "
            f"log_likelihood={self.log_likelihood:.1f}, converged={self.converged})"
        )


@float64
def fit_history(sales: ArrayLike, *, max_iterations: int = 300) -> HistoryFit:
    """Learn from a catalogue how its items drift, pause and sell in lumps.

    Args:
        sales: (items, periods) units demanded, oldest period first: whole numbers, or NaN where
            an item was not observed. An item never observed is predicted as a new one.
        max_iterations: The most steps that the search for the shared settings may take.

    >>> import eb_jax as eb
    >>> nan = float("nan")
    >>> sales = [[5, 4, 6, 5, 4, 6], [5, 6, 0, 0, 0, 0], [nan, nan, nan, nan, 1, 0]]
    >>> demand = eb.fit_history(sales).predict(horizon=1)
    >>> eb.newsvendor(demand, revenue=1.0, cost=0.6).quantity
    array([4, 0, 0])
    """
    require_positive("max_iterations", max_iterations, whole=True)
    table, one_offs = without_one_offs(as_panel(sales))
    sample = sample_items(table)
    unrest = restlessness(sample)
    free, converged = learn(sample, unrest, max_iterations)
    if not converged:
        warnings.warn(
            f"the history model had not settled after {max_iterations} steps; raise max_iterations",
            ConvergenceWarning,
            stacklevel=3,
        )
    outlook, log_likelihood = follow(free, table)
    observed, expected = account.frequencies(free, sample)
    return HistoryFit(
        converged=np.bool_(converged),
        log_likelihood=log_likelihood.sum(),
        one_offs=one_offs,
        observed_frequencies=observed,
        expected_frequencies=expected,
        _periods=np.int64(table.shape[1]),
        _restlessness=np.float64(unrest),
        _wander=np.float64(unrest and unrest * learn_wander(free, sample)),
        _kinds=constrain(free.astype(float)),
        _outlook=outlook,
    )
