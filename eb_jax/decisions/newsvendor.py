"""The newsvendor with a fixed cost, and what any quantities would earn."""

import jax
import numpy as np

from eb_jax.core.checks import Shape, as_amounts, as_counts, require, require_per_item
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, ArrayLike, float64, is_traced, namespace
from eb_jax.core.records import Record
from eb_jax.decisions.budget import Budget, within_budget
from eb_jax.decisions.prices import AnyPrices, Prices, TopUpPrices
from eb_jax.distributions.demand import Demand
from eb_jax.distributions.law import Level

_MAX_QUANTITY = 2**53


class Plan(Record):
    """What to stock and what to expect.

    The first five have one value per item, and the rest are totals. Those from `order` on are
    None unless `newsvendor` was given the argument that they answer.

    Attributes:
        quantity: Units to stock.
        expected_profit: After the cost of the units and, if any are stocked, the fixed cost.
        service_level: The chance that the stock covers all of the item's demand.
        fill_rate: Expected sales over expected demand; 1 where no demand is expected.
        order: With `on_hand` or `order_cost`: the units to buy, `max(quantity - on_hand, 0)`.
        spend: With a budget: how much of it the plan uses.
        upper_bound: With a budget: no plan within the limits has more total expected profit.
        service_cost: With `min_service`: the expected profit given up to meet it.
    """

    quantity: Array
    expected_profit: Array
    service_level: Array
    fill_rate: Array
    order: Array | None = None
    spend: Array | None = None
    upper_bound: Array | None = None
    service_cost: Array | None = None

    def table(self) -> dict[str, Array]:
        """Columns with one value an item, ready for `pandas.DataFrame` or `polars.DataFrame`."""
        names = ("quantity", "expected_profit", "service_level", "fill_rate", "order")
        return {name: vars(self)[name] for name in names if vars(self)[name] is not None}

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(self.quantity, np.ndarray | np.generic):
            return "Plan(traced)"
        return (
            f"Plan(shape={self.quantity.shape}, stocked={np.count_nonzero(self.quantity):,}, "
            f"units={self.quantity.sum():,}, expected_profit={self.expected_profit.sum():,.2f})"
        )


@float64
def newsvendor(
    demand: Demand,
    revenue: ArrayLike,
    cost: ArrayLike,
    fixed_cost: ArrayLike = 0.0,
    *,
    budget: float | None = None,
    min_service: ArrayLike | None = None,
    on_hand: ArrayLike | None = None,
    order_budget: float | None = None,
    order_cost: ArrayLike | None = None,
) -> Plan:
    """The quantity of each item that earns the most expected profit.

    An item is stocked only where that profit, after the fixed cost, is strictly positive, or
    where `min_service` requires it.

    Args:
        demand: From `predict`.
        revenue: Earned for each unit sold. Like both costs, one number or one per item.
        cost: Paid for each unit stocked, sold or not.
        fixed_cost: Paid once for an item that is stocked at all.
        budget: The most that `cost * quantity` may add up to. Not under `jit`.
        min_service: A floor, from 0 to below 1, on service levels: one number or one per item.
        on_hand: Units already held, one number or one per item. Adds `order` to the plan.
        order_budget: In place of `budget`, the most that `cost * order` may add up to.
        order_cost: Paid once for an item of which anything is ordered. Giving it, even as 0, makes
            the stock on hand sunk: it stays on the shelf and costs nothing more. `quantity`, profit
            and service are then those of that stock and the order together.

    >>> import eb_jax as eb
    >>> demand = eb.fit([0, 1, 8], method="naive").predict([0, 1, 8])
    >>> eb.newsvendor(demand, revenue=1.0, cost=0.6, fixed_cost=0.2).quantity
    array([0, 0, 7])
    >>> plan = eb.newsvendor(demand, 1.0, 0.5, budget=3.0, min_service=[0, 0.7, 0], on_hand=2)
    >>> plan.quantity, plan.order, float(plan.spend)
    (array([0, 1, 5]), array([0, 0, 3]), 3.0)
    >>> eb.newsvendor(demand, 10.0, 3.0, on_hand=[3, 0, 3], order_cost=8.0).order
    array([0, 0, 6])
    >>> plan, list(plan.table())
    (Plan(shape=(3,), stocked=2, units=6, expected_profit=...), ['quantity', ..., 'order'])
    """
    prices = Prices.checked(revenue, cost, fixed_cost, _shape_of(demand))
    held = None if on_hand is None else _as_quantity(on_hand, demand.shape, "on_hand")
    floor = None if min_service is None else _as_floor(min_service, demand.shape)
    limit = _as_budget(budget, order_budget, held, demand.shape)
    if limit is not None and is_traced(demand, prices, held, floor, limit.amount, order_cost):
        problem = f"{limit.name} cannot be used under jit or vmap, and is not differentiable"
        raise InputError(problem, argument=limit.name)
    ideal = demand._lowest_level(prices.break_even_chance(), upper=True)
    if order_cost is not None:
        held = np.zeros((), int) if held is None else held
        top_up = TopUpPrices(*prices, as_amounts("order_cost", order_cost, demand.shape), held)
        plan = _topped_up(demand, top_up, ideal, floor, limit)
    elif limit is not None:
        plan = _budgeted(demand, prices, ideal, floor, limit, np.zeros(()))
    else:
        plan = _unlimited(demand, prices, ideal)
        if floor is not None:
            plan = _raised(plan, demand, prices, ideal, floor)
    if held is None:
        return plan
    return plan.replace(order=namespace(plan, held).maximum(plan.quantity - held, 0).astype(int))


