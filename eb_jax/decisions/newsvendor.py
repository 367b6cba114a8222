"""The newsvendor with a fixed cost, and what any quantities would earn."""

from typing import Annotated

import numpy as np

from eb_jax.core.arrays import ArrayLike, Floats
from eb_jax.core.checks import Shape, as_amounts, as_counts, require, require_per_item
from eb_jax.core.errors import InputError
from eb_jax.core.precision import Array, float64, is_traced, namespace
from eb_jax.decisions.budget import Budget
from eb_jax.decisions.plans import Plan as Plan
from eb_jax.decisions.plans import best_plan, outcome
from eb_jax.decisions.prices import Prices, TopUpPrices
from eb_jax.distributions.demand import Demand

_MAX_QUANTITY = 2**53


@float64
def newsvendor(
    demand: Demand,
    revenue: Annotated[ArrayLike, "#items"],
    cost: Annotated[ArrayLike, "#items"],
    fixed_cost: Annotated[ArrayLike, "#items"] = 0.0,
    *,
    budget: float | None = None,
    min_service: Annotated[ArrayLike, "#items"] | None = None,
    on_hand: Annotated[ArrayLike, "#items"] | None = None,
    order_budget: float | None = None,
    order_cost: Annotated[ArrayLike, "#items"] | None = None,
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
    least = None if floor is None else demand._lowest_level(floor, upper=False).quantity
    if order_cost is None:
        plan = best_plan(demand, prices, ideal, least, limit)
    else:
        held = np.zeros((), int) if held is None else held
        top_up = TopUpPrices(*prices, as_amounts("order_cost", order_cost, demand.shape), held)
        plan = best_plan(demand, top_up, ideal, least, limit)
    if held is None:
        return plan
    return plan.replace(order=namespace(plan, held).maximum(plan.quantity - held, 0).astype(int))


@float64
def evaluate(
    quantity: Annotated[ArrayLike, "#items"],
    demand: Demand,
    revenue: Annotated[ArrayLike, "#items"],
    cost: Annotated[ArrayLike, "#items"],
    fixed_cost: Annotated[ArrayLike, "#items"] = 0.0,
) -> Plan:
    """What given quantities, one number or one per item, are expected to earn under any demand.

    With demand from an `Oracle`, this is the paper's measure of a method.

    >>> import eb_jax as eb
    >>> truth = eb.fit([8], method=eb.Oracle(eb.DiscretePrior([3.0], [1.0]))).predict([8])
    >>> eb.evaluate([7], truth, revenue=1.0, cost=0.6).expected_profit.round(2)
    array([-1.22])
    """
    prices = Prices.checked(revenue, cost, fixed_cost, _shape_of(demand))
    return outcome(demand, prices, _as_quantity(quantity, demand.shape))


@float64
def realised_profit(
    quantity: Annotated[ArrayLike, "#items"],
    demand: Annotated[ArrayLike, "*batch items"],
    revenue: Annotated[ArrayLike, "#items"],
    cost: Annotated[ArrayLike, "#items"],
    fixed_cost: Annotated[ArrayLike, "#items"] = 0.0,
) -> Annotated[Floats, "*batch items"]:
    """What each item earned once its `demand`, an array of counts, was known.

    >>> realised_profit([0, 2, 5], demand=[4, 3, 1], revenue=1.0, cost=0.5, fixed_cost=0.25)
    array([ 0.  ,  0.75, -1.75])
    """
    demand = as_counts("demand", demand)
    quantity = _as_quantity(quantity, demand.shape)
    prices = Prices.checked(revenue, cost, fixed_cost, demand.shape)
    return prices.profit(quantity, namespace(quantity, demand).minimum(quantity, demand))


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
    budget: float | None, order_budget: float | None, on_hand: Array | None, shape: Shape
) -> Budget | None:
    if order_budget is None:
        if budget is None:
            return None
        limit = Budget.checked("budget", budget)
    elif budget is not None:
        raise InputError("give budget or order_budget, not both", argument="order_budget")
    elif on_hand is None:
        raise InputError("order_budget needs on_hand, the units held", argument="order_budget")
    else:
        limit = Budget.checked("order_budget", order_budget, free=on_hand)
    if len(shape) != 1:
        problem = f"{limit.name} is for one list of items, but demand has shape {shape}"
        raise InputError(problem, argument=limit.name)
    return limit
