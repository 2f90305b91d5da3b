"""What a reader might take to be in the liability, and is not."""

import polars as pl

from lustrum.census.fields import PAYEES
from lustrum.errors import counted, listing
from lustrum.valuation.basis import Assumed
from lustrum.valuation.valuer import Valuer


def caveats(valuer: Valuer, assumed: Assumed) -> list[str]:
    members, plan, notes = valuer.members, valuer.setting.plan, []
    groups = valuer.not_valued.group_by("reason", maintain_order=True).agg(
        pl.col("status").unique(maintain_order=True), pl.len()
    )
    left_out = [
        f"{counted(n, 'member')} ({listing(statuses)}): {reason}"
        for reason, statuses, n in groups.rows()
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
        pl.col("payment_form").str.to_lowercase().is_in(certain), status="beneficiary"
    )
    if heirs.height:
        notes.append(
            f"The pensions of {counted(heirs.height, 'payee')} who inherited a certain period are "
            "valued for life, as the census does not say when that period ends."
        )
    sliced = any(b.cola and (not b.cola.compound or b.cola.first) for b in plan.benefits or ())
    if sliced and (
        blank := members.filter(pl.col("status").is_in(PAYEES))["original_benefit"].null_count()
    ):
        notes.append(
            f"With no `original_benefit`, the COLA of {counted(blank, 'payee')} is taken on "
            "the present benefit."
        )
    return notes
