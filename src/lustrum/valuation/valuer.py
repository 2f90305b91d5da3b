"""Values a census on any number of bases."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from lustrum.dictionary.fields import PAYEES
from lustrum.errors import counted, refuse
from lustrum.formulas.provisions import Provisions
from lustrum.tables.grid import Floats
from lustrum.valuation.actives import ActiveBlock
from lustrum.valuation.annuities import Annuities
from lustrum.valuation.basis import FUTURE, Assumed, Memo, Setting
from lustrum.valuation.cohorts import Cohorts
from lustrum.valuation.coverage import names_for
from lustrum.valuation.flows import SUMS, Flows
from lustrum.valuation.inactives import InactiveBlock
from lustrum.valuation.lives import numbered
from lustrum.valuation.refunds import RefundBlock
from lustrum.valuation.room import Room
from lustrum.valuation.screening import heads, measured, plan_name, screened, without_claims

Block = ActiveBlock | InactiveBlock | RefundBlock
_OF_PAY = ("members", "payroll", "whole_payroll", "pv_future_pay", "entry_pv_pay", "entrant_pv_pay")
_MOST_LEFT_OUT = 0.05  # of any status, for want of data
_TRIFLING = 0.005  # of all members


@dataclass(frozen=True)
class Placed:
    block: Block
    provisions: Provisions
    plan: str
    first: bool  # the member's first part, which alone counts heads and payroll

    def counted_once(self, results: pl.DataFrame) -> pl.DataFrame:
        absent = {
            name: pl.lit(0.0)
            for name in SUMS
            if name not in results.columns or (name in _OF_PAY and not self.first)
        }
        return results.with_columns(**absent, plan=pl.lit(self.plan))


def entrant_liability(rate: float) -> pl.Expr:
    return pl.col("pvfb") - rate * pl.col("pv_future_pay")


class Valuer:
    """Values one census on any basis. `like` says which assumptions there are, and every basis that
    is valued must have the same. It shares the annuity values of a valuer `beside` it, if their
    groups and their setting are the same. A `lasting` valuer keeps more of its work, for the
    bases to come."""

    def __init__(
        self,
        census: pl.DataFrame,
        setting: Setting,
        like: Assumed,
        entrant_rate: float | None = None,
        beside: "Valuer | None" = None,
        *,
        lasting: bool = False,
    ) -> None:
        self.setting, self._given_rate, self.memo = setting, entrant_rate, Memo()
        members, self.unclaimed = without_claims(measured(census, setting), setting)
        groups, numbers = numbered(members, list(setting.groups))
        self.members = members = members.with_columns(_group=numbers)
        actives = int((members["status"] == "active").sum())
        self._room = Room.for_many_bases(actives) if lasting else Room.for_one_basis()
        annuities = Annuities(Cohorts(setting, groups), self._room.patterns)
        if beside and beside.setting is setting and beside.annuities.cohorts.groups.equals(groups):
            annuities = beside.annuities
        self.annuities: Annuities = annuities
        candidates, lost = screened(members, annuities.cohorts, like)
        listed = members.select("_index", "member_id", "record", "status", "file", "row", "_count")
        self.not_valued = listed[lost["_index"]].with_columns(lost["reason"], lost["lacks_key"])
        self.blocks = []
        # A later part of a benefit is reported under the plan of the member's first.
        self.plans = list(
            dict.fromkeys(plan_name(c.provisions.benefit) for c in candidates if c.first)
        )
        self.plan_of = np.full(members.height, -1)
        for group in candidates:
            if group.first:
                self.plan_of[group.rows["_index"].to_numpy()] = self.plans.index(
                    plan_name(group.provisions.benefit)
                )
        self.plan_of[lost["_index"].to_numpy()] = -1

        def named(index: int) -> str:
            member = listed.row(int(index), named=True)
            return f"member {member['member_id']} ({member['file']}, row {member['row']})"

        for provisions, first, status, rows in candidates:
            plans = self.plan_of[rows["_index"].to_numpy()]
            for plan in np.flatnonzero(np.bincount(plans + 1)[1:]):
                kept = rows if (plans == plan).all() else rows.filter(plans == plan)
                block: Block
                if status == "active":
                    reads = names_for(status, provisions, like)
                    block = ActiveBlock(kept, provisions, reads, annuities, named)
                elif status == "terminated":
                    block = RefundBlock(kept, setting)
                else:
                    block = InactiveBlock(kept, provisions, annuities, named)
                self.blocks.append(Placed(block, provisions, self.plans[plan], first))

    @cached_property
    def whole(self) -> bool:
        """Whether every group is valued. If not, comparing with the assets would mislead."""
        valued = {placed.block.status for placed in self.blocks}
        lacking = pl.col("lacks_key") | ~pl.col("status").is_in(valued)
        members = self.members.select("status", "_count")
        for statuses in (PAYEES, *([status] for status in valued)):
            in_group = pl.col("status").is_in(statuses)
            everyone, lost = (
                heads(members.filter(in_group)),
                heads(self.not_valued.filter(in_group)),
            )
            # One blank among a handful of disabled members says nothing of a large plan.
            few = statuses not in (PAYEES, ["active"]) and lost <= _TRIFLING * heads(members)
            if lost > (0.5 if few else _MOST_LEFT_OUT) * everyone:
                return False
        return bool(valued) and self.not_valued.filter(lacking).is_empty()

    def _by_plan(self, assumed: Assumed) -> pl.DataFrame:
        """The totals for each status under each benefit. They are remembered, as several steps ask
        for the same two bases."""
        key = assumed.whole_identity()
        return self.memo.get("totals", key, lambda: self._added_up(assumed), 64)

    def _added_up(self, assumed: Assumed) -> pl.DataFrame:
        frames = [
            pl.DataFrame(
                schema={"status": pl.String, "plan": pl.String, **dict.fromkeys(SUMS, pl.Float64)}
            )
        ]
        return pl.concat(
            frames
            + [placed.counted_once(placed.block.totals(assumed)) for placed in self.in_turn()],
            how="diagonal",
        )

    def _allocated(self, results: pl.DataFrame, assumed: Assumed) -> pl.DataFrame:
        if self.setting.valuation.method != "new_entrant" or not results["payroll"].sum():
            return results
        rate, active = self._entrant_rate(results), pl.col("status") == "active"
        return results.with_columns(
            accrued_liability=pl.when(active).then(entrant_liability(rate)).otherwise("pvfb"),
            normal_cost=rate * float(self.setting.pay_discount(assumed, 0)) * pl.col("payroll"),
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
            years = counted(self.setting.valuation.entrant_years, "year")
            fix = "raise `valuation.entrant_years`, or use entry_age."
            raise refuse(place, f"no active has under {years} of service.", fix)
        return float(results["entrant_pvfb"].sum()) / pay

    def totals(self, assumed: Assumed) -> pl.DataFrame:
        """The totals, with one row for each status under each benefit."""
        return self._allocated(self._by_plan(assumed), assumed)

    def _blocks_of(self, part: str | None) -> list[Placed]:
        return [placed for placed in self.blocks if part in (None, placed.provisions.benefit.part)]

    def in_turn(self, part: str | None = None) -> Iterator[Placed]:
        """The blocks, to be valued one by one. After each, work that does not fit is let go."""
        for placed in self._blocks_of(part):
            yield placed
            if isinstance(placed.block, ActiveBlock):
                self._room.settle(placed.block)

    def by_member(self, assumed: Assumed, part: str | None = None) -> pl.DataFrame:
        """One row for each row of the census, with the figures of all that it stands for."""
        sums = {name: np.zeros(self.members.height) for name in SUMS}
        for placed in self.in_turn(part):
            results = placed.block.by_member(assumed)
            index = results["_index"].to_numpy().astype(np.intp)
            for name in SUMS:
                if name in results.columns and (placed.first or name not in _OF_PAY):
                    sums[name][index] += results[name].to_numpy()
        results = self.members.select("_index", "member_id", "record", "status").with_columns(
            plan=pl.Series([None, *self.plans], dtype=pl.String)[self.plan_of + 1], **sums
        )
        return self._allocated(
            results.filter(self.plan_of >= 0) if self.not_valued.height else results, assumed
        )

    def pensions(self, part: str | None = None) -> Floats:
        """Each member's yearly pension, by default over all its parts. An active has none."""
        sums = np.zeros(self.members.height)
        for placed in self._blocks_of(part):
            if isinstance(placed.block, InactiveBlock):
                rows = placed.block.members
                sums[rows["_index"].to_numpy()] += rows["_pension"].to_numpy()
        return sums

    def flows(self, assumed: Assumed, part: str | None = None) -> Flows:
        """What is earned and paid in each year. It is remembered, and must not be changed."""
        key = assumed.whole_identity(), part
        return self.memo.get("flows", key, lambda: self._flows(assumed, part), 8)

    def _flows(self, assumed: Assumed, part: str | None) -> Flows:
        flows = Flows()
        for placed in self.in_turn(part):
            flows.add(placed.block.flows(assumed), heads=placed.first)
        if (rate := self.entrant_rate(assumed)) is not None:
            flows.normal_cost = (
                flows.payroll * rate * self.setting.pay_discount(assumed, np.arange(FUTURE))
            )
        return flows


def total(results: pl.DataFrame) -> dict[str, float]:
    return {name: float(results[name].sum()) for name in SUMS}
