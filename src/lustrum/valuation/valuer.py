"""Values a census on any number of bases."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from lustrum.census.dating import completed_months
from lustrum.errors import counted, refuse
from lustrum.study.benefits import Benefit
from lustrum.tables.conditions import describe, holds
from lustrum.valuation import coverage
from lustrum.valuation.actives import ActiveBlock
from lustrum.valuation.annuities import Annuities
from lustrum.valuation.basis import Assumed, Setting
from lustrum.valuation.flows import SUMS, Flows
from lustrum.valuation.inactives import InactiveBlock, with_terms
from lustrum.valuation.lives import numbered

_OF_PAY = ("members", "payroll", "pv_future_pay", "entry_pv_pay", "entrant_pv_pay")


@dataclass(frozen=True)
class Placed:
    block: ActiveBlock | InactiveBlock
    plan: str
    first: bool  # the member's first part, which alone counts heads and payroll

    def counted_once(self, results: pl.DataFrame) -> pl.DataFrame:
        absent = {
            name: pl.lit(0.0)
            for name in SUMS
            if name not in results.columns or (name in _OF_PAY and not self.first)
        }
        return results.with_columns(**absent, plan=pl.lit(self.plan))


def plan_name(benefit: Benefit) -> str:
    return benefit.name or describe(benefit.where) or "all"


def _measured(census: pl.DataFrame, setting: Setting) -> pl.DataFrame:
    months = completed_months(pl.col("birth_date"), pl.lit(setting.day))
    columns = {}
    for prefix, mortality in (("_", True), ("_rate_", False)):
        age, service = setting.conventions.months_added(mortality=mortality)
        columns[f"{prefix}age"] = ((months + age) // 12).cast(pl.Int64)
        columns[f"{prefix}service"] = (
            (pl.col("service") + service / 12 + 1e-9).floor().cast(pl.Int64)
        )
    return (
        census.filter(pl.col("status").is_in(coverage.VALUED))
        .with_row_index("_index")
        .with_columns(**columns)
    )


def _by_benefit(
    members: pl.DataFrame, setting: Setting
) -> Iterator[tuple[Benefit, bool, pl.DataFrame]]:
    benefits = setting.plan.benefits or (Benefit(),)
    for number, part in enumerate(dict.fromkeys(benefit.part for benefit in benefits)):
        left = members
        for benefit in [benefit for benefit in benefits if benefit.part == part]:
            yield benefit, number == 0, left.filter(holds(benefit.where)) if benefit.where else left
            left = left.filter(~holds(benefit.where))
        if number == 0 and left.height:
            first = left.row(0, named=True)
            keys = {key: [first[key] or ""] for benefit in benefits for key in benefit.where}
            cause = (
                f"no benefit covers {counted(left.height, 'member')}, such as "
                f"{first['member_id']} ({describe(keys)})."
            )
            raise refuse(
                f"{setting.plan.place('benefits')}, plan.benefits", cause, "add one for them."
            )


class Valuer:
    """`like` says which assumptions there are. Every basis that is valued must have the same."""

    def __init__(
        self,
        census: pl.DataFrame,
        setting: Setting,
        like: Assumed,
        entrant_rate: float | None = None,
    ) -> None:
        self.setting, self._given_rate = setting, entrant_rate
        members = _measured(census, setting)
        groups, numbers = numbered(members, list(setting.groups))
        self.members = members = members.with_columns(_group=numbers)
        annuities = Annuities(setting, groups)
        reasons = [members.select("_index", reason=pl.lit("")).clear()]
        candidates = []
        for benefit, first, covered in _by_benefit(members, setting):
            for status in coverage.VALUED:
                if (rows := covered.filter(status=status)).is_empty():
                    continue
                if keys := coverage.missing_keys(status, benefit, setting, like):
                    reasons.append(rows.select("_index", reason=pl.lit(f"needs {', '.join(keys)}")))
                    continue
                if status == "active":
                    coverage.require_sound(benefit, rows, setting, like)
                else:
                    rows = with_terms(rows, benefit, setting)
                    coverage.require_known_forms(rows, setting)
                reasons.append(
                    rows.select(
                        "_index", reason=coverage.why_not(status, benefit, setting, like)
                    ).drop_nulls()
                )
                candidates.append((benefit, first, status, rows))
        lost = pl.concat(reasons).unique("_index", keep="first", maintain_order=True)
        self.not_valued = members.select(
            "_index", "member_id", "record", "status", "file", "row"
        ).join(lost, on="_index", maintain_order="left")
        self.blocks = []
        for benefit, first, status, rows in candidates:
            kept = (
                rows.join(lost, on="_index", how="anti", maintain_order="left")
                if lost.height
                else rows
            )
            if kept.height:
                block = (
                    ActiveBlock(kept, benefit, annuities, first=first)
                    if status == "active"
                    else InactiveBlock(kept, benefit, annuities)
                )
                self.blocks.append(Placed(block, plan_name(benefit), first))

    def _by_plan(self, assumed: Assumed) -> pl.DataFrame:
        frames = [
            pl.DataFrame(
                schema={"status": pl.String, "plan": pl.String, **dict.fromkeys(SUMS, pl.Float64)}
            )
        ]
        return pl.concat(
            frames + [each.counted_once(each.block.totals(assumed)) for each in self.blocks],
            how="diagonal",
        )

    def _allocated(self, results: pl.DataFrame) -> pl.DataFrame:
        if self.setting.valuation.method != "new_entrant" or not results["payroll"].sum():
            return results
        rate, active = self._entrant_rate(results), pl.col("status") == "active"
        return results.with_columns(
            accrued_liability=pl.when(active)
            .then(pl.col("pvfb") - rate * pl.col("pv_future_pay"))
            .otherwise("pvfb"),
            normal_cost=rate * pl.col("payroll"),
        )

    def entrant_rate(self, assumed: Assumed) -> float | None:
        """The one normal cost rate, under the method that has one."""
        if self.setting.valuation.method != "new_entrant":
            return None
        results = self._by_plan(assumed)
        return self._entrant_rate(results) if results["payroll"].sum() else None

    def _entrant_rate(self, results: pl.DataFrame) -> float:
        if self._given_rate is not None:
            return self._given_rate
        if not (pay := float(results["entrant_pv_pay"].sum())):
            place = f"{self.setting.valuation.place('method')}, valuation.method"
            raise refuse(place, "no active has under a year of service.", "use entry_age.")
        return float(results["entrant_pvfb"].sum()) / pay

    def totals(self, assumed: Assumed) -> pl.DataFrame:
        """One row for each status under each benefit."""
        return self._allocated(self._by_plan(assumed))

    def by_member(self, assumed: Assumed) -> pl.DataFrame:
        sums = {name: np.zeros(self.members.height) for name in SUMS}
        plans = pl.repeat(None, self.members.height, dtype=pl.String, eager=True)
        for each in self.blocks:
            results = each.counted_once(each.block.by_member(assumed))
            index = results["_index"].to_numpy()
            for name in SUMS:
                sums[name][index] += results[name].to_numpy()
            if each.first:
                plans = pl.select(
                    pl.when(pl.Series(sums["members"] > 0)).then(plans.fill_null(each.plan))
                ).to_series()
        results = self.members.select("_index", "member_id", "record", "status").with_columns(
            plan=plans, **sums
        )
        return self._allocated(results.filter(pl.col("members") > 0))

    def flows(self, assumed: Assumed) -> Flows:
        flows = Flows()
        for each in self.blocks:
            flows.add(each.block.flows(assumed), heads=each.first)
        if (rate := self.entrant_rate(assumed)) is not None:
            flows.normal_cost = flows.payroll * rate
        return flows


def total(results: pl.DataFrame) -> dict[str, float]:
    return {name: float(results[name].sum()) for name in SUMS}
