"""Reads the several rows of one life together: spells of service, and the pensions that follow."""

from datetime import date

import polars as pl

from lustrum.census.findings import ROW
from lustrum.census.timelines import (
    DAY,
    DEFERRED,
    born,
    death,
    died,
    ended,
    entry,
    final,
    hired,
    left,
    paid,
    pension,
    reason,
    stopped,
    survivor,
)
from lustrum.dictionary.fields import FIELDS, FORMAT_2_FIELDS

LIFE = ["member_id", "_survivor"]
_PERSON = [*LIFE, "_person"]
_SERVED = hired.is_not_null() | pl.col("service").is_not_null()
began = pl.col("_began")


def _next(value: pl.Expr) -> pl.Expr:
    return value.shift(-1).over(LIFE)


def _describing(rows: pl.DataFrame) -> list[str]:
    """The columns that a file may give on only one of a member's rows."""
    built_in = {*FIELDS, *FORMAT_2_FIELDS, *ROW}
    added = [name for name in rows.columns if name not in built_in and not name.startswith("_")]
    of_pension = ["payment_form", "spouse_birth_date", "married", "unused_leave"]
    return ["sex", "birth_date", "service", *of_pension, *added]


def without_repeated_status(lives: pl.DataFrame) -> pl.DataFrame:
    """Blanks a life's last status on its earlier spells, as a file may give it on each."""
    if lives["member_id"].n_unique() == lives.height:
        return lives
    last_status = final.sort_by(hired).last().over(LIFE)
    repeats = (hired < hired.max().over(LIFE)) & (final == last_status) & paid.is_null()
    repeats &= ~survivor & pl.col("member_id").is_not_null() & left.is_not_null()
    # So may it give the pension's date, which cannot end a spell that another follows before then.
    followed = (hired < hired.max().over(LIFE)) & (hired.max().over(LIFE) < paid) & ~survivor
    followed &= (paid == paid.sort_by(hired).last().over(LIFE)) & left.is_not_null()
    followed = (followed & pl.col("member_id").is_not_null()).fill_null(False)
    repeats |= followed & (final == last_status)
    # Nobody died at an exit that another row of theirs begins after.
    lived_on = pl.max_horizontal(hired, paid).max().over(LIFE) > left
    lived_on &= pl.col("exit_reason").ne_missing("death") & pl.col("member_id").is_not_null()
    repeats |= (final == "deceased") & died.is_null() & paid.is_null() & ~survivor & lived_on
    return lives.with_columns(
        status=pl.when(~repeats.fill_null(False)).then(final),
        benefit_start_date=pl.when(~followed).then(paid),
    )


def with_deaths_from_survivors(lives: pl.DataFrame) -> pl.DataFrame:
    """Dates a member's death that only the exit on a survivor's row gives. The two must differ in
    birth date, since a living member may be someone else's beneficiary."""
    if lives["member_id"].n_unique() == lives.height:
        return lives
    by_death = pl.col("exit_reason").eq_missing("death")
    bereaved = survivor & by_death & (left <= paid + 31 * DAY)
    bereaved &= (died > left + 31 * DAY).fill_null(True)  # or the exit is her own
    bereaved &= born != born.filter(~survivor).max().over("member_id")
    lives = lives.with_columns(_bereaved_on=pl.when(bereaved).then(left))
    day = pl.col("_bereaved_on").min().over("member_id")
    untold = ~(by_death | died.is_not_null()).any().over(LIFE)
    last_seen = pl.max_horizontal(hired, left, pl.when(final.ne_missing("deferred")).then(paid))
    untold &= (last_seen.max().over(LIFE) < day).fill_null(True)
    untold &= ~survivor & pl.col("member_id").is_not_null()
    return lives.with_columns(death_date=pl.when(untold).then(day).otherwise(died)).drop(
        "_bereaved_on"
    )


