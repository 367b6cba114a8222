"""What a replay found."""

from collections import OrderedDict
from typing import Annotated, Self

import numpy as np

from eb_jax.core.arrays import Bools, Columns, Floats
from eb_jax.core.precision import Array
from eb_jax.core.records import Record, static
from eb_jax.studies.margins import interval, verdict
from eb_jax.studies.replay.ledger import Ledger

POLICIES = ("replenish", "periods of cover", "safety stock")


class Replay(Record):
    """What each policy would have cost. The rules are compared with the first, `replenish`.

    Attributes:
        policies: Their names.
        periods: How many periods were replayed.
        cost_by_item: (policies, items) holding, shortage and order costs together.
        converged: Whether every fit did.
        items: The codes of the items that were replayed, if the sales have them.
    """

    policies: tuple[str, ...] = static()
    periods: int = static()
    cost_by_item: Annotated[Floats, "policies items"]
    converged: Annotated[Bools, ""]
    _unscored: int = static()
    _columns: OrderedDict[str, Array]  # as a pytree, a plain dict would be sorted
    _curve: OrderedDict[str, Array]
    items: Annotated[np.ndarray, "items"] | None = None

    @classmethod
    def _of(
        cls,
        ledgers: dict[tuple[str, float], Ledger],
        demand: Floats,
        scored: Bools,
        converged: bool,
    ) -> Self:
        """From the ledger of each (policy, setting), the first three being those asked for.

        `demand` and `scored` are (items, periods).
        """
        policies, settings = zip(*ledgers, strict=True)
        books, demanded = ledgers.values(), (demand * scored).sum() or np.nan
        share = 1 / np.maximum(scored.sum(axis=1), 1)
        parts = {
            "cost": [each.cost for each in books],
            "fill_rate": [each.totals["served"] / demanded for each in books],
            "stock": [each.totals["stock"] * share for each in books],
        }
        totals = {name: np.sum(values, axis=(1, 2)) for name, values in parts.items()}
        totals["fill_rate"] = np.nan_to_num(totals["fill_rate"], nan=1.0)
        for name in ("holding_cost", "shortage_cost", "order_cost", "orders", "covered"):
            totals[name] = np.array([each.totals[name].sum() for each in books])
        totals["orders"] = totals["orders"].astype(int)
        totals["service_level"] = totals.pop("covered") / scored.sum()

        shown, columns = len(POLICIES), OrderedDict()
        for name, values in totals.items():
            columns[name] = values[:shown]
            if name in parts:
                gaps = [interval(own - parts[name][0]) for own in parts[name][:shown]]
                columns[f"{name}_difference"] = values[:shown] - values[0]
                columns[f"{name}_low"], columns[f"{name}_high"] = np.transpose(gaps)
        order = np.lexsort((settings, [POLICIES.index(policy) for policy in policies]))
        curve = {"policy": policies, "setting": settings} | totals
        return cls(
            POLICIES,
            demand.shape[1],
            np.sum(parts["cost"][:shown], axis=1),
            np.array(converged),
            int(np.sum(~scored.any(axis=1))),
            columns,
            OrderedDict((name, np.asarray(values)[order]) for name, values in curve.items()),
        )

    def table(self) -> Columns:
        """Columns with one row for each policy; docs/planning/backtests.md defines them."""
        return {"policy": list(self.policies), **self._columns}

    def curve(self) -> Columns:
        """Stock against service: columns with one row for each policy and setting.

        The setting is the periods of cover for that rule, and otherwise a multiple of the shortage
        cost that the policy was told. Costs are always the true ones.
        """
        return dict(self._curve)

    def stock_at(self, fill_rate: float, figure: str = "stock") -> Annotated[Floats, "policies"]:
        """The least stock with which each reaches a fill rate; NaN if it is off its curve."""
        found = []
        for policy in self.policies:
            rows = self._curve["policy"] == policy
            points = np.unique(np.c_[self._curve["fill_rate"], self._curve[figure]][rows], axis=0)
            # Settings often tie, above all at 100%, and then the leanest is enough.
            rates, first = np.unique(points[:, 0], return_index=True)
            least = np.minimum.accumulate(points[::-1, 1])[::-1][first]
            found.append(np.interp(fill_rate, rates, least, left=np.nan, right=np.nan))
        return np.array(found)

    def summary(self) -> str:
        """The costs, and which differences are larger than luck, in a few sentences."""
        columns = self._columns

        def outcome(row: int) -> str:
            cost, fill_rate, stock = (columns[name][row] for name in ("cost", "fill_rate", "stock"))
            return f"cost {cost:,.2f}, met {fill_rate:.1%} of demand and held {stock:,.0f} units"

        periods = f"{self.periods:,} period{'s' * (self.periods > 1)}"
        lines = [f"Over {periods}, ordering from earlier sales alone, replenish {outcome(0)}."]
        matched = self.stock_at(columns["fill_rate"][0])
        for row, name in enumerate(self.policies[1:], start=1):
            low, high = columns["cost_low"][row], columns["cost_high"][row]
            gap = verdict(columns["cost_difference"][row], low, high)
            lines.append(f"{name.capitalize()} {outcome(row)}. Its cost: {gap}.")
            if not np.isnan(matched[row]):
                lines[-1] += f" For replenish's fill rate it needs {matched[row]:,.0f} units."
        lines += [self._in_hindsight()]
        if self._unscored:
            lines.append(
                f"Not scored, since no order could arrive by an observed period: "
                f"{self._unscored:,} of the {self.cost_by_item.shape[1]:,} items."
            )
        return "\n".join(lines + ["Some fits did not converge."] * (not self.converged))

    def _in_hindsight(self) -> str:
        """A rule's default setting may suit these costs badly."""
        curve = self._curve
        cover, safety = (
            np.where(curve["policy"] == policy, curve["cost"], np.inf).argmin()
            for policy in self.policies[1:]
        )
        return (
            f"At their best settings, chosen in hindsight, the rules cost "
            f"{curve['cost'][cover]:,.2f} (a cover of {curve['setting'][cover]:g}) "
            f"and {curve['cost'][safety]:,.2f}."
        )

    def __repr__(self) -> str:
        costs = ", ".join(
            f"{p} {c:,.2f}" for p, c in zip(self.policies, self._columns["cost"], strict=True)
        )
        return f"Replay(periods={self.periods}, cost: {costs})"
