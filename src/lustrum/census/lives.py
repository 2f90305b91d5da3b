"""Cuts a snapshot out of a file that has one row for each life, or for each spell of service."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import polars as pl

from lustrum.census.findings import ROW, note
from lustrum.census.timelines import (
    DAY,
    DOUBTS,
    OUT_OF_ORDER,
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
    status_at,
    stopped,
    survivor,
    timelines,
)
from lustrum.dictionary.fields import CLOSED, FIELDS, FORMAT_2_FIELDS, PAYEES

_LIFE = ["member_id", "_survivor"]
_PERSON = [*_LIFE, "_person"]
began = pl.col("_began")


@dataclass(frozen=True)
class Cut:
    rows: pl.DataFrame
    notes: list[pl.DataFrame]
    outside: pl.Series  # the file of each row that was not yet in the plan, or had left it
    earlier_spells: pl.Series  # and of each that a later row of the same life stands for


def _next(value: pl.Expr) -> pl.Expr:
    return value.shift(-1).over(_LIFE)


def _describing(rows: pl.DataFrame) -> list[str]:
    """The columns that a file may give on only one of a member's rows."""
    built_in = {*FIELDS, *FORMAT_2_FIELDS, *ROW}
    added = [name for name in rows.columns if name not in built_in and not name.startswith("_")]
    of_pension = ["payment_form", "spouse_birth_date", "married", "unused_leave"]
    return ["sex", "birth_date", "service", *of_pension, *added]


def _without_repeated_status(lives: pl.DataFrame) -> pl.DataFrame:
    """Blanks a life's last status on its earlier spells, as a file may give it on each."""
    if lives["member_id"].n_unique() == lives.height:
        return lives
    last_status = final.sort_by(hired).last().over(_LIFE)
    repeats = (hired < hired.max().over(_LIFE)) & (final == last_status) & paid.is_null()
    repeats &= ~survivor & pl.col("member_id").is_not_null() & left.is_not_null()
    # So may it give the pension's date, which cannot end a spell that another follows before then.
    followed = (hired < hired.max().over(_LIFE)) & (hired.max().over(_LIFE) < paid) & ~survivor
    followed &= (paid == paid.sort_by(hired).last().over(_LIFE)) & left.is_not_null()
    followed = (followed & pl.col("member_id").is_not_null()).fill_null(False)
    repeats |= followed & (final == last_status)
    # Nobody died at an exit that another row of theirs begins after.
    lived_on = pl.max_horizontal(hired, paid).max().over(_LIFE) > left
    lived_on &= pl.col("exit_reason").ne_missing("death") & pl.col("member_id").is_not_null()
    repeats |= (final == "deceased") & died.is_null() & paid.is_null() & ~survivor & lived_on
    return lives.with_columns(
        status=pl.when(~repeats.fill_null(False)).then(final),
        benefit_start_date=pl.when(~followed).then(paid),
    )


def _with_own_pension_rows(lives: pl.DataFrame) -> pl.DataFrame:
    """Tells each spell of service of the pension that follows it on a row of its own, so that it
    is read as one row with both would be."""
    served = hired.is_not_null() | pl.col("service").is_not_null()
    if lives["member_id"].n_unique() == lives.height:
        return lives.with_columns(_has_pension_row=False, _served=served)
    # Beside a spell, a pension's row may give the service that it was for.
    beside = hired.is_null() & paid.is_not_null() & hired.is_not_null().any().over(_LIFE)
    lives = lives.with_columns(_served=served & ~(beside & pl.col("member_id").is_not_null()))
    served, said = pl.col("_served"), pl.col("exit_reason")
    start = pl.when(served).then(pl.coalesce(hired, left, date.min)).otherwise(paid)
    rows = lives.with_row_index("_place").sort(start, nulls_last=True, maintain_order=True)
    follows = served & paid.is_null() & ~survivor & final.ne_missing("refunded")
    follows &= pl.col("member_id").is_not_null() & said.ne_missing("death")
    follows &= _next(~served & paid.is_not_null()) & (_next(born) == born).fill_null(True)
    joins = pl.col("_has_pension_row")
    kinds = ["retired", "disabled", "drop"]
    status = pl.coalesce(
        pl.when((final == "deferred") | (_next(final) == "deferred")).then(pl.lit("deferred")),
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
        status=pl.when(waits).then(pl.lit("deferred")).otherwise(final),
        _pension=pl.coalesce(start, pension),
        benefit_start_date=pl.coalesce(start, paid),
        benefit=pl.coalesce("benefit", amount),
    )