@float64
def evaluate(
    quantity: ArrayLike,
    demand: Demand,
    revenue: ArrayLike,
    cost: ArrayLike,
    fixed_cost: ArrayLike = 0.0,
) -> Plan:
    """What given quantities, one number or one per item, are expected to earn under any demand.

    With demand from an `Oracle`, this is the paper's measure of a method.

    >>> import eb_jax as eb
    >>> truth = eb.fit([8], method=eb.Oracle(eb.DiscretePrior([3.0], [1.0]))).predict([8])
    >>> eb.evaluate([7], truth, revenue=1.0, cost=0.6).expected_profit.round(2)
    array([-1.22])
    """
    prices = Prices.checked(revenue, cost, fixed_cost, _shape_of(demand))
    return _outcome(demand, prices, _as_quantity(quantity, demand.shape))


@float64
def realised_profit(
    quantity: ArrayLike,
    demand: ArrayLike,
    revenue: ArrayLike,
    cost: ArrayLike,
    fixed_cost: ArrayLike = 0.0,
) -> Array:
    """What each item earned once its `demand`, an array of counts, was known.

    >>> realised_profit([0, 2, 5], demand=[4, 3, 1], revenue=1.0, cost=0.5, fixed_cost=0.25)
    array([ 0.  ,  0.75, -1.75])
    """
    demand = as_counts("demand", demand)
    quantity = _as_quantity(quantity, demand.shape)
    prices = Prices.checked(revenue, cost, fixed_cost, demand.shape)
    return prices.profit(quantity, namespace(quantity, demand).minimum(quantity, demand))


def _unlimited(demand: Demand, prices: Prices, ideal: Level) -> Plan:
    """Each item at `ideal`, its best level if stocked at all, or else not stocked."""
    xp = namespace(demand, prices)
    profit = prices.profit(ideal.quantity, ideal.sales)
    stocked = profit > 0
    return Plan(
        # First, so that its temporaries are gone before the other results take memory.
        fill_rate=_fill_rate(ideal.sales * stocked, demand),
        quantity=ideal.quantity.astype(int) * stocked,
        expected_profit=xp.maximum(profit, 0.0),
        service_level=xp.where(stocked, ideal.cdf, demand._chance_of_none()),
    )


def _raised(plan: Plan, demand: Demand, prices: Prices, ideal: Level, floor: Array) -> Plan:
    """An item that must be stocked pays its fixed cost anyway, so it gets at least `ideal`."""
    xp = namespace(plan, floor)
    least = demand._lowest_level(floor, upper=False).quantity
    quantity = xp.where(least > 0, xp.maximum(least, ideal.quantity), plan.quantity)
    raised = _outcome(demand, prices, quantity.astype(int))
    lost = xp.where(quantity == plan.quantity, 0.0, plan.expected_profit - raised.expected_profit)
    return raised.replace(service_cost=xp.maximum(lost, 0.0).sum(axis=-1 if lost.ndim else None))


