"""A file of lives gives each life the history that its own dates tell."""

import random
from collections import Counter
from datetime import date, timedelta

import polars as pl
import pytest
from quality_studies import cells, every_finding, exits, opened

HEADER = (
    "member_id,sex,birth_date,status,hire_date,exit_date,exit_reason,benefit_start_date,"
    "benefit_end_date,death_date,story\n"
)
YEARS = range(2019, 2024)
LETTERS = {"deceased": "x", "terminated": "t", "deferred": "d", "disabled": "i"}
BORN = "1960-04-10"


def lives(folder, rows, census="", more=""):
    others = "".join(f"c{i},F,1985-01-01,,2010-01-01,,,,,,other\n" for i in range(10))
    text = HEADER + others + "".join(f"{row}\n" for row in rows)
    settings = f"{{files: lives.csv, shape: lives, years: 2019-2023{census}}}"
    usual = "format: 2\nquality: {max_set_aside: 1}\n"
    return opened(folder, settings, {"lives.csv": text}, usual + more)


def history(flow, name):
    """A letter for the status at each snapshot, and a dot where the life is not in it."""
    years = (flow.census(year).frame().filter(member_id=name)["status"] for year in YEARS)
    return "".join("".join(LETTERS.get(s, s[0]) for s in each) or "." for each in years)


