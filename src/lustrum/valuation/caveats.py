"""What a reader might take to be in the liability, and is not."""

from collections.abc import Iterator

import polars as pl

from lustrum.census.dating import completed_months
from lustrum.dictionary.fields import PAYEES
from lustrum.economics import cola
from lustrum.errors import listing
from lustrum.formulas.checking import names_reached, unread_names
from lustrum.formulas.inputs import NAMES
from lustrum.formulas.nodes import Node, walk
from lustrum.formulas.scopes import Exit
from lustrum.tables.conditions import describe, holds
from lustrum.valuation.basis import Assumed
from lustrum.valuation.coverage import exit_types
from lustrum.valuation.inactives import InactiveBlock
from lustrum.valuation.leavers import last_paid
from lustrum.valuation.screening import by_benefit, how_many
from lustrum.valuation.valuer import Valuer


def covering_nobody(valuer: Valuer) -> list[str]:
    """Describes the benefits and lines of `plan.retirement` that cover no member. A misspelt tier
    matches nobody, and its members fall to the next benefit."""
    plan, members = valuer.setting.plan, valuer.members
    keys = {key for benefit in plan.benefits or () for key in benefit.where}
    keys |= {key for line in plan.retirement or () for key in line.where}
    members = members.select("member_id", "_count", *sorted(keys))
    idle = [
        f"the benefit for {describe(benefit.where)}"
        for benefit, _, covered in by_benefit(members, plan)
        if benefit.where and covered.is_empty()
    ] + [
        f"the line of `plan.retirement` for {describe(line.where)}"
        for line in plan.retirement or ()
        if line.where and members.filter(holds(line.where)).is_empty()
    ]
    return list(dict.fromkeys(idle))


def _unused(valuer: Valuer, assumed: Assumed) -> Iterator[str]:
    """Notes each assumption that acts only through a provision which the plan does not have."""
    plan = valuer.setting.plan
    if "cola" in assumed and not cola.formulas(plan):
        yield (
            "The assumed `cola` is not used, as no benefit has a COLA that follows inflation by "
            "a `share`: give `plan.benefits.cola` one, or a fixed `rate`."
        )
    if not any(placed.block.status == "active" for placed in valuer.blocks):
        return
    benefits = plan.benefits or ()
    if "drop_election" in assumed and not any(benefit.drop for benefit in benefits):
        yield "The assumed `drop_election` is not used, as no benefit has a `drop`."
    cases = (
        case for placed in valuer.blocks for case in placed.provisions.cases(Exit("termination"))
    )
    if "refund_election" in assumed and not any(case.outcome.if_refunded for case in cases):
        why = "no benefit refunds `contributions`"
        if any(placed.provisions.refunds for placed in valuer.blocks):
            why = "`exits.termination` says what every leaver gets"
        yield f"The assumed `refund_election` is not used, as {why}."


def never_equal(valuer: Valuer, assumed: Assumed) -> set[str]:
    """The comparisons with text in formulas that hold for no member, as with a misspelt tier."""
    nodes: list[Node] = []
    unmatched = set()
    for placed in valuer.blocks:
        if placed.block.status == "active":
            nodes += placed.provisions.nodes_of_actives(exit_types(assumed))
        elif placed.block.status != "terminated":
            nodes += placed.provisions.nodes_of_leavers(placed.block.status)
    for node in walk(nodes):
        sides = {arg.op: arg.value for arg in node.args if node.op == "==" and arg.kind == "text"}
        column = sides.get("input", "").removeprefix("text ")
        word = sides.get("constant") if column in valuer.setting.groups else None
        if word and not valuer.members.select(holds({column: [word]}).any()).item():
            unmatched.add(f'`{column} == "{word}"`')
    return unmatched


def _refunds_not_valued(valuer: Valuer, assumed: Assumed) -> Iterator[str]:
    inactive = (placed.block for placed in valuer.blocks if isinstance(placed.block, InactiveBlock))
    blocks = [block for block in inactive if block.status == "deferred"]
    if unknown := [index for block in blocks for index in block.refunds_unknown(assumed).tolist()]:
        rows = valuer.members.select("member_id", "_count")[unknown]
        yield (
            f"The refund of {how_many(rows, 'deferred member')}, such as {rows['member_id'][0]}, "
            "reads what the census does not give, such as `service` or `exit_date`. It is valued "
            "as the `contribution_balance`."
        )
    excess = sum(block.withdrawable(assumed).sum() for block in blocks)
    if excess >= 1:
        yield (
            f"Deferred members could withdraw ${excess:,.0f} more than their pensions are worth, "
            "and are valued as keeping them. A `greatest` in their case of `exits.termination` "
            "values the refund."
        )
    if (rows := valuer.unclaimed).height:
        yield (
            f"The liabilities leave out money on the rows of {how_many(rows, 'member')} who left "
            f"with no pension, such as {rows['member_id'][0]}: a `benefit` needs the status "
            "`deferred`, and a `contribution_balance` the status `terminated` and "
            "`plan.benefits.contributions` with its `refund`."
        )


def _accounts_left_on_deposit(valuer: Valuer) -> Iterator[str]:
    rows = valuer.members.select("member_id", "_count", "status", "drop_balance")
    rows = rows.filter(pl.col("status") != "drop", pl.col("drop_balance") > 0)
    if rows.height:
        yield (
            f"The liabilities leave out the `drop_balance` of {how_many(rows, 'member')} who "
            f"are not in the DROP, such as {rows['member_id'][0]}."
        )