def _with_exits_from_pension_rows(lives: pl.DataFrame) -> pl.DataFrame:
    """Ends a spell that has no exit by the one on its pension's own row, as a file of enrolments
    and awards gives it only there."""
    own_rows = pl.col("member_id").is_not_null() & ~survivor
    open_spell = own_rows & _SERVED & left.is_null() & paid.is_null()
    award = own_rows & (left <= paid + 31 * DAY)
    start = pl.coalesce(pl.when(award).then(left), hired, paid, left, date.min)
    rows = lives.with_row_index("_place").sort(start, nulls_last=True, maintain_order=True)
    ends = open_spell & _next(award) & (_next(left) >= hired).fill_null(True)
    # With a hire of its own that row is a whole spell, and this one may be a return from it.
    ends &= _next(hired).is_null() & (_next(born) == born).fill_null(True)
    said = pl.col("exit_reason")
    rows = rows.with_columns(
        exit_date=pl.when(ends).then(_next(left)).otherwise(left),
        exit_reason=pl.coalesce(said, pl.when(ends).then(_next(said))),
    )
    return rows.sort("_place").drop("_place")


def with_own_pension_rows(lives: pl.DataFrame) -> pl.DataFrame:
    """Tells each spell of service of the pension that follows it on a row of its own, so that it
    is read as one row with both would be."""
    served = _SERVED
    if lives["member_id"].n_unique() == lives.height:
        return lives.with_columns(_has_pension_row=False, _served=served)
    lives = _with_exits_from_pension_rows(lives)
    # A pension's row may repeat the hire, exit or service of the spell that it was for.
    closed = served & paid.is_null() & left.is_not_null()
    spell_hire, spell_exit = (day.filter(closed).max().over(LIFE) for day in (hired, left))
    of_spell = (spell_exit <= paid + 31 * DAY) & (hired.is_null() | (hired == spell_hire))
    of_spell &= left.is_null() | (left == spell_exit)
    first_paid = paid.min().over(*LIFE, "hire_date")
    no_new_exit = left.is_null() | (left <= first_paid + 31 * DAY)
    of_spell |= hired.is_not_null() & (first_paid < paid) & no_new_exit
    of_spell = (of_spell & ~survivor & pl.col("member_id").is_not_null()).fill_null(False)
    beside = hired.is_null() & paid.is_not_null() & hired.is_not_null().any().over(LIFE)
    lives = lives.with_columns(
        _served=served & ~of_spell & ~(beside & pl.col("member_id").is_not_null()),
        hire_date=pl.when(~of_spell).then(hired),
        exit_date=pl.when(~of_spell | (left > paid + 31 * DAY)).then(left),
    )
    served, said = pl.col("_served"), pl.col("exit_reason")
    start = pl.when(served).then(pl.coalesce(hired, left, date.min)).otherwise(paid)
    rows = lives.with_row_index("_place").sort(start, nulls_last=True, maintain_order=True)
    follows = served & paid.is_null() & ~survivor & final.ne_missing("refunded")
    follows &= pl.col("member_id").is_not_null() & said.ne_missing("death")
    follows &= _next(~served & paid.is_not_null()) & (_next(born) == born).fill_null(True)
    # A retiree's return ends in the pension resumed, so a row from well after is a new amount.
    for_life = pl.col("_given_end").is_null() & final.ne_missing("disabled")
    for_life &= said.ne_missing("disability")
    was_paid = pl.when(paid.is_not_null()).then(pl.when(for_life).then(paid).otherwise(date.max))
    resumes = was_paid.shift().forward_fill().over(LIFE) <= hired
    resumes &= pl.coalesce(said == "termination", final == "terminated")
    follows &= ~(resumes & (_next(paid) > left + 31 * DAY)).fill_null(False)
    joins = pl.col("_has_pension_row")
    kinds = ["retired", "disabled", "drop"]
    status = pl.coalesce(
        pl.when((final == "deferred") | (_next(final) == "deferred")).then(pl.lit("deferred")),
        pl.when(final == "disabled").then(final),
        pl.when(_next(final).is_in(kinds)).then(_next(final)),
        pl.when(final.is_in(kinds)).then(final),
    )
    its_reason = pl.when(joins, _next(said).is_in(["retirement", "disability"])).then(_next(said))
    rows = rows.with_columns(_has_pension_row=follows.fill_null(False)).with_columns(
        status=pl.when(joins).then(status).otherwise(final),
        exit_reason=pl.coalesce(said, its_reason),
        benefit_start_date=pl.when(joins).then(_next(paid)).otherwise(paid),
        benefit=pl.coalesce(pl.when(joins).then(_next(pl.col("benefit"))), "benefit"),
        _said_active=pl.col("_said_active") & ~joins,
        **{
            name: pl.coalesce(name, pl.when(joins).then(_next(pl.col(name))))
            for name in _describing(lives)
        },
    )
    # A later pension's row may repeat the exit, which would make it a deferred one from then.
    earlier_pension = paid.shift().forward_fill().over(LIFE)
    repeats = ~served & ~survivor & (earlier_pension < paid) & (left < paid)
    repeats &= pl.col("member_id").is_not_null()
    rows = rows.with_columns(exit_date=pl.when(~repeats.fill_null(False)).then(left))
    return rows.sort("_place").drop("_place")


