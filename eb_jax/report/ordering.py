"""The pages of a purchase list and of a replay."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from eb_jax.core.precision import Array
from eb_jax.report.axes import finish, percent
from eb_jax.report.charts import picture
from eb_jax.report.page import MAX_LISTED
from eb_jax.report.render import label_columns, rounded, rows_of, write_page
from eb_jax.studies.replay.result import Replay
from eb_jax.tables.sales import Sales

_HIGHLIGHTED = 8
_FORECAST = ["at_stake", "lead_time", "expected_demand", "stockout_risk", "service_level"]
_FORECAST += ["reorder_point", "order_up_to", "excess"]


def write_orders(
    path: str | os.PathLike[str],
    columns: Mapping[str, Array],
    sales: Sales,
    terms: Mapping[str, Any],
    *,
    planned: Array,
    notes: Sequence[str | None],
    news: Sequence[str],
    suppliers: Sequence[Mapping[str, Any]] | None,
    converged: bool,
    remarks: Sequence[str],
) -> None:
    """Write the page for a purchase list's `columns`, decided under `terms`."""
    status, order = columns["status"], columns["order"]
    # Without a buying price, excess stock is ranked by what it costs to hold.
    worth = columns["excess"] * terms.get("cost", terms["holding_cost"])
    listed = np.sort(np.lexsort((-worth, -columns["at_stake"], order == 0))[:MAX_LISTED])

    def leading(kind: str, by: Array) -> dict[str, Any]:
        every = np.flatnonzero(status == kind)
        first = every[np.argsort(-by[every], kind="stable")[:_HIGHLIGHTED]]
        rows = rows_of({**columns, "item": sales.items, "worth": worth}, first)
        return {"count": every.size, "rows": rows, "worth": worth[every].sum()}

    table: dict[str, list[Any]] = {"status": status[listed].tolist()}
    for name in ("order", "order_value", "on_hand", "on_order", *_FORECAST):
        if name in columns and (name != "on_order" or columns[name].any()):
            there = np.isfinite(columns[name]) & (planned | (name not in _FORECAST))
            values = rounded(np.where(there, columns[name], 0))
            table[name] = np.ma.masked_array(values, ~there)[listed].tolist()
    if "supplier" in columns:
        table["supplier"] = [name or "" for name in columns["supplier"][listed]]
    history = None if sales.period is None else sales.units
    write_page(
        path,
        "orders",
        title="What to order",
        remarks=remarks,
        news=news,
        suppliers=suppliers,
        converged=converged,
        items=len(sales),
        period=sales.period or "period",
        periods=sales.periods,
        terms=terms,
        ordered=np.count_nonzero(order),
        units=order.sum(),
        spend=columns["order_value"].sum() if "cost" in terms else None,
        saving=columns["saving"].sum(),
        unplanned=np.count_nonzero(status == "not planned"),
        urgent=leading("urgent", columns["at_stake"]),
        excess=leading("excess", worth),
        excess_units=columns["excess"][status == "excess"].sum(),
        table=table
        | label_columns(listed, len(sales), history, sales.items.tolist(), notes, sales._kept),
    )


def write_replay(path: str | os.PathLike[str], result: Replay, remarks: Sequence[str]) -> None:
    """Write the page for a replay."""
    table = result.table()
    matched = result.stock_at(table["fill_rate"][0])
    write_page(
        path,
        "replay",
        title="What would it have saved?",
        remarks=remarks,
        result=result,
        hindsight=result._in_hindsight(),
        rows=rows_of(table | {"matched": matched}, range(len(result.policies))),
        chart=picture(stock_against_service, result),
    )


def stock_against_service(result: Replay, ax: Axes) -> None:
    """Each policy's stock at each fill rate, with a ring at the settings that were asked for."""
    curve, table = result.curve(), result.table()
    own = curve["policy"] == result.policies[0]
    most = 1.25 * max(curve["stock"][own].max(), table["stock"].max(), 1)
    least = min(curve["fill_rate"][own].min(), table["fill_rate"].min())
    for row, policy in enumerate(result.policies):
        points = curve["policy"] == policy
        fill_rate, stock = curve["fill_rate"][points], curve["stock"][points]
        (line,) = ax.plot(fill_rate, stock, ".-", label=policy.capitalize())
        asked = table["fill_rate"][row], table["stock"][row]
        ax.plot(*asked, "o", markersize=10, fillstyle="none", color=line.get_color())
    highest = curve["fill_rate"][curve["stock"] <= most].max()
    margin = max(0.06 * (highest - least), 0.005)
    ax.set(xlim=(least - margin, min(highest + margin, 1.002)), ylim=(0, most))
    ax.xaxis.set_major_formatter(percent)
    ax.yaxis.set_major_formatter("{x:,.12g}")
    finish(ax, "Demand met from stock", "Units in stock, on average")
