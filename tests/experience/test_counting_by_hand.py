"""Awkward members, each in a group of their own, with their days counted on a calendar."""

import polars as pl
import pytest
from pytest import approx

from support import make_study, member, workflow

STUDY = """
census: {files: census/*}
conventions: {exposure: exact, age: last, restate: %s}
plan:
  retirement:
    - {age: 62, service: 5}
    - {age: 55, service: 5, reduced: true, where: {tier: a}}
assumptions:
  termination: {rate: 0.1}
  retirement: {rate: 0.2}
  disability: [{type: ordinary, rate: 0.01}, {type: accidental, rate: 0.002}]
  active_mortality: {rate: 0.01}
  retiree_mortality: {rate: 0.02}
  disabled_mortality: {rate: 0.02}
studies:
  termination: {by: [who]}
  retiree_mortality: {weight: benefit}
"""
OLD = {"birth_date": "1950-04-10", "hire_date": "1980-01-01"}
RETIRED = {"status": "retired", "benefit": 1000, **OLD}
SIXTY = {"birth_date": "1961-01-01", "hire_date": "2000-01-01"}


def died(day=None):
    return {"status": "deceased", "death_date": day}


def left(day, reason="termination", status="terminated", **others):
    return {"status": status, "exit_date": day, "exit_reason": reason, **others}