def _with_member_described(spells: pl.DataFrame) -> pl.DataFrame:
    """Fills a later row's blanks from the member's earlier rows. Amounts and service go only to a
    pension's own row, as a new spell has its own."""
    own_row = began.is_null() & pension.is_not_null() & ~survivor
    return spells.with_columns(
        pl.when(
            own_row
            if spells.schema[name].is_numeric() and name != "original_benefit"
            else ~survivor
        )
        .then(pl.col(name).forward_fill().over(_PERSON))
        .otherwise(name)
        .alias(name)
        for name in (*_describing(spells), "original_benefit")
    )


def _with_pensions_resumed(spells: pl.DataFrame) -> pl.DataFrame:
    """One who has a pension, now or to come, and goes back to work still has it on leaving."""
    healthy = final.ne_missing("disabled") & reason.ne_missing("disability") & ~survivor
    due = pl.coalesce(pension, pl.when(reason == "retirement").then(ended + DAY))
    standing = pl.when(stopped.is_not_null()).then(date.max).when(healthy).then(due)
    earlier = standing.shift().forward_fill().over(_PERSON)
    resumes = (
        (earlier < date.max)
        & (final.ne_missing("refunded") | (earlier <= entry))  # no refund undoes one being paid
        & pension.is_null()
        & (reason == "termination")
    )
    start = pl.when(resumes, (ended < death).fill_null(True)).then(
        pl.max_horizontal(earlier, ended + DAY)
    )
    settled = pl.when(pension.is_not_null() | (final == "refunded")).then(False)
    undated = settled.when(final == "deferred").then(True).shift().forward_fill().over(_PERSON)
    waits = undated & pension.is_null() & (reason == "termination")
    waits &= final.fill_null("terminated") == "terminated"
    amount = pl.when(resumes | waits).then(pl.col("benefit").forward_fill().over(_PERSON))
    return spells.with_columns(
        _resumed=(resumes & (earlier <= entry)).fill_null(False),
        status=pl.when(waits).then(pl.lit("deferred")).otherwise(final),
        _pension=pl.coalesce(start, pension),
        benefit_start_date=pl.coalesce(start, paid),
        benefit=pl.coalesce("benefit", amount),
    )


def _with_first_payment(spells: pl.DataFrame) -> pl.DataFrame:
    """Dates a pension that goes on in a later row, or resumes, from its first payment, which is
    what its certain period and its increases run from."""
    pensioned = reason.is_in(["retirement", "disability"])
    start = pl.coalesce(pension, pl.when(pensioned).then(ended + DAY))
    disabled = final.eq_missing("disabled") | reason.eq_missing("disability")
    goes_on = began.is_null() & (start.shift() < start) & (disabled.shift() == disabled)
    goes_on &= (start <= stopped.shift() + 31 * DAY).fill_null(True)
    goes_on &= ~final.shift().is_in(["deferred", "drop"]).fill_null(False)
    first = pl.when(~goes_on.fill_null(False), ~pl.col("_resumed")).then(start)
    return spells.with_columns(_first_paid=first.forward_fill().over(_PERSON))