# Each life's rows from `status` on, its history, the exits counted, and the rules that it breaks.
STORIES = {
    "a bridge on its own row hides the pension": (
        ["retired,1990-01-01,2015-06-30,,2015-07-01,,", "retired,,,,2016-07-01,2018-04-30,"],
        "....t",
        [],
        ["pension_left_behind"],
    ),
    "a pension's row repeats the hire": (
        ["terminated,1990-01-01,2012-06-30,termination,,,", "retired,1990-01-01,,,2022-07-01,,"],
        "dddrr",
        [],
        [],
    ),
    "a return from disability has the first hire date": (
        [
            "disabled,1990-01-01,2015-06-30,disability,2015-07-01,2020-06-30,",
            "active,1990-01-01,,,,,",
        ],
        "..aaa",
        [],
        ["duplicate_member", "spells_unplaced"],
    ),
    "only the pension's row has the exit": (
        [",1990-01-01,,,,,", "retired,,2020-12-15,retirement,2021-02-01,,"],
        "arrrr",
        [("retirement", 2020)],
        [],
    ),
    "only a deferred pension's row has the exit": (
        [",1990-01-01,,,,,", "retired,,2005-06-30,termination,2022-07-01,,"],
        "dddrr",
        [],
        [],
    ),
    "each pension's row repeats the hire and exit": (
        [
            "retired,1990-01-01,2015-06-30,,2015-07-01,2021-06-30,",
            "retired,1990-01-01,2015-06-30,,2021-07-01,,",
        ],
        "rrrrr",
        [],
        [],
    ),
    "two spells share a hire date": (
        ["terminated,1990-01-01,2015-06-30,,,,", "active,1990-01-01,,,,,"],
        "aaaaa",
        [],
        ["spells_unplaced"],
    ),
    "a later pension's row repeats the exit": (
        [
            "retired,1990-01-01,2015-06-30,retirement,2015-07-01,2022-06-30,",
            "retired,,2015-06-30,retirement,2022-07-01,,",
        ],
        "rrrrr",
        [],
        [],
    ),
    "a disability pensioner is called retired": (
        ["retired,1990-01-01,2015-06-30,disability,2015-07-01,,"],
        "iiiii",
        [],
        [],
    ),
    "so is one on the pension's own row": (
        [",1990-01-01,2015-06-30,disability,,,", "retired,,,,2015-07-01,,"],
        "iiiii",
        [],
        [],
    ),
    "only the pension's end dates a death": (
        ["deceased,,,,2015-07-01,2022-03-31,"],
        "rrrx.",
        [("retiree_mortality", 2022)],
        [],
    ),
    "a widow's row has the exit of a member who died after the study": (
        ["beneficiary,,2015-06-30,retirement,2024-03-01,,"],
        ".....",
        [],
        [],
    ),
    "a refund ends a pension that was to come": (
        ["refunded,1995-01-01,2021-06-30,termination,2027-05-01,,"],
        "aar..",
        [("termination", 2021)],
        [],
    ),
    "a widow is first paid on the day after the last snapshot": (
        ["beneficiary,,,,2024-01-01,,"],
        "....b",
        [],
        [],
    ),
    "a widow's pension is deferred": (
        ["beneficiary,,2021-03-01,death,2027-01-01,,"],
        "....b",
        [],
        [],
    ),
    "a widow is bereaved after the study": (["beneficiary,,,,2024-06-01,,"], ".....", [], []),
    "the pension's own row says deferred": (
        [",1990-01-01,2023-06-30,,,,", "deferred,,,,2024-05-01,,"],
        "aaaad",
        [("termination", 2023)],
        [],
    ),
    "a pension stops and another is to begin long after": (
        ["retired,,,,2018-01-01,2024-05-01,", "retired,,,,2026-05-01,,"],
        "rrrrr",
        [],
        ["pension_left_behind"],
    ),
    "a leaver's status does not outrank the pension that follows": (
        ["terminated,1995-01-01,2021-06-30,,,,", "retired,,,,2021-09-01,,"],
        "aarrr",
        [("retirement", 2021)],
        [],
    ),
    "a pension on its own row begins after the last snapshot": (
        ["terminated,1995-01-01,2023-12-15,,,,", "retired,,,,2024-01-15,,"],
        "aaaar",
        [("retirement", 2023)],
        [],
    ),
    "a pension on its own row is backdated over a snapshot": (
        [",1995-01-01,2022-01-10,,,,", ",,,,2021-12-20,,"],
        "aaarr",
        [("retirement", 2022)],
        [],
    ),
    "a refund for a second spell leaves the pension": (
        [
            "retired,1985-01-01,2015-06-30,retirement,2015-07-01,,",
            "refunded,2016-09-01,2017-05-05,termination,,,",
        ],
        "rrrrr",
        [],
        [],
    ),
    "an undated deferred pension outlasts a later spell": (
        [
            "deferred,1990-01-01,2010-06-30,termination,,,",
            "terminated,2015-03-01,2016-03-01,termination,,,",
        ],
        "ddddd",
        [],
        [],
    ),
    "both rows of one who retired and died say so": (
        ["deceased,1995-01-01,2021-06-30,,,,", "deceased,,,,2021-07-01,,2023-03-03"],
        "aarrx",
        [("retirement", 2021), ("retiree_mortality", 2023)],
        [],
    ),
    "a pension on its own row begins soon after a termination": (
        [",1995-01-01,2023-08-31,termination,,,", ",,,,2024-05-01,,"],
        "aaaad",
        [("termination", 2023)],
        [],
    ),
    "a deferred member has no exit": (
        ["deferred,1995-01-01,,,2027-05-01,,"],
        ".....",
        [],
        ["missing_status"],
    ),
    "a deferred member has only the pension's date": (
        ["deferred,,,,2027-05-01,,"],
        "....d",
        [],
        [],
    ),
    "a retiree is still back at work": (
        ["retired,1985-01-01,2017-06-30,retirement,2017-07-01,,", "active,2018-09-01,,,,,"],
        "aaaaa",
        [],
        ["pension_left_behind"],
    ),
    "a disability pension is followed by a spell": (
        [
            "disabled,1985-01-01,2012-06-30,disability,2012-07-01,,",
            "terminated,2014-09-01,2015-05-05,termination,,,",
        ],
        "....t",
        [],
        ["pension_left_behind"],
    ),
    "a survivor's pension goes on in a second row": (
        ["beneficiary,,,,2015-07-01,2021-12-31,", "beneficiary,,,,2022-01-01,,2022-08-08"],
        "bbbx.",
        [("beneficiary_mortality", 2022)],
        [],
    ),
    "a pension ends service and the death is a retiree's": (
        [",1990-01-01,,,2020-07-01,,2022-03-01"],
        "arrx.",
        [("retirement", 2020), ("retiree_mortality", 2022)],
        [],
    ),
    "the only exit is the death of a pensioner": (
        [",1990-01-01,2022-03-01,death,2020-07-01,,"],
        "arrx.",
        [("retirement", 2020), ("retiree_mortality", 2022)],
        ["exit_after_pension"],
    ),
    "a pension from 1 January follows service to 31 December": (
        [",1990-01-01,,,2021-01-01,,"],
        "arrrr",
        [("retirement", 2020)],
        [],
    ),
    "a death in service": (
        [",1990-01-01,,,,,2021-05-05"],
        "aax..",
        [("active_mortality", 2021)],
        [],
    ),
    "a deferred pension": (
        [",1990-01-01,2005-06-30,termination,2022-05-01,,"],
        "dddrr",
        [],
        [],
    ),
    "a deferred pension that begins within a year": (
        ["deferred,1990-01-01,2020-09-30,,2021-03-01,,"],
        "adrrr",
        [("termination", 2020)],
        [],
    ),
    "a pensioner with no active history": (
        [",,,,2020-03-01,,2023-02-01"],
        ".rrrx",
        [("retiree_mortality", 2023)],
        [],
    ),
    "a pensioner who leaves alive": (
        [",1990-01-01,2010-06-30,retirement,2010-07-01,2021-08-31,"],
        "rrt..",
        [],
        [],
    ),
    "a death after the pension has stopped is nobody's": (
        ["beneficiary,,,,2015-01-01,2021-08-31,2022-02-02"],
        "bbt..",
        [],
        [],
    ),
    "a retirement after the study's years": (
        ["retired,1990-01-01,2025-06-30,retirement,2025-07-01,,"],
        "aaaaa",
        [],
        [],
    ),
    "a rehire": (
        [",1990-01-01,2020-03-31,retirement,,2020-05-31,", ",2022-02-01,,,,,"],
        "at.aa",
        [("retirement", 2020)],
        [],
    ),
    "a pension between an exit and a return in one year": (
        [",1990-01-01,2021-03-31,retirement,2021-04-01,2021-08-31,", ",2021-09-01,,,,,"],
        "aaaaa",
        [("retirement", 2021)],
        ["several_moves_in_year"],
    ),
    "a pensioner's return": (
        [",1990-01-01,2015-03-31,retirement,2015-04-01,2021-03-31,", ",2021-09-01,,,,,"],
        "rraaa",
        [],
        [],
    ),
    "a transfer on the same day": (
        [",1990-01-01,2021-03-31,,,,", ",2021-03-31,,,,,"],
        "aaaaa",
        [],
        [],
    ),
    "a transfer on the next day that is listed first": (
        [",2021-04-01,,,,,", ",1990-01-01,2021-03-31,termination,,,"],
        "aaaaa",
        [],
        [],
    ),
    "a pension on a row of its own": (
        [",1990-01-01,,,,,", ",,,,2021-07-01,,"],
        "aarrr",
        [("retirement", 2021)],
        [],
    ),
    "an exit before the hire and both long ago": (
        [",1995-01-01,1990-01-01,termination,,,"],
        ".....",
        [],
        ["exit_before_hire"],
    ),
    "called active though gone long ago": (
        ["active,1990-01-01,2012-06-30,,,,"],
        "t....",
        [],
        ["active_after_exit"],
    ),
    "a rehire whose only row has the earlier exit": (
        ["active,2022-03-01,2020-06-30,,,,"],
        "...aa",
        [],
        ["exit_before_rehire", "hire_after_snapshot"],
    ),
    "a widow's row with the member's death": (
        ["beneficiary,1980-01-01,2005-06-15,death,2005-06-01,,"],
        "bbbbb",
        [],
        [],
    ),
    "a death soon after the last payment": (
        ["beneficiary,,2021-05-31,,2010-07-01,,2021-06-15"],
        "bbx..",
        [("beneficiary_mortality", 2021)],
        [],
    ),
    "a death two days after the last one worked": (
        ["deceased,1990-01-01,2021-06-11,,,,2021-06-13"],
        "aax..",
        [("active_mortality", 2021)],
        [],
    ),
    "a death in service beside the survivor's pension": (
        [",1990-01-01,2021-06-15,death,2021-06-01,,2021-06-15"],
        "aax..",
        [("active_mortality", 2021)],
        [],
    ),
    "a pensioner by status alone": (["retired,1980-01-01,2015-06-30,,,,"], "rrrrr", [], []),
    "dead and perhaps a pensioner": (
        ["deceased,1980-01-01,2015-06-30,,,,2021-06-30"],
        "..x..",
        [],
        ["missing_status"],
    ),
    "the last status on each spell": (
        ["retired,1990-01-01,2020-06-30,,,,", "retired,2020-07-01,2022-06-30,,,,"],
        "aaarr",
        [("retirement", 2022)],
        [],
    ),
    "a death before the hire": (
        [",2020-01-01,,,,,2001-01-01"],
        ".....",
        [],
        ["death_before_hire", "hire_after_snapshot"],
    ),
}


