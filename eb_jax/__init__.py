"""Empirical Bayes demand distributions and stock plans for slow-moving items, on JAX.

>>> import eb_jax as eb
>>> sales = [0, 0, 0, 0, 1, 1, 2, 3, 6, 9]
>>> demand = eb.fit(sales, method="npmle").predict(sales)
>>> eb.newsvendor(demand, revenue=1.0, cost=0.6, fixed_cost=0.2).quantity
array([0, 0, 0, 0, 0, 0, 0, 0, 6, 6])
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

# Names load on first use, so that `eb-jax --help` does not wait for JAX.
# Each is listed twice: here for type checkers, and in _HOMES for the interpreter.
if TYPE_CHECKING:
    from eb_jax.core.caching import cache_kernels as cache_kernels
    from eb_jax.core.errors import ConvergenceWarning as ConvergenceWarning
    from eb_jax.core.errors import InputError as InputError
    from eb_jax.core.errors import RangeWarning as RangeWarning
    from eb_jax.decisions.newsvendor import Plan as Plan
    from eb_jax.decisions.newsvendor import evaluate as evaluate
    from eb_jax.decisions.newsvendor import newsvendor as newsvendor
    from eb_jax.decisions.newsvendor import realised_profit as realised_profit
    from eb_jax.decisions.ordering.replenish import Orders as Orders
    from eb_jax.distributions.demand import Demand as Demand
    from eb_jax.distributions.priors import DiscretePrior as DiscretePrior
    from eb_jax.distributions.priors import GammaMixture as GammaMixture
    from eb_jax.distributions.rates import Rates as Rates
    from eb_jax.history.model import HistoryFit as HistoryFit
    from eb_jax.methods.auto import Auto as Auto
    from eb_jax.methods.bayes import Bayes as Bayes
    from eb_jax.methods.fitting import fit as fit
    from eb_jax.methods.fitting import fit_many as fit_many
    from eb_jax.methods.npmle import NPMLE as NPMLE
    from eb_jax.methods.oracle import Oracle as Oracle
    from eb_jax.methods.protocol import Method as Method
    from eb_jax.methods.result import Fit as Fit
    from eb_jax.methods.smooth import Smooth as Smooth
    from eb_jax.methods.spline import Spline as Spline
    from eb_jax.methods.spline.demand import SeriesWarning as SeriesWarning
    from eb_jax.report import plots as plots
    from eb_jax.report.page import write_report as write_report
    from eb_jax.studies.backtest import Backtest as Backtest
    from eb_jax.studies.bands import prior_band as prior_band
    from eb_jax.studies.grouping.comparison import GroupComparison as GroupComparison
    from eb_jax.studies.grouping.comparison import compare_groups as compare_groups
    from eb_jax.studies.grouping.pooling import Grouping as Grouping
    from eb_jax.studies.grouping.pooling import pool_or_split as pool_or_split
    from eb_jax.studies.replay.result import Replay as Replay
    from eb_jax.studies.sweeps.sweep import sweep as sweep
    from eb_jax.tables.sales import Sales as Sales
    from eb_jax.tables.sales import read_sales as read_sales
    from eb_jax.workflow.backtest import backtest as backtest
    from eb_jax.workflow.fit import fit_history as fit_history
    from eb_jax.workflow.forecast import forecast as forecast
    from eb_jax.workflow.load import load as load
    from eb_jax.workflow.order import order as order
    from eb_jax.workflow.plan import plan as plan
    from eb_jax.workflow.replay import replay as replay
    from eb_jax.workflow.replenish import replenish as replenish
    from eb_jax.workflow.results.demand_forecast import DemandForecast as DemandForecast
    from eb_jax.workflow.results.purchase_list import PurchaseList as PurchaseList
    from eb_jax.workflow.results.stock_plan import StockPlan as StockPlan

_HOMES = {
    "Auto": "methods.auto",
    "Backtest": "studies.backtest",
    "Bayes": "methods.bayes",
    "ConvergenceWarning": "core.errors",
    "Demand": "distributions.demand",
    "DemandForecast": "workflow.results.demand_forecast",
    "DiscretePrior": "distributions.priors",
    "Fit": "methods.result",
    "GammaMixture": "distributions.priors",
    "GroupComparison": "studies.grouping.comparison",
    "Grouping": "studies.grouping.pooling",
    "HistoryFit": "history.model",
    "InputError": "core.errors",
    "Method": "methods.protocol",
    "NPMLE": "methods.npmle",
    "Oracle": "methods.oracle",
    "Orders": "decisions.ordering.replenish",
    "Plan": "decisions.newsvendor",
    "RangeWarning": "core.errors",
    "PurchaseList": "workflow.results.purchase_list",
    "Rates": "distributions.rates",
    "Replay": "studies.replay.result",
    "Sales": "tables.sales",
    "SeriesWarning": "methods.spline.demand",
    "Smooth": "methods.smooth",
    "Spline": "methods.spline",
    "StockPlan": "workflow.results.stock_plan",
    "backtest": "workflow.backtest",
    "cache_kernels": "core.caching",
    "compare_groups": "studies.grouping.comparison",
    "evaluate": "decisions.newsvendor",
    "fit": "methods.fitting",
    "fit_history": "workflow.fit",
    "fit_many": "methods.fitting",
    "forecast": "workflow.forecast",
    "load": "workflow.load",
    "newsvendor": "decisions.newsvendor",
    "order": "workflow.order",
    "plan": "workflow.plan",
    "pool_or_split": "studies.grouping.pooling",
    "plots": "report",
    "read_sales": "tables.sales",
    "prior_band": "studies.bands",
    "realised_profit": "decisions.newsvendor",
    "replay": "workflow.replay",
    "replenish": "workflow.replenish",
    "sweep": "studies.sweeps.sweep",
    "write_report": "report.page",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eb_jax' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"eb_jax.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