# What each snapshot from 2020 to 2022 changes in the member's row. None is no row.
STORIES = {
    "first day": [RETIRED, died("2021-01-01"), None],
    "last day": [RETIRED, died("2021-12-31"), None],
    "birthday": [RETIRED, died("2021-04-10"), None],
    "eve of birthday": [RETIRED, died("2021-04-09"), None],
    "no date": [RETIRED, died(), None],
    "late death": [RETIRED, {}, died("2021-12-01")],
    "anniversary": [{}, died("2021-09-20"), None],
    "leap": [{"birth_date": "1980-02-29", "hire_date": "2012-02-29"}, {}, {}],
    "month ends": [{"birth_date": "1980-01-31", "hire_date": "2010-08-31"}, {}, {}],
    "brief": [None, left("2021-05-31", hire_date="2021-04-01"), None],
    "notice": [{}, left("2022-01-14", status="active"), {"status": "terminated"}],
    "rehire": [{}, left("2021-01-31", status="active", hire_date="2021-11-01"), {}],
    "late approval": [
        {},
        left("2021-02-28", status="deferred"),
        {"status": "disabled", "exit_type": "Accidental", "benefit_start_date": "2022-07-01"},
    ],
    "ordinary": [{}, left("2021-01-10", "disability", "disabled", exit_type="ordinary"), {}],
    "retired then died": [
        {**OLD},
        {"status": "retired", "benefit_start_date": "2021-02-01"},
        died("2021-03-01"),
    ],
    "early": [{**SIXTY, "tier": "a"}, left("2021-01-20"), None],
    "too early": [{**SIXTY}, left("2021-01-20", "retirement", "retired"), {}],
    "first reduced": [{**SIXTY, "birth_date": "1967-01-01", "tier": "a"}, {}, {}],
    "first full": [{**SIXTY, "tier": "a", "birth_date": "1960-01-01"}, {}, {}],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    years = {2020: [], 2021: [], 2022: []}
    for who, story in STORIES.items():
        row = member(who, who=who, tier="b", salary=1000)
        for year, change in zip(years, story, strict=True):
            row = row | (change or {})
            years[year] += [row] * (change is not None)
    return make_study(tmp_path_factory.mktemp("stories"), "", years)


def counted(folder, restate):
    flow = workflow(make_study(folder, STUDY % restate))
    years = (flow.restated_exposures(year).file("cells.parquet").frame() for year in (2021, 2022))
    return pl.concat(years).sort("year", "age", "service")


@pytest.fixture(scope="module")
def cells(folder):
    return counted(folder, "{}")


def days(cells, who, study, **only):
    """Age, service, days at risk, days of initial exposure, and events."""
    both = (pl.col("central_exposure", "exposure") * 365).round(6)
    return (
        cells.filter(who=who, study=study, **only).select("age", "service", both, "actual").rows()
    )


@pytest.mark.parametrize(
    ("who", "wanted"),
    [
        ("first day", [(70, None, 1, 99, 1)]),
        ("last day", [(70, None, 99, 99, 0), (71, None, 266, 365, 1)]),
        ("birthday", [(70, None, 99, 99, 0), (71, None, 1, 365, 1)]),
        ("eve of birthday", [(70, None, 99, 99, 1)]),
        ("no date", [(70, None, 99, 99, 0), (71, None, 84, 365, 1)]),
        ("late death", [(70, None, 99, 99, 0), (71, None, 236, 365, 1)]),
        ("retired then died", [(70, None, 29, 68, 1)]),
    ],
)
def test_a_death_counts_at_its_own_age_with_the_rest_of_that_age(cells, who, wanted):
    assert days(cells, who, "retiree_mortality") == wanted


def test_a_death_on_a_service_anniversary_counts_in_the_new_year_of_service(cells):
    wanted = [(40, 10, 73, 73, 0), (41, 10, 189, 189, 0), (41, 11, 1, 176, 1)]
    assert days(cells, "anniversary", "active_mortality") == wanted
    assert days(cells, "anniversary", "termination")[-1] == (41, 11, 1, 1, 0)


def test_29_february_falls_on_1_march(cells):
    wanted = [(40, 8, 59, 59, 0), (41, 9, 306, 306, 0)]
    assert days(cells, "leap", "termination", year=2021) == wanted


def test_month_ends_keep_their_day(cells):
    wanted = [(40, 10, 30, 30, 0), (41, 10, 212, 212, 0), (41, 11, 123, 123, 0)]
    assert days(cells, "month ends", "termination", year=2021) == wanted


def test_a_hire_and_exit_in_one_year_are_counted(cells):
    assert days(cells, "brief", "termination") == [(41, 0, 61, 348, 1)]


def test_an_exit_dated_after_the_snapshot_waits_for_its_year(cells):
    assert sum(row[2] for row in days(cells, "notice", "termination", year=2021, actual=0)) == 365
    assert days(cells, "notice", "termination", year=2022) == [(41, 11, 14, 73, 1)]


def test_a_rehire_has_two_spells_and_one_termination(cells):
    wanted = [(40, 10, 31, 73, 1), (41, 0, 61, 61, 0)]
    assert days(cells, "rehire", "termination", year=2021) == wanted
    assert cells.filter(who="rehire", year=2022)["actual"].sum() == 0


def test_a_death_with_no_date_is_a_finding(folder, cells):
    found = workflow(folder).exposures(2021).file("findings.parquet").frame()
    assert found.select("member_id", "rule").rows() == [("no date", "undated_move")]


def test_a_disability_approved_late_goes_to_its_own_year_and_type(cells):
    assert days(cells, "late approval", "termination") == [(40, 10, 59, 59, 0)]
    assert days(cells, "late approval", "disabled_mortality") == [(42, None, 184, 184, 0)]
    events = cells.filter(pl.col("study").str.starts_with("disability"), actual=1)
    assert sorted(events.select("study", "who", "year").rows()) == [
        ("disability", "late approval", 2021),
        ("disability", "ordinary", 2021),
        ("disability_accidental", "late approval", 2021),
        ("disability_ordinary", "ordinary", 2021),
    ]


def test_a_death_reported_late_leaves_the_retirement_before_it(cells):
    events = cells.filter(who="retired then died", actual=1)
    assert sorted(events["study"]) == ["retiree_mortality", "retirement"]


def test_amounts_and_their_squares_carry_the_same_days(cells):
    died = cells.filter(who="birthday", actual=1).select("^amount_(exposure|squared|actual)$")
    assert died.row(0, named=True) == approx(
        {"amount_exposure": 1000, "amount_squared": 1000**2, "amount_actual": 1000}
    )


def test_eligibility_follows_the_tier(cells):
    odd = cells.filter(unexposed=1).sort("who").select("who", "study", "exposure", "actual")
    assert odd.rows() == [("early", "termination", 0, 1), ("too early", "retirement", 0, 1)]


def test_the_first_year_of_a_reduced_or_a_full_pension_is_flagged(cells):
    retiring = cells.filter(pl.col("who").str.starts_with("first "), study="retirement")
    assert sorted(retiring.select("age", "first_eligible", "reduced").rows()) == [
        (55, True, True),
        (61, False, True),
        (62, True, False),
    ]


def test_each_restatement_has_its_switch(folder):
    switches = "{late_deaths: false, late_disabilities: 0, eligible_terminations: true}"
    other = counted(folder, switches)
    events = other.filter(pl.col("who").is_in(["early", "late approval", "late death"]), actual=1)
    assert sorted(events.select("who", "study", "year").rows()) == [
        ("early", "retirement", 2021),
        ("late approval", "termination", 2021),
        ("late death", "retiree_mortality", 2022),
    ]
    assert other.filter(who="early", study="retirement")["exposure"].sum() == approx(1)
