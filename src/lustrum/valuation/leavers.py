"""How the pension of each member who has left service is paid, and what formulas read of them."""

from collections.abc import Collection
from datetime import date

import numpy as np
import polars as pl

from lustrum.census.dating import completed_months
from lustrum.dictionary.fields import PAYEES
from lustrum.formulas.evaluating import Values
from lustrum.formulas.provisions import Provisions, names_read
from lustrum.study.benefits import Form
from lustrum.study.subjects import SUBJECTS
from lustrum.tables.grid import Integers
from lustrum.valuation.annuities import drop_deposit
from lustrum.valuation.basis import FUTURE, Assumed, Setting
from lustrum.valuation.claims import named_form
from lustrum.valuation.cohorts import CohortInputs, Cohorts, lowered
from lustrum.valuation.lives import Lives

MORTALITY = {s.status: s.name for s in SUBJECTS.values() if s.mortality and s.status != "active"}
MORTALITY |= dict.fromkeys(("drop", "deferred"), "retiree_mortality")
FOR_LIFE = 12 * FUTURE  # months
_LEFT = pl.col("exit_date") + pl.duration(days=1)
_BEGAN = pl.coalesce("benefit_start_date", _LEFT)


def last_paid(setting: Setting) -> pl.Expr:
    """The day on which a payee's pension stops. A date before the pension began ended an earlier
    one, and is ignored."""
    if not setting.end_dates:
        return pl.lit(None, pl.Date)
    end = pl.col("benefit_end_date")
    stale = (end < pl.col("benefit_start_date")).fill_null(False)
    return pl.when(pl.col("status").is_in(PAYEES), ~stale).then(end)


def original_column(pension: str) -> str:
    """The column for a pension before its increases. A census can give it for `benefit` alone."""
    return "original_benefit" if pension == "benefit" else f"_original {pension}"


