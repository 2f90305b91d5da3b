"""Sorts a census into the members of each status under each benefit, and those left out."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from lustrum.census.dating import completed_months
from lustrum.errors import counted, refuse
from lustrum.experience.period import whole_members
from lustrum.formulas import inputs
from lustrum.formulas.checking import names_reached
from lustrum.formulas.inputs import STATUSES
from lustrum.formulas.provisions import Provisions
from lustrum.formulas.scopes import Rules, Scopes
from lustrum.study.benefits import Benefit
from lustrum.study.plan import Plan, successors
from lustrum.tables.conditions import describe, holds
from lustrum.tables.grid import Flags
from lustrum.valuation import coverage
from lustrum.valuation.basis import Assumed, Setting
from lustrum.valuation.careers import SHARE
from lustrum.valuation.cohorts import Cohorts
from lustrum.valuation.leavers import service_at_exit, with_terms

# Left behind when the members are copied by status.
_UNUSED = ("member_id", "record", "hire_date", "death_date", "exit_reason")
_NO_BENEFIT = Benefit()


def plan_name(benefit: Benefit) -> str:
    return benefit.name or describe(benefit.where) or "all"


def heads(rows: pl.DataFrame) -> float:
    """The number of members that these rows stand for."""
    counts = rows["_count"]
    return float(rows.height) if (counts == 1).all() else math.fsum(counts.to_numpy())


def how_many(rows: pl.DataFrame, noun: str) -> str:
    return counted(whole_members(heads(rows)), noun)


def measured(census: pl.DataFrame, setting: Setting) -> pl.DataFrame:
    """The rows that have a claim, with their count, part-time share, and whole ages and service."""
    months = completed_months(pl.col("birth_date"), pl.lit(setting.day))
    part_time = setting.valuation.part_time
    columns = {
        "_count": pl.col("count").fill_null(1) if setting.counts else pl.lit(1.0),
        "_birth_year": pl.col("birth_date").dt.year(),
        "_served": service_at_exit(census.columns),
        SHARE: pl.col(part_time).fill_null(1) if part_time else pl.lit(1.0),
    }
    for prefix, mortality in (("_", True), ("_rate_", False)):
        age, service = setting.conventions.months_added(mortality=mortality)
        columns[f"{prefix}age"] = ((months + age) // 12).cast(pl.Int64)
        columns[f"{prefix}service"] = (
            (pl.col("service") + service / 12 + 1e-9).floor().cast(pl.Int64)
        )
    return census.filter(coverage.WITH_A_CLAIM).with_columns(**columns)


def by_benefit(members: pl.DataFrame, plan: Plan) -> Iterator[tuple[Benefit, bool, pl.DataFrame]]:
    """Each benefit, whether it is of the first part, and the members whom it covers."""
    benefits = plan.benefits or (_NO_BENEFIT,)
    for number, part in enumerate(dict.fromkeys(benefit.part for benefit in benefits)):
        left = members
        for benefit in [benefit for benefit in benefits if benefit.part == part]:
            yield benefit, number == 0, left.filter(holds(benefit.where)) if benefit.where else left
            left = left.filter(~holds(benefit.where))


def _in_first_part(plan: Plan) -> pl.Expr:
    benefits = plan.benefits or (_NO_BENEFIT,)
    return pl.any_horizontal(
        holds(benefit.where) for benefit in benefits if benefit.part == benefits[0].part
    )


def _require_covered(members: pl.DataFrame, plan: Plan) -> None:
    if (left := members.filter(~_in_first_part(plan))).height:
        first = left.row(0, named=True)
        keys = {key: [first[key] or ""] for benefit in plan.benefits or () for key in benefit.where}
        cause = (
            f"no benefit covers {how_many(left, 'member')}, such as "
            f"{first['member_id']} ({describe(keys)})."
        )
        raise refuse(f"{plan.place('benefits')}, plan.benefits", cause, "add one for them.")


def without_claims(members: pl.DataFrame, setting: Setting) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The members, numbered; and apart, leavers whose rows show money that nothing pays."""
    # No pension began at nothing: an extract writes 0 for what it does not know.
    original = pl.when(pl.col("original_benefit") > 0).then("original_benefit")
    members = members.with_row_index("_index").with_columns(original)
    plan = setting.amended.plan if setting.amended else setting.plan  # which no amendment changes
    kept = members["status"].is_in(STATUSES).to_numpy().copy()
    closed = members.filter(~kept)
    owed = closed.filter(
        pl.col("contribution_balance") > 0, _in_first_part(plan), status="terminated"
    )
    stated = np.zeros(members.height, dtype=bool)
    for benefit, _, rows in by_benefit(owed, plan):
        if benefit.contributions:
            # With no refund, a balance is forfeit, unless a leaver's formula may pay it.
            settled = benefit.contributions.refund or not benefit.exits.termination
            stated[rows["_index"].to_numpy()] = settled
            kept[rows["_index"].to_numpy()] |= benefit.contributions.refund
    unclaimed = closed.filter(
        (pl.col("benefit") > 0) | pl.lit(pl.Series(~stated[closed["_index"].to_numpy()]))
    )
    if not kept.all():
        members = members.filter(kept).drop("_index").with_row_index("_index")
    return members, unclaimed.select("member_id", "status", "_count")


