"""A plan as one HTML page that works offline."""

import base64
import hashlib
import os
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from eb_jax import __version__
from eb_jax.core.errors import InputError
from eb_jax.core.files import atomic_write
from eb_jax.core.precision import Array, ArrayLike
from eb_jax.decisions.newsvendor import Plan
from eb_jax.distributions.demand import Demand
from eb_jax.methods.result import Fit
from eb_jax.report import charts, frequencies, plots
from eb_jax.report.findings import Naive, Sales, Totals, checked_prices, concentration

MAX_LISTED = 250_000
_MAX_GROUPS_DRAWN = 12
_RECENT_PERIODS = 24
_RANGE = (0.05, 0.95)
_METHOD_NAMES = {"history": "History model", "naive": "Naive", "empirical": "Own past quantiles"}


def write_report(
    path: str | os.PathLike[str],
    plan: Plan,
    demand: Demand,
    fit: Any,
    sales: ArrayLike,
    *,
    terms: Mapping[str, Any],
    exposure: ArrayLike = 1.0,
    horizon: ArrayLike = 1.0,
    period: str = "period",
    items: Sequence[Any] | None = None,
    notes: Sequence[str | None] | None = None,
    backtest: Any = None,
    title: str = "Stock plan",
    remarks: Sequence[str] = (),
    columns: Mapping[str, Sequence[Any]] | None = None,
) -> None:
    """Write a plan as one self-contained page, whole or not at all.

    Args:
        path: Where to write.
        plan: From `newsvendor(demand, **terms)`.
        demand: From `fit`.
        fit: From `fit` or `fit_history`; for groups fitted apart, `{label: (fit, positions)}`.
        sales: (items,) totals, or (items, periods) with NaN for a period not observed.
        terms: The prices and limits given to `newsvendor`. The naive plan gets them too.
        exposure: Of totals: one number or (items,).
        horizon: As given to `predict`.
        period: The unit of exposure and horizon, such as "month".
        items: (items,) names; by default, positions.
        notes: (items,) text to show beside each item.
        backtest: From `backtest`.
        title: The page's heading.
        remarks: Lines for the foot of the page.
        columns: For each heading, (items,) values to show after the name, such as suppliers.

    >>> import tempfile, eb_jax as eb
    >>> sales, terms = [0, 0, 1, 2, 9], {"revenue": 1.0, "cost": 0.6}
    >>> fit = eb.fit(sales, method="gamma")
    >>> plan = eb.newsvendor(demand := fit.predict(sales), **terms)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     eb.write_report(f"{folder}/plan.html", plan, demand, fit, sales, terms=terms)
    """
    prices = checked_prices(terms, plan, demand)
    past, mean = Sales.checked(sales, exposure, horizon, len(demand)), demand.mean()
    naive = Naive.under(terms, prices, past, demand)
    groups: Mapping[Any, tuple[Any, ArrayLike]] = (
        fit if isinstance(fit, Mapping) else {None: (fit, np.arange(len(demand)))}
    )
    largest = sorted(groups, key=lambda label: -len(groups[label][1]))[:_MAX_GROUPS_DRAWN]
    quantities = plan.quantity, naive.plan.quantity
    html = _render(
        title=title,
        remarks=remarks,
        period=period,
        plan=plan,
        terms=terms,
        sales=past,
        horizons=(past.horizon.min(), past.horizon.max()),
        floors=np.unique(terms["min_service"]) if plan.service_cost is not None else None,
        totals=Totals.of(plan, mean, prices),
        order_cost=None if plan.order is None else np.sum(prices.cost * plan.order),
        naive=naive,
        naive_totals=Totals.of(naive.plan, mean, prices),
        differing=np.count_nonzero(np.subtract(*quantities)),
        expected_demand=mean.sum(),
        concentration=concentration(mean),
        converged=all(part.converged for part, _ in groups.values()),
        groups=len(groups),
        models=[_model(label, *groups[label], past) for label in largest],
        backtest=None if backtest is None else _backtest(backtest),
        stock_chart=charts.picture(charts.stock_by_sales, past.counts, *quantities),
        spread_chart=charts.picture(charts.demand_spread, mean, plan.quantity > 0),
        table=_table(
            plan, demand, past, naive, terms.get("on_hand", 0), items, notes, columns or {}
        ),
    )
    with atomic_write(path) as draft:
        draft.write_bytes(html.encode("utf-8", "replace"))