def _years_paid(setting: Setting) -> pl.Expr:
    return ((completed_months(_BEGAN, pl.lit(setting.day)) + 6) // 12).clip(0)


def service_at_exit(columns: Collection[str]) -> pl.Expr:
    """A leaver's service. Where the census has only a hire date, its service runs on to the
    snapshot, so it is stopped at the pension's start, or else is unknown."""
    if "service_is_credited" not in columns:
        return pl.col("service")
    hired, began = pl.col("hire_date"), pl.col("benefit_start_date")
    known = pl.col("service_is_credited") | (pl.col("exit_date") >= hired)
    paid = (pl.col("status") != "deferred") & (began >= hired)
    until_paid = pl.min_horizontal("service", completed_months(hired, began) / 12)
    return pl.when(known).then("service").when(paid).then(until_paid)


def own_column(name: str, setting: Setting) -> pl.Expr | None:
    """What a formula's input is for someone who has left, unless their cohort gives it."""
    left = pl.when(pl.col("status") == "deferred").then(_LEFT).otherwise(pl.coalesce(_LEFT, _BEGAN))
    service = pl.col("_served")
    match name.split(" ", 2):
        case ["own", "amount", column]:
            return pl.col(column).cast(pl.Float64)
        case ["own", "service_by", day]:
            since = (completed_months(pl.lit(date.fromisoformat(day)), left) / 12).clip(0)
            return (service - since).clip(0)
        case ["text", "sex" | "exit_type" as column]:
            return pl.col(column)
    added, to_service = setting.conventions.months_added(mortality=True)
    waiting = pl.col("status") == "deferred"
    columns = {
        "own service": service,
        "own balance": pl.col("contribution_balance"),
        "service_years": (service + to_service / 12 + 1e-9).floor(),
        "exit_age": (completed_months(pl.col("birth_date"), left) + added) // 12,
        "first_age": pl.when(
            waiting & ~(pl.col("benefit_start_date") > setting.day).fill_null(False)
        )
        .then(pl.col("_age") + pl.col("_start"))
        .otherwise((completed_months(pl.col("birth_date"), _BEGAN) + added) // 12),
        "dated": left.is_not_null(),
        "exit_time": (-((completed_months(left, pl.lit(setting.day)) + 6) // 12)).fill_null(0),
        "pension": pl.when("_paid_here").then("_pension"),  # or it is not known by part
        "original": pl.col("_original"),
    }
    return columns[name].cast(pl.Float64) if name in columns else None


def own_inputs(
    members: pl.DataFrame, reads: frozenset[str], setting: Setting
) -> dict[str, Values | float]:
    if not reads:
        return {"exit_time": 0}
    columns = {
        name: column
        for name in {*reads, "exit_time"}
        if (column := own_column(name, setting)) is not None
    }
    return {
        column.name: lowered(column) if column.name.startswith("text") else column.to_numpy()
        for column in members.select(**columns)
    }


def at_exit(
    cohorts: Cohorts, assumed: Assumed, lives: Lives, life: Integers, own: dict[str, Values | float]
) -> CohortInputs:
    evaluation = CohortInputs(
        cohorts, assumed, lives, life, np.asarray(own["exit_time"], dtype=np.int64)
    )
    evaluation.inputs = dict(own)
    return evaluation


def _deferred_age(
    members: pl.DataFrame, provisions: Provisions, cohorts: Cohorts, assumed: Assumed
) -> pl.Series:
    age, rows = provisions.scopes.deferred_age_in_census(), np.arange(members.height)
    own = own_inputs(members, age.reads, cohorts.setting)
    evaluation = at_exit(cohorts, assumed, Lives.of(members, cohorts.setting), rows, own)
    return pl.Series(np.broadcast_to(evaluation(age), rows.shape)).fill_nan(None).cast(pl.Int64)


def with_terms(
    members: pl.DataFrame, provisions: Provisions, cohorts: Cohorts, assumed: Assumed
) -> pl.DataFrame:
    """Adds how each member's pension is paid from now on. A term that cannot be told is null."""
    status, benefit, setting = members["status"][0], provisions.benefit, cohorts.setting
    day, forms, deferred = pl.lit(setting.day), setting.plan.forms, status == "deferred"
    normal = named_form(forms, benefit.normal_form) or Form()
    names = members["payment_form"].drop_nulls().unique() if forms and not deferred else ()
    named = {name: named_form(forms, name) for name in names}
    names_form = pl.col("payment_form").is_in(list(named)).fill_null(False)

    def term(name: str) -> pl.Expr:
        def of(form: Form | None) -> float | None:
            return (
                None
                if form is None or (name == "factor" and form.equivalent)
                else getattr(form, name)
            )

        if status == "beneficiary":
            return pl.lit(of(Form()), pl.Float64)
        values = {key: of(form) for key, form in named.items()}
        chosen = pl.col("payment_form").replace_strict(
            values, default=None, return_dtype=pl.Float64
        )
        return pl.when(names_form).then(chosen).otherwise(pl.lit(of(normal), pl.Float64))

    elapsed, start = pl.lit(0) if deferred else _years_paid(setting), pl.lit(0)
    if deferred:
        agreed = (completed_months(day, pl.col("benefit_start_date")) + 6) // 12
        usual = pl.lit(_deferred_age(members, provisions, cohorts, assumed)) - pl.col("_age")
        start = pl.coalesce(agreed, usual).clip(0)
    pension, account, to_bank = (
        pl.col(benefit.benefit_column) * pl.col("_paid_here"),
        pl.lit(0.0),
        pl.lit(0),
    )
    if status == "drop" and (drop := benefit.drop):
        earlier = provisions.scopes.earlier  # no amendment rewrites what has been banked
        was = (earlier and earlier.benefit.drop) or drop
        credit, years = 1 + was.interest, elapsed.clip(0, was.years)
        deposits = years if credit == 1 else (credit**years - 1) / (credit - 1)
        estimate = pension * deposits * drop_deposit(credit, setting.late_share)
        account, to_bank = (
            pl.coalesce("drop_balance", estimate),
            drop.years - elapsed.clip(0, drop.years),
        )
    # A survivor's row may carry the member's larger benefit as the original one.
    original = original_column(benefit.benefit_column)
    has_original = original in members.columns and not deferred
    spouse, single = pl.col("spouse_birth_date"), (pl.col("married") == "no").fill_null(False)
    extras = provisions.with_census_pension(status).extras
    optional = names_form & (
        pl.col("payment_form").str.to_lowercase() != (benefit.normal_form or "").lower()
    )
    counted = "years_retired" in names_read(provisions.nodes_of_leavers(status))
    rows = members.with_columns(
        _start=start,
        _elapsed=elapsed if counted else pl.lit(0),
        _certain=pl.when(term("certain") == 0)
        .then(0)
        .otherwise(term("certain") - elapsed)
        .clip(0)
        .cast(pl.Int32),
        _survivor=pl.when(single & ~(names_form & spouse.is_not_null()))
        .then(0.0)
        .otherwise(term("survivor")),
        _spouse_paid=~single & any(extra.kind == "spouse_annuity" for extra in extras),
        _drop=to_bank,
        _form_known=term("survivor").is_not_null(),
        _factor=term("factor"),
        _factored=names_form | (term("survivor") == 0),  # whether or not there is a spouse
        _pension=pension,
        _original=pl.min_horizontal(original, pension) if has_original else pension,
        _account=account,
        _months=(completed_months(day, last_paid(setting)) + 1).clip(0, FOR_LIFE),
    )
    joint, banking = pl.col("_survivor") > 0, pl.col("_drop") > 0
    needs_spouse = joint | pl.col("_spouse_paid")
    wed = (pl.col("married") == "yes") | spouse.is_not_null() | (optional & joint)
    age_added = setting.conventions.months_added(mortality=True)[0]
    return rows.with_columns(
        _needs_spouse=needs_spouse,
        _spouse_age=pl.when(needs_spouse).then((completed_months(spouse, day) + age_added) // 12),
        _wed=needs_spouse & wed.fill_null(False),
        _account=pl.when(banking).then("_account").otherwise(0.0),
        _due=pl.when(banking).then(0.0).otherwise("_account"),
    )