def _paid_before_their_start(valuer: Valuer) -> Iterator[str]:
    months = completed_months(pl.lit(valuer.setting.day), pl.col("benefit_start_date"))
    rows = valuer.members.select("member_id", "_count", "status", "benefit_start_date")
    rows = rows.filter(pl.col("status").is_in([*PAYEES, "drop"]), months >= 6)
    if rows.height:
        yield (
            f"The pension of {how_many(rows, 'member')}, such as {rows['member_id'][0]}, is valued "
            "as begun, though its `benefit_start_date` is six months or more ahead. Only "
            "the status "
            "`deferred` waits for that date."
        )


def _deferred_past_their_start(valuer: Valuer) -> Iterator[str]:
    months = completed_months(pl.col("benefit_start_date"), pl.lit(valuer.setting.day))
    rows = valuer.members.select("member_id", "_count", "status", "benefit_start_date")
    if (rows := rows.filter(months >= 12, status="deferred")).height:
        yield (
            f"The pension of {how_many(rows, 'deferred member')}, such as {rows['member_id'][0]}, "
            "is valued as paid from now, since its `benefit_start_date` is over a year past."
        )


def _joint_annuitants(valuer: Valuer) -> Iterator[str]:
    joint = [name.lower() for name, form in valuer.setting.plan.forms.items() if form.survivor]
    rows = valuer.members.select(
        "member_id", "_count", "status", "payment_form", "spouse_birth_date", "married"
    ).filter(
        pl.col("status").is_in(["retired", "disabled", "drop"]),
        pl.col("payment_form").str.to_lowercase().is_in(joint),
        pl.col("spouse_birth_date").is_not_null(),
        married="no",
    )
    if rows.height:
        yield (
            f"The joint annuitant of {how_many(rows, 'unmarried payee')}, such as "
            f"{rows['member_id'][0]}, is valued as alive. Where they have died, leave "
            "`spouse_birth_date` blank."
        )


def caveats(valuer: Valuer, assumed: Assumed) -> list[str]:
    plan, notes = valuer.setting.plan, []
    members = valuer.members.select(
        "status", "payment_form", "original_benefit", "_count", _last=last_paid(valuer.setting)
    )
    left_out = [
        f"{how_many(rows, 'member')} ({listing(rows['status'].unique(maintain_order=True))}): {why}"
        for (why,), rows in valuer.not_valued.group_by("reason", maintain_order=True)
    ]
    if left_out:
        notes.append(f"The liabilities leave out {'; and '.join(left_out)}.")
    if not plan.forms and members.filter(pl.col("status").is_in(PAYEES))["payment_form"].count():
        notes.append(
            "The census gives forms of payment, but with no `plan.forms` all are valued as "
            "life annuities."
        )
    if members.filter(status="active").height > valuer.not_valued.filter(status="active").height:
        absent = [
            name
            for name in ("termination", "disability", "active_mortality")
            if name not in assumed
        ]
        notes += [
            (
                f"Actives are valued with no {listing(absent).replace('_', ' ')}: there is no "
                "such assumption."
            )
        ] * bool(absent)
    certain = [
        name.lower() for name, form in plan.forms.items() if form.certain and not form.survivor
    ]
    heirs = members.filter(
        pl.col("payment_form").str.to_lowercase().is_in(certain),
        pl.col("_last").is_null(),
        status="beneficiary",
    )
    if heirs.height:
        notes.append(
            f"The pensions of {how_many(heirs, 'payee')} who inherited a certain period are "
            "valued for life, as the census does not say when that period ends."
        )
    if valuer.setting.end_dates:
        unused = valuer.members.select("status", "benefit_end_date", "_count").filter(
            ~pl.col("status").is_in(PAYEES), pl.col("benefit_end_date") > valuer.setting.snapshot
        )
        if unused.height:
            notes.append(
                f"The `benefit_end_date` of {how_many(unused, 'member')} is not used, as it ends "
                "only a pension that is being paid."
            )
    sliced = any(
        b.cola and (not b.cola.compound or b.cola.first or b.cola.base) for b in plan.benefits or ()
    )
    blank = members.filter(pl.col("status").is_in(PAYEES), pl.col("original_benefit").is_null())
    if sliced and blank.height:
        notes.append(
            f"With no `original_benefit`, the COLA of {how_many(blank, 'payee')} is taken on "
            "the present benefit."
        )
    if idle := covering_nobody(valuer):
        notes.append(f"No member in the last snapshot comes under {', or '.join(idle)}.")
    if never := sorted(never_equal(valuer, assumed)):
        notes.append(f"No member in the last snapshot has {listing(never)}, which a formula tests.")
    read = set().union(
        *(names_reached(benefit) - benefit.let.keys() for benefit in plan.benefits or ())
    )
    if hidden := sorted(read & set(NAMES) & set(valuer.setting.vocabulary.amounts)):
        notes.append(
            f"In formulas, `{hidden[0]}` is the census's column, and not the built-in name."
        )
    if unread := unread_names(plan):
        notes.append(f"No formula reads {listing(f'`{name}`' for name in unread)}.")
    notes += [
        *_refunds_not_valued(valuer, assumed),
        *_accounts_left_on_deposit(valuer),
        *_paid_before_their_start(valuer),
        *_deferred_past_their_start(valuer),
        *_joint_annuitants(valuer),
    ]
    return [*notes, *_unused(valuer, assumed)]