def _joined(spells: pl.DataFrame) -> pl.DataFrame:
    """Mends each row of a life that has several by what the others say."""
    spells = spells.sort(*_LIFE, "_entry", "_ended", nulls_last=True, maintain_order=True)
    later = _next(entry) > entry
    # A survivor's id may be several people's, and an id may be given out again.
    spells = spells.with_columns(_person=born.forward_fill().backward_fill().over(_LIFE))
    last_death = death.max().over(_PERSON)
    # A pension that has a row of its own is of the kind of the exit before it.
    of_no_kind = began.is_null() & pl.col("exit_reason").is_null()
    of_no_kind &= ~final.is_in(["retired", "disabled"]).fill_null(False)
    disabled = of_no_kind & (
        pl.when(~of_no_kind).then(reason).shift().forward_fill().over(_PERSON) == "disability"
    )
    spells = spells.with_columns(
        _reason=pl.when(disabled).then(pl.lit("disability")).otherwise(reason)
    )
    spells = spells.with_columns(
        _death=pl.coalesce(death, pl.when((entry <= last_death).fill_null(True)).then(last_death)),
        # A pension's own row takes over when service ends, even if it is dated a little before.
        _entry=pl.when(pl.col("_has_pension_row").shift().over(_LIFE))
        .then(pl.max_horizontal(entry, ended.shift().over(_LIFE)))
        .otherwise(entry),
    )
    spells = _with_pensions_resumed(_with_member_described(spells))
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


def _with_first_exit(spells: pl.DataFrame, snapshot: date, previous: date) -> pl.DataFrame:
    """Puts the first exit of the plan year on the row that stands for the life, as a snapshot has
    only one row for it."""
    in_year = ((ended > previous) & (ended <= snapshot) & began.is_not_null()).fill_null(False)
    earlier = in_year & (pl.col("_replaced") <= snapshot).fill_null(False)
    carried = earlier.any().over(_LIFE) & ~(pl.col("_replaced") <= snapshot).fill_null(False)

    def first(name: str) -> pl.Expr:
        return (
            pl.when(carried).then(pl.col(name).filter(earlier).first().over(_LIFE)).otherwise(name)
        )

    closed = pl.col("status").ne_missing("active")
    replaced = (pl.col("_replaced") <= snapshot).fill_null(False)
    last_paid = stopped.filter(replaced & (stopped > previous)).first().over(_LIFE)
    unseen_pension = earlier & reason.is_in(["retirement", "disability"])
    return spells.with_columns(
        _benefit_end=pl.when(~closed & ~replaced)
        .then(pl.coalesce(last_paid, "_benefit_end"))
        .otherwise("_benefit_end"),
        **{name: first(name) for name in ("exit_date", "exit_reason", "exit_type")},
        hire_date=pl.when(closed).then(first("hire_date")).otherwise("hire_date"),
        _several_moves=carried
        & ((in_year.sum().over(_LIFE) > 1) | (unseen_pension.any().over(_LIFE) & ~closed)),
    )


