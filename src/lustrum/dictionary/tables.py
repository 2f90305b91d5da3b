"""The result tables. Each column is defined here once, for the lake, the UI and the docs."""

from lustrum.dictionary.columns import (
    BASIS,
    MEASURES,
    PLAN_YEAR,
    ResultTable,
    flag,
    number,
    text,
    whole,
)
from lustrum.dictionary.fields import FIELDS
from lustrum.dictionary.figures import ECONOMICS
from lustrum.dictionary.funding_tables import FUNDING_TABLES

_SNAPSHOT = whole("The snapshot's year.")
_STUDY = text("The assumption under study, or one type of it.")
_MEMBER = text("The member's id.")
_FILE = text("The census file.")
_ROW = whole("The row in that file, as a spreadsheet numbers it: a header on top is row 1.")
_RECORD = text("`member`, or `beneficiary` for a survivor's benefit. One id may have both.")
_AGE = whole("Age in whole years, by the study's conventions.")
_SERVICE = whole("Service in whole years. Null for payees.")
_EXPOSURE = number("Years of initial exposure. For raises and elections, members.")
_WEIGHTED_EXPOSURE = number("Exposure by the study's `weight` and `year_weights`.")
_COUNTS = {
    "actual": number("Events, `unexposed` included. For an average, the sum of values."),
    "unexposed": number("Events of members who were not exposed to them."),
    "expected": number("Exposure × the current rate."),
    "expected_recommended": number("Exposure × the recommended rate."),
}

