"""What to order now, for stock that is reordered, arrives late and keeps its leftovers.

`replenish` checks the `terms`, and `chunks` draws paths of demand (`forecasts`) for a few items at
a time. Later orders are taken to follow `rule`, which `future` works out on those paths. A `shelf`
then prices any order for today by a `rollout`, `search` finds the cheapest, `decide` explains it,
and `cash` cuts it to a budget. `purchase` goes further for a buyer: `sourcing` chooses among
offers, `timing` turns days into whole steps, and `minimums` meets each supplier's minimum.

Words used throughout:
    path, draw: One simulated future of an item's demand.
    position: Stock on hand and on order, less backorders.
    level: The position that the rule orders up to.
    cap: The most that the rule orders at once.
    span: The number of positions over which packs and a minimum spread a new order's stock.
    top-up: An order that costs nothing to place.
    lot: An order that has an order cost, and so should last for several reviews.
    gap: How far the position must fall below the level for a lot to be ordered.
    charge: What ordering in lots costs a review on average, beyond topping up.
    close call: An order that more paths might well change.
"""