def spells_unplaced() -> pl.Expr:
    """Whether a life has several spells that their hire dates do not put in order."""
    hires = hired.filter("_served")
    unordered = (hires.null_count() > 0) | (hires.n_unique() < hires.len())
    return (
        ((hires.len() > 1) & unordered).over(LIFE) & pl.col("member_id").is_not_null() & ~survivor
    )


def pensions_at_once() -> pl.Expr:
    """Whether a life has a pension that begins with another, or that ends while one with no end
    runs on. Only the later row is read, so the other is lost."""
    own, end = paid.is_not_null() & ~pl.col("_has_pension_row"), pl.col("_given_end")
    for_life = paid.filter(own & end.is_null()).min().over(LIFE)
    inside = own & ~pl.col("_served") & end.is_not_null() & (for_life <= paid)
    together = (
        pl.col("benefit").filter(own).drop_nulls().n_unique().over(*LIFE, "benefit_start_date") > 1
    )
    return (inside | together).any().over(LIFE) & pl.col("member_id").is_not_null() & ~survivor


def joined(spells: pl.DataFrame) -> pl.DataFrame:
    """Mends each row of a life that has several by what the others say."""
    spells = spells.sort(*LIFE, "_entry", "_ended", nulls_last=True, maintain_order=True)
    later = _next(entry) > entry
    # A survivor's id may be several people's, and an id may be given out again.
    spells = spells.with_columns(_person=born.forward_fill().backward_fill().over(LIFE))
    last_death = death.max().over(_PERSON)
    # A pension that has a row of its own is of the kind of the exit before it.
    of_no_kind = began.is_null() & pl.col("exit_reason").is_null()
    at_once = pl.col("_has_pension_row").shift() & (pension <= ended.shift() + DEFERRED)
    of_no_kind &= ~final.is_in(["retired", "disabled"]).fill_null(False) | at_once.fill_null(False)
    disabled = of_no_kind & (
        pl.when(~of_no_kind).then(reason).shift().forward_fill().over(_PERSON) == "disability"
    )
    spells = spells.with_columns(
        _reason=pl.when(disabled).then(pl.lit("disability")).otherwise(reason)
    )
    spells = spells.with_columns(
        _death=pl.coalesce(death, pl.when((entry <= last_death).fill_null(True)).then(last_death)),
        # A pension's own row takes over when service ends, even if it is dated a little before.
        _entry=pl.when(pl.col("_has_pension_row").shift().over(LIFE))
        .then(pl.max_horizontal(entry, ended.shift().over(LIFE)))
        .otherwise(entry),
    )
    spells = _with_first_payment(_with_pensions_resumed(_with_member_described(spells)))
    # With no break in service there is no exit, unless it was onto a pension.
    goes_on = _next(ended).is_null() | (_next(ended) >= ended)
    no_pension = (reason == "termination") | pl.col("_unexplained")
    transfer = (later & no_pension & goes_on & (_next(began) <= ended + DAY)).fill_null(False)
    over = (
        (ended <= _next(entry)) | (stopped <= _next(entry)) | pl.col("_unknown_from").is_not_null()
    )
    spells = spells.with_columns(
        _transfer=transfer,
        _overlap=transfer & (_next(began) < ended),
        _replaced=pl.when(later & (transfer | over)).then(_next(entry)),
    )
    # A pension that goes on in the next row stops only when the last such row does.
    same_person = _next(pl.col("_person")).eq_missing(pl.col("_person"))
    unbroken = (
        same_person & _next(began).is_null() & _next(paid).is_between(stopped, stopped + 31 * DAY)
    )
    last_stop = (
        pl.when(~unbroken.fill_null(False)).then(stopped.fill_null(date.max)).backward_fill()
    )
    spells = spells.with_columns(_stopped=pl.when(last_stop < date.max).then(last_stop))
    spell = pl.col("_transfer").shift(1, fill_value=False).not_().cum_sum()
    moved = pl.col("_transfer")
    return spells.with_columns(
        hire_date=pl.coalesce(pl.col("hire_date").first().over(spell), "hire_date"),
        _began=began.first().over(spell),
        _ended=pl.when(~moved).then(ended),
        _reason=pl.when(~moved).then(reason),
        _unexplained=pl.col("_unexplained") & ~moved,
    )