# Birth, hire, exit and death, with the history and the year of birth.
CENTURIES = {
    "leaves after the last snapshot": ("03/14/70,,06/15/95,05/31/26,retirement,,,", "aaaaa", 1970),
    "leaves within the study": ("03/14/70,,06/15/95,05/31/22,retirement,,,", "aaarr", 1970),
    "dies at 100": ("03/14/21,,06/15/50,05/31/85,retirement,,,02/17/22", "rrrx.", 1921),
    "dies at 109": ("03/14/11,,06/15/35,05/31/76,retirement,,,02/17/20", "rx...", None),
    "a widow of 101": ("03/14/20,beneficiary,,,,06/25/05,,", "bbbbb", 1920),
    "born this century": ("03/14/01,,06/15/20,,,,,", ".aaaa", 2001),
    "hired after the last snapshot": ("03/14/04,,06/15/25,,,,,", ".....", None),
}


@pytest.fixture(scope="module")
def told(tmp_path_factory):
    """Every story in one file, studied by story."""
    rows = [f"{name},M,{BORN},{row}" for name, (own, *_) in STORIES.items() for row in own]
    rows += [f"{name},M,{dates}" for name, (dates, *_) in CENTURIES.items()]
    studies = ("termination", "retirement", "active_mortality", "retiree_mortality")
    by_story = ", ".join(f"{name}: {{by: story}}" for name in (*studies, "beneficiary_mortality"))
    return lives(
        tmp_path_factory.mktemp("lives"),
        [f"{row},{row.split(',')[0]}" for row in rows],
        census=", date_order: mdy",
        more=f"conventions: {{exposure: exact}}\nstudies: {{{by_story}}}",
    )