def _model(label: Any, fit: Any, positions: ArrayLike, sales: Sales) -> dict[str, Any]:
    """What one fit learned, and how well it describes its items."""
    positions = np.asarray(positions)
    counts, exposure = sales.counts[positions], sales.exposure[positions]
    model = {"label": label, "size": len(counts)}
    model["fit_chart"] = charts.picture(plots.marginal_fit, fit, counts, exposure)
    if not isinstance(fit, Fit):
        misplaced = frequencies.of_history(fit).misplaced()
        return model | {"method": "history", "misplaced": misplaced, "summary": fit.summary()}
    shares = frequencies.of_totals(fit, counts, exposure)
    # The mean absolute error of a share of n items is sqrt(2 / pi) standard deviations.
    variances = shares.expected * (1 - shares.expected).clip(0) / np.count_nonzero(exposure)
    return model | {
        "method": fit.method,
        "misplaced": shares.misplaced(),
        "by_chance": np.sqrt(2 / np.pi * variances).sum() / 2,
        "prior_chart": None if fit.prior is None else charts.picture(charts.rate_spread, fit.prior),
    }


def _backtest(result: Any) -> dict[str, Any]:
    table = result.table()
    names = [_METHOD_NAMES.get(method, method) for method in result.methods]
    return {
        "rows": [
            {column: values[row] for column, values in table.items()} | {"name": name}
            for row, name in enumerate(names)
        ],
        "rounds": len(result.origins),
        "chart": charts.picture(charts.lead_so_far, names, result.profit_by_origin),
    }


def _table(
    plan: Plan,
    demand: Demand,
    sales: Sales,
    naive: Naive,
    on_hand: ArrayLike | None,
    items: Sequence[Any] | None,
    notes: Sequence[str | None] | None,
    kept: Mapping[str, Sequence[Any]],
) -> dict[str, list[Any]]:
    """Columns for the page's script, in the input's order."""
    listed = np.arange(len(demand))
    if listed.size > MAX_LISTED:
        listed = np.sort(np.lexsort((-plan.expected_profit, plan.quantity == 0))[:MAX_LISTED])
    numbers = {
        "quantity": plan.quantity,
        "sold": sales.counts,
        "expected": _rounded(demand.mean()),
        "naive": naive.plan.quantity,
        "profit": _rounded(plan.expected_profit),
        "service": plan.service_level.round(4),
        "fill": plan.fill_rate.round(4),
    }
    if plan.order is not None and on_hand is not None:
        numbers |= {"order": plan.order, "held": np.broadcast_to(on_hand, len(demand)).astype(int)}
    columns = {name: values[listed].tolist() for name, values in numbers.items()}
    columns["low"], columns["high"] = (demand[listed].quantile(q).tolist() for q in _RANGE)
    if sales.history is not None:
        columns["recent"] = _bar_heights(sales.history[listed, -_RECENT_PERIODS:])
    names = range(len(demand)) if items is None else items
    columns["item"] = _texts("items", names, listed, len(demand))
    if notes is not None and any(texts := _texts("notes", notes, listed, len(demand))):
        columns["note"] = texts
    for position, values in enumerate(kept.values()):
        columns[f"kept{position}"] = _texts("columns", values, listed, len(demand))
    if kept:
        columns["headings"] = list(map(str, kept))
    return columns


def _bar_heights(history: Array) -> list[str]:
    """A digit for each period, with 9 for the item's best, or a dash if it was not observed."""
    sold = np.nan_to_num(history)
    heights = np.ceil(9 * sold / np.maximum(sold.max(axis=1, keepdims=True), 1))
    letters = np.where(np.isnan(history), ord("-"), ord("0") + heights).astype(np.uint8, order="C")
    return letters.view(f"S{history.shape[1]}").ravel().astype(str).tolist()


def _rounded(values: Array) -> Array:
    """Digits beyond these would only make the page larger."""
    return values.round(max(4, 4 - int(np.log10(np.abs(values).max() or 1.0))))


def _texts(name: str, values: Sequence[Any], listed: Array, items: int) -> list[str]:
    if len(every := list(values)) != items:
        problem = f"{name} must have one entry per item, but has {len(every):,} for {items:,} items"
        raise InputError(problem, argument=name)
    shown = (every[row] for row in listed.tolist())
    return ["" if v is None else f"{v:.10g}" if isinstance(v, float) else str(v) for v in shown]


def _render(**contents: Any) -> str:
    folder = resources.files("eb_jax.report") / "templates"
    page, style, script = (
        (folder / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"amount": _amount, "whole": _whole, "percent": _percent}
    return environment.from_string(page).render(
        contents,
        style=style,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=__version__,
    )


def _amount(value: float, sign: str = "") -> str:
    places = 0 if abs(value) >= 100 or value == 0 else 2
    return _typeset(value, sign, f",.{places}f")


def _whole(value: float, sign: str = "") -> str:
    return _typeset(value, sign, ",.0f")


def _percent(share: float, sign: str = "", unit: str = "%") -> str:
    return _typeset(100 * share, sign, ".1f") + unit * bool(np.isfinite(share))


def _typeset(value: float, sign: str, pattern: str) -> str:
    if not np.isfinite(value):
        return "n/a"
    text = format(float(value), f"{sign if value else ''}z{pattern}")
    return text.replace("-", "\N{MINUS SIGN}")
