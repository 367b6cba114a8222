"""Learn the model's three layers in turn: the effects, the filter's kinds, and the network."""

import numpy as np

from eb_jax.core.attributes import Attribute
from eb_jax.core.precision import Array
from eb_jax.history import kinds, tracking
from eb_jax.history.calendar import Calendar
from eb_jax.history.drivers import Driver
from eb_jax.history.effects import learn_effects
from eb_jax.history.examples import draw_examples
from eb_jax.history.filtering import Periods
from eb_jax.history.forecaster import Forecaster
from eb_jax.history.network import idle_network
from eb_jax.history.steadiness import gamma_mixture, steadiness
from eb_jax.history.terms import rows
from eb_jax.history.training import train

_SAMPLE_CELLS = 2**21
_FEWEST_SAMPLED, _MOST_SAMPLED = 256, 2**14
_LONGEST_REACH = 28
_SEASON_REACH = 13


def sample_items(sales: Array) -> Array:
    """Rows to learn from: all that were ever observed, or a seeded sample of a bounded size."""
    observed = np.flatnonzero(~np.isnan(sales).all(axis=1))
    size = np.clip(_SAMPLE_CELLS // sales.shape[1], _FEWEST_SAMPLED, _MOST_SAMPLED)
    if len(observed) <= size:
        return observed
    return np.sort(np.random.default_rng(0).choice(observed, size, replace=False))


def learn(
    sales: Array,
    sold_out: Array | None,
    calendar: Calendar | None,
    closed: Array,
    drivers: list[tuple[Driver, Array]],
    attributes: list[Attribute],
    max_iterations: int,
) -> tuple[Forecaster, float, bool]:
    """A forecaster that has yet to see the sales; their `steadiness`; and whether all settled."""
    chosen = sample_items(sales)
    effects, factors, settled = learn_effects(
        sales, sold_out, calendar, closed, drivers, attributes, chosen
    )
    end = np.flatnonzero(~np.isnan(sales).all(axis=0))[-1] + 1
    flags = None if sold_out is None else sold_out[chosen].T
    table = Periods(sales[chosen].T, factors, flags).cut(slice(end))
    steady = steadiness(table)
    tried = kinds.drifting_kinds(table.sales / table.factor)
    if steady:
        tried = kinds.steadied(tried, gamma_mixture(table), steady)
    tried = kinds.completed(tried)
    longest = _LONGEST_REACH if calendar is None or calendar.days == 1 else _SEASON_REACH
    network = idle_network(int(np.clip(end // 3, 2, longest)))
    if steady < 1:
        typical = np.broadcast_to(rows(effects.typical, chosen), chosen.shape)
        examples, cells = draw_examples(tried, table, typical, network.reach)
        network, finished = train(examples, cells, network.reach, 1 - steady, max_iterations)
        settled &= finished
    return Forecaster(effects, tried, network, tracking.blank(tried, len(sales))), steady, settled