@pytest.mark.parametrize("story", STORIES)
def test_each_life_follows_its_own_timeline(told, story):
    _, statuses, counted, broken = STORIES[story]
    assert history(told, story) == statuses
    events = cells(told).filter(pl.col("actual") > 0, story=story).sort("year")
    assert events.select("study", "year", "actual").rows() == [(*each, 1) for each in counted]
    found = every_finding(told).filter(member_id=story)
    assert set(found.filter(action="set_aside")["rule"]) <= set(broken) <= set(found["rule"])


def test_a_pension_that_ends_before_a_return_is_exposed_only_until_it_ends(told):
    paid = cells(told).filter(study="retiree_mortality", year=2021, story="a pensioner's return")
    assert paid["central_exposure"].sum() == pytest.approx(90 / 365)


def test_nobody_is_a_payee_without_a_pension(told):
    for year in YEARS:
        rows = told.census_rows(year).file("rows.parquet").frame()
        assert "retired" not in rows.filter(member_id="a death before the hire")["status"]


def test_a_transfer_keeps_the_first_date_of_hire(told):
    row = told.census(2023).frame().filter(member_id="a transfer on the same day")
    assert row["hire_date"].to_list() == [date(1990, 1, 1)]


@pytest.mark.parametrize("story", CENTURIES)
def test_a_rows_own_dates_settle_its_centuries(told, story):
    _, statuses, born = CENTURIES[story]
    assert history(told, story) == statuses
    years = told.census(2021).frame().filter(member_id=story)["birth_date"].dt.year()
    assert years.to_list() == ([born] if born else [])
    assert every_finding(told).filter(member_id=story, action="set_aside").is_empty()