TABLES = {
    "census": ResultTable(
        "an accepted member in a snapshot. Columns that the study file adds follow these",
        {
            "year": _SNAPSHOT,
            **{name: (field.dtype, field.description) for name, field in FIELDS.items()},
            "service_is_credited": flag("Whether the plan gave `service`."),
            "record": _RECORD,
            "file": _FILE,
            "row": _ROW,
        },
    ),
    "findings": ResultTable(
        "a problem or repair in one row, or with no `row` in a whole year",
        {
            "year": _SNAPSHOT,
            "file": text("The census file. For a member who vanished, last year's."),
            "row": _ROW,
            "member_id": _MEMBER,
            "status": text("The row's status."),
            "rule": text("The rule that was broken."),
            "severity": text("`info`, `warning` or `error`."),
            "action": text("`keep`, `repair`, `set_aside`, `unresolved` or `stop`."),
            "field": text("The census column concerned."),
            "original": text("Its value, as written in the file."),
            "detail": text("What was measured, or what the value became."),
        },
    ),
    "reconciliation": ResultTable(
        "a move between statuses, as the files report it",
        {
            "year": PLAN_YEAR,
            "from_status": text("The status at the earlier snapshot, or `new`."),
            "to_status": text("The status at the later snapshot, or `missing`."),
            "members": whole("How many members moved so, to the nearest one."),
            "set_aside": whole("Of the missing, those whose later row was set aside."),
            "unresolved": whole("Of the missing, those who vanished with no rule to say why."),
            **{
                f"{name}_exact": number(
                    f"`{name}` unrounded. Use it where a `count` is fractional. Null in results "
                    "that were stored without it."
                )
                for name in ("members", "set_aside", "unresolved")
            },
        },
    ),
    "restatements": ResultTable(
        "a member's plan year that counts differently from how it was first reported",
        {
            "year": PLAN_YEAR,
            "member_id": _MEMBER,
            "reason": text("`late_death` or `late_disability`."),
            "reported_status": text("The status first reported at the end of the year."),
            "counted_as": text("The status that counts. Null for a year after the death."),
            "reported": whole("The snapshot that brought the news."),
        },
    ),
    "experience": ResultTable(
        "a cell of a study. Under format 2, `entry_age` and `years_to_retirement` follow these, "
        "and then any columns of text that the study file adds",
        {
            "study": _STUDY,
            "year": PLAN_YEAR,
            "sex": text("M, F or U."),
            "age": _AGE,
            "service": _SERVICE,
            "eligible": flag("Whether the members could retire."),
            "first_eligible": flag("Whether they newly could, or newly could without reduction."),
            "reduced": flag("Whether they could retire only on a reduced benefit."),
            "pay": text("For raises, the pay column."),
            "married": flag("For the form of payment, whether they were married."),
            "exposure": _EXPOSURE,
            "central_exposure": number(
                "Years spent in the state. Under snapshot exposure, leavers count a half."
            ),
            **_COUNTS,
            "weighted_exposure": _WEIGHTED_EXPOSURE,
            "weighted_actual": number("Actual, weighted so."),
            "weighted_expected": number("Expected, weighted so."),
            "weighted_expected_recommended": number("Expected as recommended, weighted so."),
        },
    ),
    "ratios": ResultTable(
        "a group of a study's cells, with its A/E. Ratios and rates are by the study's weights. A "
        "year of weight 0 counts only where the grouping is `year`, which ignores `year_weights`",
        {
            "study": _STUDY,
            "grouping": text("`all`, `year`, one key of `by`, or all its keys."),
            "label": text("The group's values or bands."),
            "exposure": _EXPOSURE,
            **_COUNTS,
            "weighted_exposure": _WEIGHTED_EXPOSURE,
            "weighted_actual": number("Actual, weighted so."),
            "weighted_unexposed": number("Unexposed, weighted so."),
            "weighted_expected": number("Expected, weighted so."),
            "weighted_expected_recommended": number("Expected as recommended, weighted so."),
            "ratio": number("A/E on the current rates: `weighted_actual` ÷ `weighted_expected`."),
            "low": number("The low end of its 95% interval."),
            "high": number("The high end."),
            "ratio_exposed": number("A/E without the unexposed events."),
            "ratio_recommended": number("A/E on the recommended rates."),
            "observed_rate": number("Exposed events ÷ exposure."),
            "observed_low": number("The low end of its 95% interval."),
            "observed_high": number("The high end."),
            "current_rate": number("The average current rate."),
            "recommended_rate": number("The average recommended rate."),
            "unadjusted_rate": number(
                "For raises that are net of inflation or wage growth, the average as it "
                "happened. The other figures are adjusted."
            ),
        },
    ),
    "graduation": ResultTable(
        "an age or service that was fitted, before credibility and judgment",
        {
            "study": _STUDY,
            "segment": text("The members who were fitted together."),
            "age": whole("Age, where the fit is by age."),
            "service": whole("Service, where the fit is by service."),
            "entry_age": whole("Age less service, where the fit is by that."),
            "years_to_retirement": whole("Years to retirement, where the fit is by them."),
            "weighted_exposure": _WEIGHTED_EXPOSURE,
            "weighted_actual": number("Actual, weighted so, without the unexposed events."),
            "observed_rate": number("`weighted_actual` ÷ `weighted_exposure`."),
            "graduated_rate": number("The graduated rate."),
            "standard_error": number("Its standard error. Null for a fitted curve."),
        },
    ),
    "recommended_rates": ResultTable(
        "a cell of a published table",
        {
            "study": _STUDY,
            "file": text("The table's file, in `tables/`."),
            "axis": text("What its rows are by."),
            "label": text("The row."),
            "heading": text("The column: a band of service, a sex, or `rate`."),
            "rate": number("The rate."),
            "thin": flag("Whether it has little or no exposure behind it."),
        },
    ),
    "decisions": ResultTable(
        "a study's recommendation",
        {
            "study": _STUDY,
            "decision": text("`keep` or `change`."),
            "change": text("To what, in words."),
            "grounds": text(
                "`evidence`; or `too few`, `chance` or `forecast`, for the step at which the "
                "rates were "
                "kept; `judgment`; `always`; `order`, to stay above healthy lives; or `types`."
            ),
            "reason": text("Why, in words."),
            "accrued_liability": number(
                "What the change alone adds to it. Null where it is not priced."
            ),
            "contribution": number("What it adds to the employer's contribution."),
            "summary": text("All of that, in one line."),
        },
    ),
    "drivers": ResultTable(
        "a value of a column that may drive a study's experience, by headcount",
        {
            "study": _STUDY,
            "driver": text("`year`, `sex`, `pay`, `benefit` or an added column."),
            "value": text("Its value, or for an amount its quarter."),
            "exposure": _EXPOSURE,
            "actual": number("Events that had exposure. For an average, the sum of values."),
            "expected": _COUNTS["expected"],
            "ratio": number("A/E."),
            "adjusted_ratio": number("A/E with age, service and the other columns held equal."),
            "low": number("The low end of its 95% interval, beside the study's own A/E."),
            "high": number("The high end."),
            "p": number(
                "The chance of such differences among the column's values, if it drove nothing."
            ),
            "years_better": whole("The years held out in which the column improved the forecast."),
            "proposed": flag("Whether a split by the column is proposed."),
        },
    ),
    "uncertainty": ResultTable(
        "an assumption's sampling error, or under `all` that of every one, on the recommended "
        "basis",
        {
            "assumption": text("The assumption, or `all`."),
            **{
                f"{name}_{end}": number(f"The {end} end of the 90% range of {MEASURES[name]}.")
                for name in ("accrued_liability", "contribution", "contribution_rate")
                for end in ("low", "high")
            },
            "share": number(
                "Its range of the liability squared, over the sum of every assumption's."
            ),
            "contribution_share": number("Its share of the contribution's."),
            "matters": flag(
                "Whether its range reaches 0.1% of the liability, or 0.5% of the contribution."
            ),
        },
    ),
    "life_expectancy": ResultTable(
        "a payee of one sex and age on a basis, in the year that follows the last snapshot",
        {
            "study": _STUDY,
            "basis": BASIS,
            "segment": text("The values of any added columns that the rates depend on."),
            "sex": text("M or F."),
            "age": _AGE,
            "years": number("The curtate expectation of life, with any improvement."),
        },
    ),
    "liabilities": ResultTable(
        "a member on a basis, at the last snapshot",
        {
            "basis": BASIS,
            "member_id": _MEMBER,
            "record": _RECORD,
            "status": text("The member's status."),
            "plan": text("The benefit that covers the member."),
            "pvfb": number("The present value of future benefits."),
            "accrued_liability": number("The part of it that is allocated to past service."),
            "normal_cost": number("The part allocated to the coming year, at its start."),
            **{
                f"pvfb_{decrement}": number(f"For an active, the part of `pvfb` from {decrement}.")
                for decrement in ("retirement", "termination", "disability", "death")
            },
            "payroll": number("Pay expected in the coming year, allowing for exits."),
            "pv_future_pay": number("The present value of all future pay."),
            "pvfb_expenses": number("The part of `pvfb` that is the load for expenses."),
        },
    ),
    "impact": ResultTable(
        "one changed assumption, changed after those above it, so that the rows add up",
        {
            "assumption": text("The assumption."),
            **{name: number(f"The change in {what}.") for name, what in MEASURES.items()},
            **{
                f"{name}_alone": number(f"`{name}`, had nothing else changed.") for name in MEASURES
            },
        },
    ),
    "cash_flows": ResultTable(
        "a future year's expected benefits to today's members",
        {
            "basis": BASIS,
            "year": PLAN_YEAR,
            "benefits": number("Pensions, refunds and lump sums."),
            "at_start": number("The part that is valued as if paid at the start of the year."),
            "at_end": number("The part that is valued as if paid at its end."),
        },
    ),
    **FUNDING_TABLES,
    "economics": ResultTable(
        "an economic figure",
        {"figure": text("Its name."), "value": number("Its value, as a fraction.")},
        ECONOMICS,
    ),
}
# The names that an added census column cannot have. Stored studies may use any other, so neither
# list ever grows: a new working column starts with `_`, and a new result column with `lustrum_`.
RESERVED_NAMES = """
    a accrued_liability action active_end active_start actual actual_squared age amount base benefit
    benefit_start_date birth_date by_service calendar_year cause cell_age cell_service
    central_exposure central_time cents coarse column contribution_balance counted_as credited day
    death_date decrement detail died drop_balance e e2 eligible ending event event_type exit_date
    exit_reason exit_type expected expected_recommended exposed exposure field file fine first_age
    first_day first_eligible first_paid first_payment first_service from_earlier from_status
    happened hire_date hired index is_married known_end known_first_payment known_start last_day len
    level level_before married member_id members mid_year month mortality mortality_age
    mortality_service new_state next_age next_service original original_benefit outcome own_exit
    part_year pay payment_form payment_start payroll piece piece_end piece_start points
    projection_year pvfb rate reason recommended_rate record reduced rehired reported
    reported_status rest_of_age rest_of_service retiring row rule salary service service_is_credited
    service_years severity sex since spell_end spell_start spouse_birth_date status study text time
    to_status type undated unexposed unused_leave value vanished wage_growth was_active was_paid
    weighted_actual weighted_expected weighted_expected_recommended weighted_exposure worked year
    year_days
"""
RESERVED_PREFIXES = ("_", "^", "*", "later_", "earlier_", "amount_", "liability_", "w_", "lustrum_")


def is_reserved(name: str) -> bool:
    folded = name.casefold()  # as SQL compares names
    return folded in RESERVED_NAMES.split() or folded.startswith(RESERVED_PREFIXES)
