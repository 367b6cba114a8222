"""A plan as one HTML page that works offline."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np

from eb_jax.core.arrays import ArrayLike, Ints
from eb_jax.core.attributes import as_sold_out
from eb_jax.core.precision import Array
from eb_jax.decisions.newsvendor import Plan
from eb_jax.distributions.demand import Demand
from eb_jax.history.model import HistoryFit
from eb_jax.methods.result import Fit
from eb_jax.report import charts, frequencies, plots
from eb_jax.report.fans import fans
from eb_jax.report.findings import NaivePlan, PastSales, Totals, checked_prices, concentration
from eb_jax.report.learned import learned, news, scope
from eb_jax.report.render import label_columns, rounded, rows_of, write_page
from eb_jax.studies.backtest import Backtest

AnyFit = Fit | HistoryFit

MAX_LISTED = 250_000
_MAX_GROUPS_DRAWN = 12
_RANGE = (0.05, 0.95)
_METHOD_NAMES = {"history": "History model", "naive": "Naive", "empirical": "Own past quantiles"}


def write_report(
    path: str | os.PathLike[str],
    plan: Plan,
    demand: Demand,
    fit: AnyFit | Mapping[str | None, tuple[AnyFit, Annotated[ArrayLike, "some_items"]]],
    sales: Annotated[ArrayLike, "items *periods"],
    *,
    terms: Mapping[str, Annotated[ArrayLike, "#items"]],
    exposure: Annotated[ArrayLike, "#items"] = 1.0,
    horizon: Annotated[ArrayLike, "#items"] = 1.0,
    period: str = "period",
    items: Sequence[object] | None = None,
    notes: Sequence[str | None] | None = None,
    backtest: Backtest | None = None,
    title: str = "Stock plan",
    remarks: Sequence[str] = (),
    columns: Mapping[str, Sequence[object]] | None = None,
    periods: Sequence[str] | None = None,
    sold_out: Annotated[ArrayLike, "items *periods"] | None = None,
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
        periods: The names of a history's periods, and then of any that follow, such as dates.
        sold_out: As given to the fit; in the shape of `sales`.

    >>> import tempfile, eb_jax as eb
    >>> sales, terms = [0, 0, 1, 2, 9], {"revenue": 1.0, "cost": 0.6}
    >>> fit = eb.fit(sales, method="gamma")
    >>> plan = eb.newsvendor(demand := fit.predict(sales), **terms)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     eb.write_report(f"{folder}/plan.html", plan, demand, fit, sales, terms=terms)
    """
    prices = checked_prices(terms, plan, demand)
    past, mean = PastSales.checked(sales, exposure, horizon, len(demand)), demand.mean()
    naive = NaivePlan.under(terms, prices, past, demand)
    given = fit if isinstance(fit, Mapping) else {None: (fit, np.arange(len(demand)))}
    groups = {label: (part, np.asarray(positions)) for label, (part, positions) in given.items()}
    largest = sorted(groups, key=lambda label: -len(groups[label][1]))[:_MAX_GROUPS_DRAWN]
    quantities = plan.quantity, naive.plan.quantity
    flags = as_sold_out(sold_out, (past.counts if past.history is None else past.history).shape)
    fits = list(groups.values())
    listed = np.sort(np.lexsort((-plan.expected_profit, plan.quantity == 0))[:MAX_LISTED])
    table: dict[str, Any] = _table(listed, plan, demand, past, naive, terms.get("on_hand", 0))
    table |= label_columns(listed, len(demand), past.history, items, notes, columns or {})
    if past.history is not None:
        worth = plan.expected_profit
        table["fans"] = fans(
            fits, past, mean, listed, worth, sold_out=flags, period=period, names=periods
        )
    names = list(range(len(demand)) if items is None else items)
    write_page(
        path,
        "page",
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
        models=[_model(label, *groups[label], past, flags) for label in largest],
        learned=[found for label in largest if (found := learned(label, *groups[label], names))],
        news=news([(label, *groups[label]) for label in largest], names),
        scope=scope([part for part, _ in fits], flags),
        backtest=None if backtest is None else _backtest(backtest),
        stock_chart=charts.picture(charts.stock_by_sales, past.counts, *quantities),
        spread_chart=charts.picture(charts.demand_spread, mean, plan.quantity > 0),
        table=table,
    )


def _model(
    label: Any, fit: Any, positions: Array, sales: PastSales, sold_out: Array | None
) -> dict[str, Any]:
    """What one fit learned, and how well it describes its items."""
    counts, exposure = sales.counts[positions], sales.exposure[positions]
    model = {"label": label, "size": len(counts)}
    if sold_out is not None:  # a total is short of demand if any of its periods is
        sold_out = sold_out[positions].reshape(len(counts), -1).any(axis=1)
    draw = functools.partial(plots.marginal_fit, sold_out=sold_out)
    model["fit_chart"] = charts.picture(draw, fit, counts, exposure)
    if not isinstance(fit, Fit):
        misplaced = frequencies.of_history(fit).misplaced()
        return model | {"method": "history", "misplaced": misplaced, "summary": fit.summary()}
    shares = frequencies.of_totals(fit, counts, exposure, sold_out)
    # The mean absolute error of a share of n items is sqrt(2 / pi) standard deviations.
    variances = shares.expected * (1 - shares.expected).clip(0) / np.count_nonzero(exposure)
    return model | {
        "method": fit.method,
        "misplaced": shares.misplaced(),
        "by_chance": np.sqrt(2 / np.pi * variances).sum() / 2,
        "prior_chart": None if fit.prior is None else charts.picture(charts.rate_spread, fit.prior),
    }


def _backtest(result: Any) -> dict[str, Any]:
    names = [_METHOD_NAMES.get(method, method) for method in result.methods]
    return {
        "rows": rows_of(result.table() | {"name": names}, range(len(names))),
        "rounds": len(result.origins),
        "chart": charts.picture(charts.lead_so_far, names, result.profit_by_origin),
    }


def _table(
    listed: Ints,
    plan: Plan,
    demand: Demand,
    sales: PastSales,
    naive: NaivePlan,
    on_hand: ArrayLike | None,
) -> dict[str, list[Any]]:
    """Columns of numbers for the page's script."""
    numbers = {
        "quantity": plan.quantity,
        "sold": sales.counts,
        "expected": rounded(demand.mean()),
        "naive": naive.plan.quantity,
        "profit": rounded(plan.expected_profit),
        "service": plan.service_level.round(4),
        "fill": plan.fill_rate.round(4),
    }
    if plan.order is not None and on_hand is not None:
        numbers |= {"order": plan.order, "held": np.broadcast_to(on_hand, len(demand)).astype(int)}
    columns = {name: values[listed].tolist() for name, values in numbers.items()}
    columns["low"], columns["high"] = (demand[listed].quantile(q).tolist() for q in _RANGE)
    return columns