def random_life(chance):
    """Spells two years or more apart, then perhaps a pension, then perhaps a death."""

    def later(day, least, most):
        return day + timedelta(days=chance.randint(least, most))

    hired, spells = later(date(2000, 1, 1), 0, 8000), []
    while chance.random() < 0.3:
        spells.append((hired, left := later(hired, 30, 2000), "termination", None))
        hired = later(left, 731, 1500)
    left = later(hired, 400, 6000)
    reason = chance.choice(["retirement", "death"])
    return [*spells, (hired, left, reason, left if reason == "death" else later(left, 400, 3000))]


def test_every_exit_and_every_day_of_service_is_counted_once(tmp_path):
    chance, rows, counted, served = random.Random(1), [], Counter(), 10 * 4.0
    studies = {"termination": "termination", "retirement": "retirement"}
    for number in range(900):
        for hired, left, reason, died in random_life(chance):
            rows.append(f"m{number},M,1975-02-03,,{hired},{left},{reason},,,{died or ''},any")
            counted[studies.get(reason, "active_mortality"), left.year] += 1
            counted["retiree_mortality", died and died.year] += reason == "retirement"
            for year in YEARS[1:]:
                days = (min(left, date(year, 12, 31)) - max(hired, date(year, 1, 1))).days + 1
                served += max(days, 0) / (date(year + 1, 1, 1) - date(year, 1, 1)).days
    chance.shuffle(rows)
    flow = lives(tmp_path, rows, more="conventions: {exposure: exact}")
    assert exits(flow) == {key: n for key, n in counted.items() if n and key[1] in YEARS[1:]}
    living = cells(flow).filter(pl.col("study") == "active_mortality")
    assert living["central_exposure"].sum() == pytest.approx(served, abs=0.01)


def test_a_life_split_over_a_spells_row_and_a_pensions_is_read_as_on_one(tmp_path):
    chance, rows, count = random.Random(7), [], 300
    for number in range(count):
        left = date(2016, 1, 1) + timedelta(chance.randrange(3200))
        reason = chance.choice(["retirement", "disability", "termination", ""])
        wait = chance.randrange(400, 2500) if reason == "termination" else chance.randrange(1, 60)
        paid = left + timedelta(wait)
        died = chance.choice(["", paid + timedelta(chance.randrange(40, 900))])
        ending, blank = f"{left},{reason}", ","
        first, second = chance.choice([(ending, blank), (blank, ending), (ending, ending)])
        hire = chance.choice(["", "1990-01-01"]) if first == ending else ""
        rows += [
            f"one{number},M,{BORN},,1990-01-01,{ending},{paid},,{died},one",
            f"two{number},M,{BORN},,1990-01-01,{first},,,,two",
            f"two{number},M,{BORN},,{hire},{second},{paid},,{died},two",
        ]
    chance.shuffle(rows)
    flow = lives(tmp_path, rows)
    for year in YEARS:
        census = flow.census(year).frame()
        this_year = pl.col("exit_date").dt.year() == year
        one, two = (
            census.filter(pl.col("member_id").str.starts_with(layout))
            .select(
                pl.col("member_id").str.slice(3),
                "status",
                "death_date",
                pl.when(this_year).then(pl.col("exit_date", "exit_reason")),
            )
            .sort("member_id")
            .rows()
            for layout in ("one", "two")
        )
        assert len(one) > count / 2
        assert two == one


def test_service_before_a_transfer_is_counted_back_from_that_spells_end(tmp_path):
    text = """
        member_id,sex,birth_date,hire_date,exit_date,service
        x,F,1975-01-01,2000-01-01,2020-06-30,20.5
        x,F,1975-01-01,2020-07-01,,22
    """
    flow = opened(tmp_path, "{files: l.csv, shape: lives, years: 2019-2021}", {"l.csv": text})
    assert flow.census(2019).frame()["service"][0] == pytest.approx(20, abs=0.01)