def _as_at(lives: pl.DataFrame, snapshot: date, last: date) -> pl.DataFrame:
    def past(day: pl.Expr) -> pl.Expr:
        return pl.when(day <= snapshot).then(day)

    # For a pensioner with no active history, an exit says only when the pension began.
    history = began.is_not_null() | ~pl.col("_now").is_in(["retired", "disabled", "deceased"])
    exit_day = pl.coalesce(ended, pl.when(reason == "death").then(death))
    unserved = (
        pl.coalesce("_service_until", exit_day, pl.lit(last)) - snapshot
    ).dt.total_days().clip(0) / 365.25
    shown = history & (exit_day <= snapshot) & ~survivor
    pensioner = ~history & reason.is_in(["retirement", "disability"])
    first_paid = pl.coalesce(paid, pl.when(pensioner).then(ended + DAY))
    # The row of someone who was first paid in the year of death has only this to tell the kind.
    previous = snapshot.replace(year=snapshot.year - 1)
    died_disabled = (final == "disabled") & (pl.col("_now") == "deceased") & (pension > previous)
    died_disabled &= ~(shown & (ended > previous)).fill_null(False)
    now = pl.when("_waiting").then(pl.lit("deferred")).otherwise(status_at(snapshot))
    return lives.with_columns(_now=now).with_columns(
        status="_now",
        exit_date=pl.when(shown).then(ended),
        exit_reason=pl.when(died_disabled)
        .then(pl.lit("disability"))
        .when(shown & ended.is_not_null())
        .then(reason),
        hire_date=pl.when(~(began > snapshot).fill_null(False) | pl.col("_out_of_order")).then(
            "hire_date"
        ),
        benefit_start_date=pl.when(
            (first_paid <= snapshot)
            | (pensioner & (first_paid == snapshot + DAY))
            | pl.col("_now").is_in(["deferred", "beneficiary"])
        ).then(first_paid),
        death_date=past(pl.when(~(stopped < death).fill_null(False)).then(death)),
        _benefit_end=stopped,
        service=(pl.col("service") - unserved).clip(0),
    )


def _with_pensions_accounted(rows: pl.DataFrame, last: date) -> pl.DataFrame:
    """Marks each life that has a pension on another row, now or to come, which the row that stands
    for it at the last snapshot lacks. That row is then shown, so that it can have the finding."""
    entitled = pl.col("status").is_in([*PAYEES, "deferred", "drop"])
    entitled &= ~(stopped <= last).fill_null(False)
    entitled &= ~(
        (pl.col("status") == "deferred") & (pl.col("status") == "refunded").any().over(_LIFE)
    )
    stands = ~pl.col("_earlier") & ~(entry > last).fill_null(False)
    accounted = entitled | pl.col("status").is_null() | (pl.col("status") == "deceased")
    # A pension that a later row took over has ended with it.
    accounted |= stopped.is_not_null()
    behind = (entitled & pl.col("_earlier")).any().over(_LIFE)
    behind &= stands & ~(accounted & stands).any().over(_LIFE)
    # Nor is a pension valued that is still to begin on another row, unless it is the same one.
    coming = (entry > last) & began.is_null() & pension.is_not_null()
    amount = pl.col("benefit").filter(coming)
    other = (amount.min().over(_LIFE) != pl.col("benefit")) | (
        amount.max().over(_LIFE) != pl.col("benefit")
    )
    cut_short = stopped < pension.filter(coming).max().over(_LIFE)
    lacking = (
        coming.any().over(_LIFE) & (pl.col("status") != "active") & (other | cut_short | ~entitled)
    )
    behind |= stands & lacking.fill_null(False)
    return rows.with_columns(_left_behind=behind, _outside=pl.col("_outside") & ~behind)