def _topped_up(
    demand: Demand, prices: TopUpPrices, ideal: Level, floor: Array | None, budget: Budget | None
) -> Plan:
    """Each item raised to `ideal`, or else left at the least that it must have."""
    if budget is not None:
        if budget.name == "budget":
            floors = "" if floor is None else " and meet the service floor"
            budget = budget._replace(commitment=f"cover the stock on hand{floors}")
        return _budgeted(demand, prices, ideal, floor, budget, prices.held)
    xp = namespace(demand, prices, floor)

    def best(least: Array) -> Plan:
        kept, raised = (
            _outcome(demand, prices, quantity.astype(int))
            for quantity in (least, xp.maximum(least, ideal.quantity))
        )
        pays = raised.expected_profit > kept.expected_profit
        return jax.tree.map(lambda a, b: xp.where(pays, a, b), raised, kept)

    free = best(prices.held)
    if floor is None:
        return free
    plan = best(xp.maximum(prices.held, demand._lowest_level(floor, upper=False).quantity))
    lost = xp.maximum(free.expected_profit - plan.expected_profit, 0.0)
    return plan.replace(service_cost=lost.sum(axis=-1 if lost.ndim else None))


def _budgeted(
    demand: Demand,
    prices: AnyPrices,
    ideal: Level,
    floor: Array | None,
    budget: Budget,
    kept: Array,
) -> Plan:
    """The best plan within the budget that stocks at least `kept`."""
    prices = type(prices)(*(np.broadcast_to(amounts, demand.shape) for amounts in prices))
    kept = kept + np.zeros(demand.shape)

    def best(least: Array) -> Plan:
        quantity, bound = within_budget(demand, prices, ideal, least, budget)
        plan = _outcome(demand, prices, quantity.astype(int))
        return plan.replace(
            spend=np.minimum(budget.spend(prices.cost, quantity), budget.amount),
            upper_bound=np.maximum(bound, plan.expected_profit.sum()),
        )

    if floor is None:
        return best(kept)
    least = np.maximum(demand._lowest_level(floor, upper=False).quantity, kept)
    plan = best(least)
    free = best(kept) if (least > kept).any() else plan
    lost = free.expected_profit.sum() - plan.expected_profit.sum()
    return plan.replace(service_cost=np.maximum(lost, 0.0))


def _outcome(demand: Demand, prices: AnyPrices, quantity: Array) -> Plan:
    level = demand._level(quantity)
    return Plan(
        quantity=level.quantity.astype(int),
        expected_profit=prices.profit(level.quantity, level.sales),
        service_level=level.cdf,
        fill_rate=_fill_rate(level.sales, demand),
    )


def _shape_of(demand: Demand) -> Shape:
    if not isinstance(demand, Demand):
        raise InputError(
            f"demand must be what predict returns, but found a {type(demand).__name__}; "
            "for demand that has already happened, use realised_profit",
            argument="demand",
        )
    return demand.shape


def _as_quantity(value: ArrayLike, shape: Shape, name: str = "quantity") -> Array:
    quantity = as_counts(name, value, _MAX_QUANTITY)
    require_per_item(name, quantity, shape)
    return quantity


def _as_floor(value: ArrayLike, shape: Shape) -> Array:
    floor = as_amounts("min_service", value, shape)
    rule = "be a chance below 1, such as 0.95 for 95%, since no stock covers every demand"
    require("min_service", floor, floor < 1, rule)
    return floor


def _as_budget(
    budget: ArrayLike, order_budget: ArrayLike, on_hand: Array | None, shape: Shape
) -> Budget | None:
    if order_budget is None:
        if budget is None:
            return None
        name, value, free = "budget", budget, np.zeros(())
    elif budget is not None:
        raise InputError("give budget or order_budget, not both", argument="order_budget")
    elif on_hand is None:
        raise InputError("order_budget needs on_hand, the units held", argument="order_budget")
    else:
        name, value, free = "order_budget", order_budget, on_hand
    amount = as_amounts(name, value)
    if amount.ndim:
        raise InputError(f"{name} must be one number, for all the items together", argument=name)
    if len(shape) != 1:
        problem = f"{name} is for one list of items, but demand has shape {shape}"
        raise InputError(problem, argument=name)
    return Budget(name, amount, free)


def _fill_rate(sales: Array, demand: Demand) -> Array:
    xp, mean = namespace(sales, demand), demand.mean()
    none = mean == 0
    mean += none
    return xp.minimum((sales + none) / mean, 1.0)