def test_the_last_snapshot_has_what_the_valuation_needs(tmp_path):
    more = "benefit_start_date,benefit_end_date,contribution_balance"
    text = f"""
        member_id,sex,birth_date,status,hire_date,exit_date,{more}
        waits,M,1962-04-10,deferred,1990-01-01,2005-06-30,2032-05-01,,
        owed,M,1962-04-10,terminated,2015-01-01,2018-06-30,,,9000
        split,M,1952-04-10,retired,,,2015-07-01,2024-06-30,
        split,M,1952-04-10,retired,,,2024-07-01,2030-06-30,
    """
    flow = opened(tmp_path, "{files: l.csv, shape: lives, years: 2022-2023}", {"l.csv": text})
    rows = {row["member_id"]: row for row in flow.census(2023).frame().to_dicts()}
    assert rows["waits"]["benefit_start_date"] == date(2032, 5, 1)
    assert (rows["owed"]["status"], rows["owed"]["contribution_balance"]) == ("terminated", 9000)
    assert rows["split"]["benefit_end_date"] == date(2030, 6, 30)


def test_a_pensions_own_row_may_have_service_and_a_later_amount_has_a_finding(tmp_path):
    more = "benefit_start_date,benefit_end_date,service,benefit"
    text = f"""
        member_id,sex,birth_date,status,hire_date,exit_date,{more}
        waited,M,1960-04-10,deferred,1990-01-01,2005-06-30,,,15.5,
        waited,M,1960-04-10,retired,,,2021-07-01,,15.5,100
        steps,M,1960-04-10,retired,,,2018-01-01,2025-04-30,,300
        steps,M,1960-04-10,retired,,,2025-05-01,,,100
        level,M,1960-04-10,retired,,,2018-01-01,2025-05-01,,300
        level,M,1960-04-10,retired,,,2025-05-01,,,300
    """
    flow = opened(tmp_path, "{files: l.csv, shape: lives, years: 2019-2023}", {"l.csv": text})
    assert history(flow, "waited") == "ddrrr"
    assert flow.census(2023).frame()["benefit_end_date"].count() == 0
    assert every_finding(flow).filter(rule="pension_left_behind")["member_id"].to_list() == [
        "steps"
    ]


def test_a_pension_that_goes_on_or_resumes_keeps_the_date_of_its_first_payment(tmp_path):
    text = """
        member_id,sex,birth_date,status,hire_date,exit_date,benefit_start_date,benefit_end_date
        raised,M,1950-04-10,retired,1980-01-01,2008-06-30,2008-07-01,2020-06-30
        raised,M,1950-04-10,retired,,,2020-07-01,2023-06-30
        raised,M,1950-04-10,retired,,,2023-07-01,
        back,M,1950-04-10,retired,1980-01-01,2008-06-30,2008-07-01,
        back,M,1950-04-10,terminated,2022-09-01,2023-03-31,,
        recomputed,M,1950-04-10,retired,1980-01-01,2008-06-30,2008-07-01,
        recomputed,M,1950-04-10,terminated,2015-03-01,2016-06-30,,
        recomputed,M,1950-04-10,retired,,,2021-07-01,
        just_left,M,1950-04-10,retired,1980-01-01,2008-06-30,2008-07-01,
        just_left,M,1950-04-10,terminated,2020-03-01,2023-12-31,,
        lapsed,M,1950-04-10,retired,,,2008-07-01,2012-06-30
        lapsed,M,1950-04-10,retired,,,2021-07-01,
        converted,M,1950-04-10,disabled,,,2008-07-01,2023-06-30
        converted,M,1950-04-10,retired,,,2023-07-01,
        dropped,M,1950-04-10,drop,1980-01-01,,2020-07-01,
        dropped,M,1950-04-10,retired,,,2022-07-01,
        widow,F,1950-04-10,beneficiary,,,2008-07-01,2023-06-30
        widow,F,1950-04-10,beneficiary,,,2023-07-01,
    """
    flow = opened(tmp_path, "{files: l.csv, shape: lives, years: 2019-2023}", {"l.csv": text})
    assert dict(flow.census(2023).frame().select("member_id", "benefit_start_date").rows()) == {
        "raised": date(2008, 7, 1),
        "back": date(2008, 7, 1),
        "recomputed": date(2008, 7, 1),
        "just_left": date(2008, 7, 1),
        "lapsed": date(2021, 7, 1),
        "converted": date(2023, 7, 1),
        "dropped": date(2022, 7, 1),
        "widow": date(2008, 7, 1),
    }
    assert (history(flow, "recomputed"), history(flow, "just_left")) == ("rrrrr", "raaar")


