"""Each row of a file of lives as a timeline: service, then a pension, then its end or death."""

from collections.abc import Mapping
from datetime import date, timedelta

import polars as pl

from lustrum.dictionary.fields import PAYEES

STATUS_AFTER = {
    "termination": "terminated",
    "retirement": "retired",
    "disability": "disabled",
    "death": "deceased",
}
REASON_FOR = {status: reason for reason, status in STATUS_AFTER.items()} | {
    "drop": "retirement",
    "deferred": "termination",
    "refunded": "termination",
}
DAY = timedelta(days=1)
# A pension is often dated from the first of the month in which service ends.
_BACKDATED = timedelta(days=31)
_LAG = timedelta(days=31)  # and the last day of work or payment may be a little before a death
DEFERRED = timedelta(days=366)  # a pension that begins later than this did not follow the exit
final, born, hired, left, paid, died = map(
    pl.col, ("status", "birth_date", "hire_date", "exit_date", "benefit_start_date", "death_date")
)
survivor, entry, ended, reason, pension, stopped, death = map(
    pl.col, ("_survivor", "_entry", "_ended", "_reason", "_pension", "_stopped", "_death")
)


def _known(test: pl.Expr) -> pl.Expr:
    return test.fill_null(False)


def _only_living(status: str) -> pl.Expr:
    """Whether the file tells a kind of payee by the status alone, and only while they live."""
    told = (final == status) & pl.col("exit_reason").ne_missing("disability")
    return told.any() & ~(told & died.is_not_null()).any()


# Each rule, with its column and the rows that break it.
OUT_OF_ORDER = {
    "exit_before_hire": ("exit_date", ~survivor & final.ne_missing("active") & (left < hired)),
    "death_before_hire": ("death_date", ~survivor & (died < hired)),
    "hired_as_child": ("hire_date", ~survivor & (hired < born)),
    "impossible_dates": (
        "birth_date",
        (pl.min_horizontal(died, pl.when(~survivor).then(left)) < born)
        | (pl.col("_given_end") < paid),
    ),
}
DOUBTS = {
    "death_out_of_order": (
        "death_date",
        ~(died < hired).fill_null(False) & ((died < left) | (died < paid)),
    ),
    "benefit_before_hire": ("benefit_start_date", ~survivor & (paid < hired)),
    "exit_after_pension": ("exit_date", ~survivor & pl.col("_late_exit") & ~_known(left >= died)),
    "exit_before_rehire": ("exit_date", ~survivor & (final == "active") & (left < hired)),
    "active_after_exit": ("exit_date", pl.col("_said_active") & (left >= hired)),
    "kind_of_payee_unknown": (
        "status",
        (final == "deceased")
        & paid.is_not_null()
        & pl.col("exit_reason").is_null()
        & (_only_living("disabled") | _only_living("beneficiary") & pl.col("_began").is_null())
        # Or it is a dead widow's, with the dates of a member who died in service.
        | ~survivor
        & (pl.col("exit_reason") == "death")
        & (paid >= left - _BACKDATED)
        & (died > paid + _LAG),
    ),
}


def _service(lives: pl.DataFrame, last: date, unexplained: str) -> pl.DataFrame:
    """Works out when and why active service ended. A pension ends it."""
    stated = pl.col("exit_reason")
    may_be_death = pl.coalesce(stated == "death", final == "deceased", True)
    # On the row of a death in service, a pension dated from that month is the survivor's.
    survivors_pension = ~survivor & (stated == "death") & (paid >= left - _BACKDATED)
    survivors_pension &= ~_known(died > left)
    # An active whose exit is before the hire is a rehire, and so is one whose pension is.
    lives = lives.with_columns(
        _left=pl.when(~survivor, paid.is_null(), may_be_death, died.is_between(left, left + _LAG))
        .then(died)
        .when(~_known(left < hired) | survivor)
        .then(left),
        _pension=pl.when(
            ~_known(paid < hired) | survivor,
            ~_known(paid > died),
            ~_known(survivors_pension),
            ~_known((final == "refunded") & (paid > last)),
        ).then(paid),
        _death=pl.coalesce(
            pl.when(~_known(died < hired) | survivor).then(died),
            pl.when(final == "deceased", died.is_null()).then("_given_end"),
        ),
    )
    own_exit = pl.col("_left")
    lives = lives.with_columns(_late_exit=_known(own_exit > pension + _BACKDATED))
    late = pl.col("_late_exit")
    # A pension does not date the exit of one who is said to have left before it.
    gone = (final == "deferred") | final.is_in(["terminated", "refunded", "drop"]) & (
        pension > last + DAY
    )
    served = pl.col("_served")
    by_pension = pl.when(~_known(gone & served)).then(pension - DAY)
    day = pl.when(late).then(pension - DAY).otherwise(pl.coalesce(own_exit, by_pension))
    lives = lives.with_columns(
        _ended=pl.when(~survivor, day.is_not_null()).then(pl.min_horizontal(day, death))
    )
    pensioned = (
        pl.when(final == "disabled").then(pl.lit("disability")).otherwise(pl.lit("retirement"))
    )
    at_once = (pension <= ended + DEFERRED) & final.ne_missing("deferred")
    # Where the exit is the end of a pension, or a death after one, its reason is not for service.
    for_pension = late | (
        (stated == "death") & pension.is_not_null() & ~_known(pension > ended + DAY)
    )
    by_status = pl.when(final.ne_missing("deceased") | ~_known(death > ended)).then(final)
    lives = lives.with_columns(
        _reason=pl.coalesce(
            pl.when(~_known(for_pension) | stated.is_in(["retirement", "disability"])).then(stated),
            pl.when(at_once).then(pensioned),
            pl.when(pension.is_not_null()).then(pl.lit("termination")),
            pl.when(death <= ended).then(pl.lit("death")),
            by_status.replace_strict(REASON_FOR, default=None),
            pl.when(ended.is_not_null()).then("_default_reason"),
        )
    )
    lives = lives.with_columns(_unexplained=ended.is_not_null() & reason.is_null())
    worked = pl.duration(days=(pl.col("service") * 365.25).round())
    began = pl.coalesce(hired, pl.coalesce(ended, death, pl.lit(last)) - worked + DAY)
    member_died = (
        (stated == "death")
        | (by_status == "deceased") & pension.is_null()
        | (final == "deceased") & late
    )
    # A beneficiary's row may carry the late member's exit, which is when her pension began.
    survivor_died = (stated == "death") & late | (final == "deceased") & (late | paid.is_null())
    return lives.with_columns(
        _service_until=ended,
        _reason=pl.when("_unexplained").then(pl.lit(unexplained)).otherwise(reason),
        _began=pl.when(~survivor, served).then(began),
        # A death in service, or in payment, may be dated only by the exit.
        _death=pl.coalesce(
            death,
            pl.when(pl.when(survivor).then(survivor_died).otherwise(member_died)).then(own_exit),
        ),
    )