class Candidates(NamedTuple):
    provisions: Provisions
    first: bool
    status: str
    rows: pl.DataFrame


def provisions_of(
    benefit: Benefit, setting: Setting, like: Assumed, earlier: Benefit | None = None
) -> Provisions:
    rules, was = (setting.conventions, setting.valuation, "unused_leave" in like), setting.amended
    before = None
    if was and earlier:
        column = earlier.pay.column
        salary = inputs.SALARY if column == benefit.pay.column else inputs.amount(column)
        before = Scopes(earlier, Rules(was.plan, was.vocabulary, *rules), salary=salary)
    current_rules = Rules(setting.plan, setting.vocabulary, *rules)
    scopes = Scopes(benefit, current_rules, before, future_only=bool(was and was.future_only))
    return Provisions(scopes)


def _by_earlier_benefit(
    actives: pl.DataFrame, benefit: Benefit, setting: Setting
) -> Iterator[tuple[Benefit | None, pl.DataFrame]]:
    """Under an amendment, what each member had in place of this benefit."""
    if setting.amended is None:
        yield None, actives
        return
    left, parts = actives, successors(setting.amended.plan, setting.plan).items()
    for earlier, _, rows in by_benefit(actives, setting.amended.plan):
        if (earlier.part, benefit.part) in parts:
            yield earlier, rows
            left = left.join(rows.select("_index"), on="_index", how="anti", maintain_order="left")
    yield _NO_BENEFIT, left


def _reads_balance(benefit: Benefit) -> bool:
    refunds = benefit.contributions and benefit.contributions.refund
    return bool(refunds or "balance" in names_reached(benefit) - benefit.let.keys())


def _claims_on_balance(
    actives: pl.DataFrame, setting: Setting
) -> Iterator[tuple[str | None, pl.DataFrame]]:
    """Each part that may hold the census balance, in order, with its actives. An amendment leaves
    it with the part that had it, or else with one that members had paid into."""
    plan = setting.amended.plan if setting.amended else setting.plan
    parts = successors(plan, setting.plan)
    for benefit, _, rows in by_benefit(actives, plan):
        if _reads_balance(benefit):
            yield parts.get(benefit.part, benefit.part), rows
    for benefit, _, rows in by_benefit(actives, setting.plan) if setting.amended else ():
        for earlier, paid in _by_earlier_benefit(rows, benefit, setting):
            if _reads_balance(benefit) and earlier and earlier.contributions:
                yield benefit.part, paid


def _balance_holders(actives: pl.DataFrame, setting: Setting) -> dict[str | None, pl.Series]:
    """The actives whose census balance is each part's."""
    holders, taken = defaultdict(list), actives["_index"].clear()
    for part, rows in _claims_on_balance(actives, setting):
        held = rows["_index"].filter(~rows["_index"].is_in(taken.implode()))
        taken = pl.concat([taken, held])
        holders[part].append(held)
    return {part: pl.concat(held) for part, held in holders.items()}


