"""Learn the model's layers in turn: effects and the catalogue, the filter's rates, the network."""

import numpy as np

from eb_jax.core.attributes import Attribute
from eb_jax.core.precision import Array
from eb_jax.history.data.closures import Trade
from eb_jax.history.data.drivers import Driver
from eb_jax.history.data.panel import launched, observed_periods
from eb_jax.history.data.terms import rows
from eb_jax.history.effects.learning import learn_effects
from eb_jax.history.effects.passes import SalesTable
from eb_jax.history.filter import tracking
from eb_jax.history.filter.dynamics import first_guess, steadied
from eb_jax.history.filter.estimation import estimate
from eb_jax.history.filter.steadiness import gamma_mixture, steadiness
from eb_jax.history.forecaster import NO_CHANGES, Forecaster
from eb_jax.history.hyperparameters import HYPER
from eb_jax.history.network.examples import draw_examples
from eb_jax.history.network.network import idle_network
from eb_jax.history.network.training import train

_SAMPLE_CELLS = 2**20
_FEWEST_SAMPLED, _MOST_SAMPLED = 256, 2**13


def sample_items(sales: Array) -> Array:
    """Rows to learn from: all that were ever observed, or a seeded sample of a bounded size."""
    observed = np.flatnonzero(~np.isnan(sales).all(axis=1))
    size = np.clip(_SAMPLE_CELLS // sales.shape[1], _FEWEST_SAMPLED, _MOST_SAMPLED)
    if len(observed) <= size:
        return observed
    return np.sort(np.random.default_rng(0).choice(observed, size, replace=False))


def _span(sales: Array) -> int:
    """The length of a (periods, items) table, cut down if most items began to sell of late.

    The network's far steps would else be learned only from items that had yet to sell.
    """
    ages = launched(sales.T).sum(axis=1)
    usual = np.quantile(ages[ages > 0], 0.75) if ages.any() else len(sales)
    return min(len(sales), int(1.5 * usual))


def learn(
    sales: Array,
    sold_out: Array | None,
    trade: Trade | None,
    drivers: list[tuple[Driver, Array]],
    attributes: list[Attribute],
    chosen: Array,
    max_iterations: int,
) -> tuple[Forecaster, float, bool]:
    """A forecaster that has yet to see the sales; their `steadiness`; and whether all settled."""
    panel = SalesTable(sales, sold_out, [attribute.groups for attribute in attributes])
    effects, course, extra, settled = learn_effects(panel, trade, drivers, attributes, chosen)
    end, terms = observed_periods(sales), effects.terms(np.arange(sales.shape[1]))
    table = effects.table(terms, sales, sold_out, chosen, extra).cut(slice(end))
    steady = steadiness(table)
    exposure = np.sum(table.factor * (table.sales >= 0), axis=0, dtype=float)
    dynamics = first_guess(np.nansum(table.sales, axis=0, dtype=float) / (exposure + 1e-30))
    if steady < 1:
        dynamics = estimate(dynamics, table)
    if steady > 0:
        dynamics = steadied(dynamics, gamma_mixture(table), steady)
    longest = HYPER.reach[trade is None or trade.calendar.days == 1]
    span = _span(table.sales)
    network = idle_network(int(np.clip(span // 3, 2, longest)))
    if steady < 1:
        typical = np.broadcast_to(rows(effects.typical, chosen), chosen.shape)
        examples = draw_examples(dynamics, table, typical, network.reach)
        network, finished = train(examples, span, network.reach, 1 - steady, max_iterations)
        settled &= finished
    state = tracking.blank(dynamics, len(sales))
    return Forecaster(effects, course, dynamics, network, state, NO_CHANGES), steady, settled