def test_a_death_or_an_exit_may_be_on_another_row_alone(tmp_path):
    more = "exit_reason,benefit_start_date,service"
    text = f"""
        member_id,sex,birth_date,status,hire_date,exit_date,{more}
        serving,M,1960-04-10,,1990-01-01,,,,
        serving,F,1962-02-02,beneficiary,,2020-06-30,death,2020-07-01,
        paid,M,1950-04-10,,1980-01-01,2010-06-30,retirement,2010-07-01,
        paid,F,1952-02-02,beneficiary,,2021-06-30,death,2021-07-01,
        widowed,F,1962-02-02,,1990-01-01,,,,
        widowed,F,1962-02-02,beneficiary,,2020-06-30,death,2020-07-01,
        copied,M,1950-04-10,,1980-01-01,2008-06-30,retirement,2008-07-01,
        copied,F,1952-02-02,beneficiary,,2008-06-30,death,2021-07-01,
        outlived,M,1950-04-10,,1980-01-01,2008-06-30,retirement,2008-07-01,
        outlived,F,1952-02-02,beneficiary,,2017-06-30,death,,
        undated,M,1960-04-10,,,,,,20.5
        undated,M,1960-04-10,retired,,2010-06-30,termination,2022-07-01,
    """
    flow = opened(tmp_path, "{files: l.csv, shape: lives, years: 2019-2023}", {"l.csv": text})
    assert history(flow, "undated") == "dddrr"
    last = flow.census(2023).frame()
    assert sorted(last.filter(pl.col("status") != "beneficiary")["member_id"]) == [
        "copied",
        "outlived",
        "undated",
        "widowed",
    ]
    assert exits(flow) == {("active_mortality", 2020): 1, ("retiree_mortality", 2021): 1}


def test_a_pensions_own_row_keeps_the_members_tier(tmp_path):
    text = """
        member_id,sex,birth_date,hire_date,exit_date,benefit_start_date,tier
        x,M,1960-04-10,1990-01-01,2021-06-30,,one
        x,,,,,2021-07-01,
    """
    census = "{files: l.csv, shape: lives, years: 2021-2022, columns: {tier: tier}}"
    rows = opened(tmp_path, census, {"l.csv": text}).census(2022).frame()
    assert rows.select("status", "sex", "tier").rows() == [("retired", "M", "one")]


def test_a_members_rows_fill_each_others_blanks(tmp_path):
    text = """
        member_id,sex,birth_date,hire_date,exit_date,benefit_start_date,service,payment_form
        back,M,1950-04-10,1990-01-01,2015-06-30,2015-07-01,,joint
        back,M,1950-04-10,2020-02-01,2021-05-05,,,
        bought,M,1960-04-10,2010-01-01,2022-06-30,,,
        bought,M,1960-04-10,,,2022-07-01,30,
    """
    flow = opened(tmp_path, "{files: l.csv, shape: lives, years: 2021-2022}", {"l.csv": text})
    rows = {row["member_id"]: row for row in flow.census(2021).frame().to_dicts()}
    assert (rows["back"]["status"], rows["back"]["payment_form"]) == ("retired", "joint")
    assert rows["bought"]["service"] == pytest.approx(29.5, abs=0.01)