def _groups(members: pl.DataFrame, setting: Setting, like: Assumed) -> Iterator[Candidates]:
    seen: dict[str, Flags] = defaultdict(lambda: np.zeros(members.height, dtype=bool))

    def once(name: str, rows: pl.DataFrame) -> Flags:
        """Which of the rows have not had this yet."""
        new = ~seen[name][index := rows["_index"].to_numpy()]
        seen[name][index] = True
        return np.asarray(new)

    members, balance = members.drop(_UNUSED), pl.col("contribution_balance")
    holders = _balance_holders(members.filter(balance.is_not_null(), status="active"), setting)
    for benefit, first, covered in by_benefit(members, setting.plan):
        provisions = provisions_of(benefit, setting, like)
        held = holders.get(benefit.part, members["_index"].clear())
        actives = covered.filter(status="active").with_columns(
            contribution_balance=pl.when(pl.col("_index").is_in(held.implode())).then(balance)
        )
        for earlier, rows in _by_earlier_benefit(actives, benefit, setting):
            yield Candidates(provisions_of(benefit, setting, like, earlier), first, "active", rows)
        for status in STATUSES[1:]:
            rows = covered.filter(status=status)
            new = once(f"column {benefit.benefit_column}", rows)  # two parts must not both pay it
            rows = rows.with_columns(_paid_here=pl.Series(new))
            rows = rows if new.all() or benefit.extras else rows.filter(new)
            if status == "drop":
                rows = rows.with_columns(pl.col("drop_balance") * pl.Series(once("account", rows)))
                for earlier, banked in _by_earlier_benefit(rows, benefit, setting):
                    terms = provisions_of(benefit, setting, like, earlier)
                    yield Candidates(terms, first, status, banked)
                continue
            if status == "deferred":
                # A refund is in place of the pension, so it goes to the part that pays that.
                paid = rows["_paid_here"].to_numpy()
                holds_balance = np.zeros(rows.height, bool)
                if (
                    provisions.refunds
                    or provisions.refund_in_census()
                    or any(
                        other.part != benefit.part
                        and other.benefit_column == benefit.benefit_column
                        and provisions_of(other, setting, like).refunds
                        for other in setting.plan.benefits or ()
                    )
                ):
                    holds_balance[paid] = once("refund", rows.filter(paid))
                rows = rows.with_columns(
                    _refund=pl.when(pl.Series(holds_balance)).then("contribution_balance")
                )
            yield Candidates(provisions, first, status, rows)
        if first:
            yield Candidates(provisions, first, "terminated", covered.filter(status="terminated"))


def screened(
    members: pl.DataFrame, cohorts: Cohorts, like: Assumed
) -> tuple[list[Candidates], pl.DataFrame]:
    """The members of each status under each benefit, and why any of them cannot be valued."""
    reasons, candidates = [members.select("_index", reason=pl.lit(""), lacks_key=True).clear()], []
    setting = cohorts.setting
    _require_covered(members, setting.plan)
    for group in _groups(members, setting, like):
        provisions, _, status, rows = group
        if rows.is_empty():
            continue
        if status == "terminated":
            candidates.append(group)
            continue
        if keys := coverage.missing_keys(status, provisions, setting, like):
            reasons.append(
                rows.select("_index", reason=pl.lit(f"needs {', '.join(keys)}"), lacks_key=True)
            )
            continue
        if status == "active":
            coverage.require_sound(provisions, rows, setting, like)
        else:
            rows = with_terms(rows, provisions, cohorts, like)
            coverage.require_known_forms(rows, setting)
        why = coverage.why_not(status, provisions.benefit, setting, like)
        reasons.append(rows.select("_index", **why).drop_nulls())
        candidates.append(group._replace(rows=rows))
    lost = pl.concat(reasons).unique("_index", keep="first", maintain_order=True)
    return candidates, lost.sort("_index")
