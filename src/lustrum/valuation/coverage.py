"""Who can be valued. Anyone who cannot is listed with the reason, and is never valued at zero."""

from collections.abc import Iterator

import polars as pl

from lustrum.errors import listing, refuse, suggest
from lustrum.study.benefits import Benefit, Form
from lustrum.tables.conditions import holds
from lustrum.valuation.amounts import pays_pension
from lustrum.valuation.annuities import SPOUSE_RATES
from lustrum.valuation.basis import Assumed, Setting
from lustrum.valuation.claims import named_form
from lustrum.valuation.inactives import MORTALITY

VALUED = ("active", "drop", "deferred", "retired", "disabled", "beneficiary")


def _spouse_needs(setting: Setting) -> list[str]:
    return list(dict.fromkeys(SPOUSE_RATES[setting.valuation.spouse_mortality]))


def _active_needs(benefit: Benefit, setting: Setting, assumed: Assumed) -> Iterator[str]:
    plan, election = setting.plan, assumed.rates.get("form_election")
    yield from ("retirement", "retiree_mortality")
    yield "merit_increase" if "merit_increase" in assumed else "salary_increase"
    yield from (cap.indexed for cap in (benefit.cap, benefit.pay.cap) if cap and cap.indexed)
    if benefit.drop:
        yield "drop_election"
    if "disability" in assumed and any(map(pays_pension, benefit.disability)):
        yield "disabled_mortality"
    if any(terms.lump_sum or pays_pension(terms) for terms in benefit.death):
        yield "active_mortality"
    if any(map(pays_pension, benefit.death)):
        yield from ("married", "spouse_age_gap", "beneficiary_mortality")
    offered = [benefit.normal_form, *(election.types() if election else ())]
    joint = [(named_form(plan.forms, name) or Form()).survivor for name in offered]
    if joint[0] or (election and "married" in election.columns()):
        yield "married"
    if any(joint):
        yield from ("spouse_age_gap", *_spouse_needs(setting))


def missing_keys(status: str, benefit: Benefit, setting: Setting, assumed: Assumed) -> list[str]:
    """The study-file keys without which members of this status cannot be valued."""
    plan, keys = setting.plan, []
    needs = (
        list(_active_needs(benefit, setting, assumed))
        if status == "active"
        else [MORTALITY[status]]
    )
    if benefit.cola and benefit.cola.share is not None and "cola" not in assumed:
        needs.append("inflation")
    if status == "active":
        keys += ["plan.benefits.accrual"] * (not benefit.accrual) + ["plan.retirement"] * (
            not plan.retirement
        )
        leavers = "termination" in assumed and benefit.accrual
        keys += ["plan.vesting"] * bool(
            leavers and plan.vesting is None and benefit.vesting is None
        )
    if status == "drop" and not benefit.drop:
        keys.append("plan.benefits.drop")
    if status == "deferred" and benefit.deferred_age is None:
        keys.append("plan.benefits.deferred_age")
    return keys + [f"assumptions.{name}" for name in dict.fromkeys(needs) if name not in assumed]


def why_not(
    status: str, benefit: Benefit, setting: Setting, assumed: Assumed
) -> dict[str, pl.Expr]:
    """For each member the first `reason`, or null. Where there is one, `lacks_key` says whether
    it lies in the study file rather than in the census."""
    column = benefit.pay.column if status == "active" else benefit.benefit_column
    amount = pl.col(column)
    # Nobody works for nothing, but a second part of pay or benefit may well be zero.
    tests = {
        f"no {column}": amount.is_null()
        | (amount < 0)
        | ((amount == 0) & (column in ("salary", "benefit")))
    }
    keys: dict[str, pl.Expr] = {}
    tests["an age outside every table"] = ~pl.col("_age").is_between(0, 130)
    if status == "active":
        tests["no service"] = pl.col("service").is_null() | (pl.col("service") < 0)
        tests["more service than age"] = pl.col("_service") > pl.col("_age")
    else:
        joint = pl.col("_survivor") > 0
        tests["no benefit_start_date, which the DROP or certain period runs from"] = (
            pl.any_horizontal(pl.col("_certain", "_drop").is_null())
        )
        tests["an impossible spouse_birth_date"] = ~pl.col("_spouse_age").is_between(0, 130)
        lacking = {
            "married": joint & ~pl.col("_wed"),
            "spouse_age_gap": joint & pl.col("_spouse_age").is_null(),
        }
        lacking |= dict.fromkeys(_spouse_needs(setting), joint)
        keys = {
            f"a survivor's benefit, which needs assumptions.{name}": test
            for name, test in lacking.items()
            if name not in assumed
        }
    return {
        "reason": pl.coalesce(
            pl.when(test).then(pl.lit(why)) for why, test in (tests | keys).items()
        ),
        "lacks_key": ~pl.any_horizontal(tests.values()).fill_null(False),
    }


def require_known_forms(members: pl.DataFrame, setting: Setting) -> None:
    if (unknown := members.filter(~pl.col("_form_known"))).height:
        first = unknown.row(0, named=True)
        raise refuse(
            f"{first['file']}, row {first['row']}",
            f"the form of payment `{first['payment_form']}` is not in `plan.forms`.",
            (
                "describe it there, or map it under `census.codes.payment_form`; "
                f"{suggest(first['payment_form'], setting.plan.forms)}"
            ),
        )


def require_sound(
    benefit: Benefit, members: pl.DataFrame, setting: Setting, assumed: Assumed
) -> None:
    """Refuses provisions that contradict the rest of the study file."""
    lines = [
        line for line in setting.plan.retirement or () if members.filter(holds(line.where)).height
    ]
    if any(line.reduced for line in lines) and benefit.early is None:
        fix = "add `early`; `{rate: 0, before: 0}` says that this part is not reduced."
        raise refuse(
            f"{benefit.place()}, plan.benefits",
            "a line of `plan.retirement` is reduced, but not by how much.",
            fix,
        )
    if benefit.early and not any(line.reduced for line in setting.plan.retirement or ()):
        fix = "mark the lines of `plan.retirement` that it applies to with `reduced: true`."
        raise refuse(f"{benefit.place('early')}, early", "the reduction applies to nobody.", fix)
    for name, options in (("disability", benefit.disability), ("active_mortality", benefit.death)):
        types = (
            {type.casefold() for type in assumed.rates[name].types()} if name in assumed else set()
        )
        for terms in options:
            if terms.type and terms.type.casefold() not in types:
                cause = f"`assumptions.{name}` has no type `{terms.type}`."
                raise refuse(
                    f"{terms.place('type')}, type",
                    cause,
                    "give it rates, in a clause with that `type`.",
                )
    election = assumed.rates.get("form_election")
    if election and (
        unknown := [n for n in election.types() if not named_form(setting.plan.forms, n)]
    ):
        place = f"{election.rules[0].place}, form_election"
        raise refuse(place, f"{listing(unknown)} is not in `plan.forms`.", "describe it there.")