def cut(
    lives: pl.DataFrame, snapshot: date, last: date, missing: Mapping[str, str], *, first: bool
) -> Cut:
    previous, columns = snapshot.replace(year=snapshot.year - 1), lives.columns
    lives = _with_own_pension_rows(_without_repeated_status(lives))
    lives = timelines(lives, last, missing).with_row_index("_index")
    rules = OUT_OF_ORDER | DOUBTS
    lives = lives.with_columns(
        **{f"_broke_{rule}": test for rule, (_, test) in rules.items()},
        _replaced=pl.lit(None, pl.Date),
        _overlap=False,
        _several_moves=False,
    )
    # A rehire's only row has an exit, and not the spell that it ended, so that year is unknown.
    left_in_year = (left > previous) & (left <= snapshot)
    unplaced = (pl.col("_broke_exit_before_rehire") & left_in_year).fill_null(False)
    several = lives.select(
        pl.struct(_LIFE).is_duplicated()
        & pl.col("member_id").is_not_null()
        & ~pl.col("_out_of_order")
        if lives["member_id"].n_unique() < lives.height
        else pl.repeat(False, pl.len())
    ).to_series()
    unplaced &= ~pl.lit(several)
    lives = lives.with_columns(
        _broke_exit_before_rehire=unplaced, _out_of_order=pl.col("_out_of_order") | unplaced
    )
    # A deferred member whose only date is still to come is known to be so at the last snapshot.
    waiting = (final == "deferred") & began.is_null() & left.is_null() & (pension > last)
    waiting = (waiting & ~pl.lit(several) & (snapshot == last)).fill_null(False)
    # So is a survivor who has not been paid yet, if the member is known to have died.
    member_died = pl.when(~survivor).then(death).min().over("member_id")
    died_serving = pl.when(pl.col("exit_reason") == "death").then(left)
    bereaved = (entry == last + DAY) | (pl.min_horizontal(died_serving, member_died) <= last)
    bereaved &= survivor & (entry > last) & (entry == entry.min().over(_LIFE))
    lives = lives.with_columns(
        _entry=pl.when(waiting | bereaved if snapshot == last else False)
        .then(last)
        .otherwise(entry),
        _waiting=waiting,
    )
    rows = _as_at(lives.filter(~several), snapshot, last)
    if several.any():
        spells = _as_at(_joined(lives.filter(several)), snapshot, last)
        spells = _with_first_exit(spells, snapshot, previous).select(rows.columns)
        rows = pl.concat([rows, spells]).sort("_index")
    # The valuation must see a leaver who has money on the row, to value it or say that it does not.
    owed = (pl.col("status") == "terminated") & (
        pl.max_horizontal("contribution_balance", "benefit") > 0
    )
    closed_on = (
        pl.when(stopped <= snapshot)
        .then(stopped)
        .when(pl.col("status").is_in(CLOSED), ~owed.fill_null(False))
        .then(pl.max_horizontal(ended, death))
    )
    # Dates that are out of order cannot say that a life is outside the year.
    sound = ~pl.col("_out_of_order")
    # One who is called active and left long ago is shown once, in the first year.
    recent_exit = (ended <= snapshot) & ((ended > previous) | first)
    called_active = pl.col("_broke_active_after_exit") & recent_exit & pl.col("_replaced").is_null()
    called_active = called_active.fill_null(False)
    away = ((entry > snapshot) | (closed_on <= previous)).fill_null(False)
    rows = rows.with_columns(
        _broke_active_after_exit=called_active,
        _outside=sound & away & ~called_active,
        _earlier=sound & (pl.col("_replaced") <= snapshot).fill_null(False),
    )
    rows = rows.with_columns(_left_behind=False)
    if snapshot == last and several.any():
        rows = _with_pensions_accounted(rows, last)
    kept = rows.filter(~pl.col("_outside"), ~pl.col("_earlier"))
    this_year = (ended > previous) & (ended <= snapshot)
    tests = {rule: (column, pl.col(f"_broke_{rule}")) for rule, (column, _) in rules.items()}
    tests["exit_without_reason"] = ("exit_reason", pl.col("_unexplained") & this_year)
    tests["spells_overlap"] = (
        "exit_date",
        pl.col("_overlap") & (pl.col("_replaced") > previous) & (pl.col("_replaced") <= snapshot),
    )
    tests["several_moves_in_year"] = ("exit_date", pl.col("_several_moves"))
    tests["pension_left_behind"] = ("benefit", pl.col("_left_behind"))
    # What an earlier spell broke is noted on the row that stands for it.
    broken = rows.filter(
        ~pl.col("_outside") | this_year, pl.any_horizontal(test for _, test in tests.values())
    )
    broken = broken.join(
        kept.select(*_LIFE, _file="file", _row="row").unique(_LIFE, keep="first"),
        _LIFE,
        "left",
        maintain_order="left",
    )
    broken = broken.with_columns(
        _detail=pl.when("_earlier").then(
            pl.format("in the earlier spell, {} row {}", "file", "row")
        ),
        **{n: pl.when("_earlier").then(f"_{n}").otherwise(n) for n in ("file", "row")},
    ).drop_nulls("row")
    recent = ~pl.col("_earlier") | (pl.col("_replaced") > previous) | this_year
    notes = [
        note(broken.filter(test, recent), rule, column, pl.col("_detail"))
        for rule, (column, test) in tests.items()
    ]
    return Cut(
        kept.select(*columns, "_benefit_end"),
        notes,
        rows.filter("_outside")["file"],
        rows.filter(~pl.col("_outside"), "_earlier")["file"],
    )