def timelines(lives: pl.DataFrame, last: date, missing: Mapping[str, str]) -> pl.DataFrame:
    """Adds to each row the days on which its service, pension and life began and ended. A row's
    `status` is its last known one, and its `service` is at exit or the last snapshot."""
    # A beneficiary who has only the late member's exit was first paid on the next day.
    widowed = survivor & (final == "beneficiary") & ~_known(died <= left + _LAG)
    lives = lives.with_columns(
        benefit_start_date=pl.coalesce(paid, pl.when(widowed).then(left + DAY))
    )
    lives = _service(lives, last, REASON_FOR.get(missing.get("active", ""), "termination"))
    still_paid = final.is_in([*PAYEES, "drop"]) | pl.col("exit_reason").is_in(
        ["retirement", "disability"]
    )
    by_exit = pl.col("_late_exit") & (survivor | ~_known(still_paid))
    end = pl.coalesce("_given_end", pl.when(by_exit).then("_left"))
    began = pl.col("_began")
    lives = lives.with_columns(
        _stopped=pl.when(~_known(end + _LAG >= death)).then(end),
        _entry=pl.when(survivor)
        .then(paid)
        .otherwise(
            pl.coalesce(
                pl.min_horizontal(began, pl.when(paid < hired).then(paid)),
                pl.min_horizontal(pension, ended),
            )
        ),
    )
    # A row that says that something ended, and not when, cannot be placed from then on.
    no_exit = (
        ~survivor
        & ended.is_null()
        & _known((reason != "death") | death.is_null())
        & reason.is_not_null()
    )
    no_death = _known(final == "deceased") & death.is_null() & stopped.is_null()
    no_end = (
        _known(final.is_in(["terminated", "refunded"])) & pension.is_not_null() & stopped.is_null()
    )
    # Where only the status tells a pensioner, `deceased` does not say whether one was paid.
    by_status_alone = (final.is_in(["retired", "disabled"]) & paid.is_null()).any()
    maybe_paid = _known(final == "deceased") & pl.col("_unexplained") & by_status_alone
    always = pl.lit(date.min)
    out_of_order = pl.any_horizontal(_known(test) for _, test in OUT_OF_ORDER.values())
    unknown_from = pl.when(no_exit | no_death).then(always).when(no_end).then(pension)
    unknown_from = unknown_from.when(maybe_paid).then(ended)
    return lives.with_columns(
        _unknown_from=pl.when(~out_of_order).then(unknown_from), _out_of_order=out_of_order
    )


def status_at(day: date) -> pl.Expr:
    """Gives each row's status on a day, or null where the row does not say. One whose pension has
    stopped is still shown as a payee, which keeps a beneficiary's record apart: screening closes
    it."""
    payee = pl.when(final == "disabled").then(final).otherwise(pl.lit("retired"))
    waiting = (pension > day) & ((reason == "termination") | (pension > ended + DEFERRED))
    after = (
        pl.when(
            final.is_in(["deceased", "active"])
            # The reason tells the kind of the dead, so it must of the living too.
            | ((final == "retired") & (reason == "disability"))
            | (pension.is_not_null() & final.is_in(["terminated", "refunded"]))
        )
        .then(None)
        .otherwise(final)
    )
    return (
        pl.when(pl.col("_unknown_from") <= day, ~_known(death <= day))
        .then(None)
        .when(death <= day, ~_known(stopped < death))
        .then(pl.lit("deceased"))
        .when(survivor)
        .then(pl.lit("beneficiary"))
        .when(pl.col("_began") > day, paid.is_not_null())  # for an earlier spell, until rehired
        .then(payee)
        .when(ended.is_null() | (ended > day))
        .then(pl.lit("active"))
        .when("_resumed")
        .then(payee)
        .when(waiting)
        .then(pl.lit("deferred"))
        .when(reason == "termination", pension <= day)
        .then(payee)
        .otherwise(pl.coalesce(after, reason.replace_strict(STATUS_AFTER, default=None)))
    )
