"""Each rule finds its row, does what it says, and leaves every row accounted for."""

import json

import polars as pl
import pytest

from lustrum.census.rules import built_in_rules
from lustrum.errors import QualityError
from lustrum.lake.results import read_manifest
from lustrum.lake.store import Lake
from lustrum.reporting.cautions import census_warnings
from support import make_study, member, refusal, run, workflow, write

STUDY = """
census:
  files: census/*
{census}
quality: {quality}
assumptions: {{termination: {{rate: 0.1}}, retiree_mortality: {{rate: 0.05}}}}
"""


def study(folder, years, census="", quality="{max_set_aside: 1}"):
    return make_study(folder, STUDY.format(census=f"  {census}", quality=quality), years)


def crowd(year, count=20):
    return [member(f"c{i}", salary=50_000 + year) for i in range(count)]


def active(name, **others):
    return member(name, **{"salary": 50_000, **others})


def retiree(name, **others):
    return member(
        name, **{"status": "retired", "birth_date": "1950-01-01", "benefit": 20_000, **others}
    )


def findings(flow, year):
    return flow.accepted_census(year).file("findings.parquet").frame()


# Each member is named for the one rule that the row breaks, with the value that is to be shown.
WITHIN = {
    "missing_status": (active("missing_status", status=""), "set_aside", None),
    "missing_birth_date": (active("missing_birth_date", birth_date=""), "set_aside", None),
    "missing_service": (active("missing_service", hire_date=""), "set_aside", None),
    "impossible_age": (
        retiree("impossible_age", birth_date="01/25/1880"),
        "set_aside",
        "01/25/1880",
    ),
    "hired_as_child": (active("hired_as_child", hire_date="1979-01-01"), "set_aside", "1979-01-01"),
    "hire_after_snapshot": (
        active("hire_after_snapshot", hire_date="2023-01-01"),
        "set_aside",
        "2023-01-01",
    ),
    "exit_before_hire": (
        retiree("exit_before_hire", exit_date="2009-01-01"),
        "set_aside",
        "2009-01-01",
    ),
    "death_before_hire": (
        member("death_before_hire", "deceased", death_date="2009-01-01"),
        "set_aside",
        "2009-01-01",
    ),
    "service_too_long": (active("service_too_long", service=40), "set_aside", "40"),
    "negative_service": (active("negative_service", service=-1), "set_aside", "-1"),
    "young_hire": (active("young_hire", hire_date="1995-06-01"), "keep", "1995-06-01"),
    "unusual_active_age": (
        active("unusual_active_age", birth_date="1930-01-01"),
        "keep",
        "1930-01-01",
    ),
    "unusual_retiree_age": (
        retiree("unusual_retiree_age", birth_date="1982-01-01"),
        "keep",
        "1982-01-01",
    ),
    "other_sex": (active("other_sex", sex="X"), "keep", "X"),
    "missing_salary": (active("missing_salary", salary=""), "keep", None),
    "missing_benefit": (retiree("missing_benefit", benefit=""), "keep", None),
    "salary_out_of_range": (active("salary_out_of_range", salary="$25.50"), "keep", "$25.50"),
    "benefit_out_of_range": (retiree("benefit_out_of_range", benefit=5e6), "keep", "5000000"),
    "exit_after_snapshot": (
        active("exit_after_snapshot", exit_date="2023-02-01"),
        "keep",
        "2023-02-01",
    ),
    "active_after_exit": (
        active("active_after_exit", exit_date="2020-02-01"),
        "keep",
        "2020-02-01",
    ),
    "death_out_of_order": (
        member("death_out_of_order", "deceased", death_date="2023-02-01"),
        "keep",
        "2023-02-01",
    ),
    "living_with_death_date": (
        retiree("living_with_death_date", death_date="2021-02-01"),
        "keep",
        "2021-02-01",
    ),
    "benefit_before_hire": (
        retiree("benefit_before_hire", benefit_start_date="2001-02-01"),
        "keep",
        "2001-02-01",
    ),
    "unreadable_value": (
        retiree("unreadable_value", exit_date="2020-02-31"),
        "repair",
        "2020-02-31",
    ),
    "partial_date": (active("partial_date", birth_date="1980"), "repair", "1980"),
    "century_unclear": (
        member("century_unclear", "beneficiary", birth_date="01/25/20", benefit=900),
        "keep",
        "01/25/20",
    ),
    "id_rounded": (active("1.23457E+11"), "set_aside", "1.23457E+11"),
    "missing_id": (active(""), "set_aside", None),
}
BETWEEN = {
    "birth_date_changed": (active(""), active("", birth_date="1981-03-15")),
    "sex_changed": (active(""), active("", sex="M")),
    "service_jump": (active("", service=5), active("", service=9)),
    "salary_jump": (active(""), active("", salary=500_000)),
    "benefit_jump": (retiree(""), retiree("", benefit=1_667)),
    "returned_from_dead": (member("", "deceased", birth_date="1950-01-01"), retiree("")),
    "impossible_move": (retiree(""), retiree("", status="deferred")),
    "rehired": (member("", "terminated"), active("", hire_date="2023-05-01")),
    "new_but_not_active": (None, retiree("")),
    "vanished": (retiree(""), None),
}


def test_each_rule_within_a_year_finds_its_own_row_and_no_other(tmp_path):
    rows = [row for row, _, _ in WITHIN.values()]
    twins = [active("twin"), active("twin"), active("rival"), active("rival", sex="M")]
    flow = workflow(study(tmp_path, {2022: [*rows, *twins, *crowd(2022)]}))
    found = findings(flow, 2022).drop_nulls("row")
    first = len(rows) + 2
    assert found.select("row", "rule", "action", "original").rows() == [
        *(
            (row, rule, action, original)
            for row, (rule, (_, action, original)) in enumerate(WITHIN.items(), 2)
        ),
        (first + 1, "duplicate_row", "set_aside", "twin"),
        (first + 2, "duplicate_member", "set_aside", "rival"),
        (first + 3, "duplicate_member", "set_aside", "rival"),
    ]
    assert {r.name for r in built_in_rules() if r.scope == "within_year"} <= set(found["rule"])
    assert found["file"].unique().to_list() == ["census/2022.csv"]
    accepted, aside = flow.census(2022).frame()["row"], found.filter(action="set_aside")["row"]
    assert sorted([*accepted, *aside]) == list(range(2, first + 24))


def test_each_rule_between_years_finds_its_own_member_and_no_other(tmp_path):
    years = {
        year: crowd(year)
        + [pair[side] | {"member_id": rule} for rule, pair in BETWEEN.items() if pair[side]]
        for side, year in enumerate((2022, 2023))
    }
    found = findings(workflow(study(tmp_path, years)), 2023)
    assert sorted(found.select("member_id", "rule").rows()) == sorted(
        (rule, rule) for rule in BETWEEN
    )
    assert found.filter(rule="salary_jump").select("original", "detail").row(0) == (
        "500000",
        "last year 50000",
    )
    assert found.filter(rule="vanished").select("file", "action").row(0) == (
        "census/2022.csv",
        "unresolved",
    )


def test_the_dead_are_remembered_after_they_leave_the_file(tmp_path):
    years = {year: crowd(year) for year in (2021, 2022, 2023)}
    years[2021].append(member("ghost", "deceased"))
    years[2023].append(active("ghost"))
    assert findings(workflow(study(tmp_path, years)), 2023)["rule"].to_list() == [
        "returned_from_dead"
    ]


def test_the_study_file_changes_a_rules_bounds_severity_and_action(tmp_path):
    rules = """{max_set_aside: 1, rules: {
      salary_out_of_range: {max: 90000, action: repair, severity: error},
      young_hire: {action: set aside}, birth_date_changed: {action: repair}}}"""
    odd = [active("rich", salary=95_000), active("young", hire_date="1995-06-01")]
    years = {
        2022: [*odd, active("older")],
        2023: [*odd, active("older", birth_date="1970-01-01", salary=51_000)],
    }
    flow = workflow(study(tmp_path, years, "defaults: {salary: 40000}", rules))
    census = flow.census(2023).frame()
    assert census.select("member_id", "salary", pl.col("birth_date").dt.year()).rows() == [
        ("rich", 40_000, 1980),
        ("older", 51_000, 1980),
    ]
    assert findings(flow, 2023).filter(member_id="rich").select("severity", "original").row(0) == (
        "error",
        "95000",
    )


def test_a_rule_that_cannot_be_kept_or_does_not_exist_is_refused(tmp_path):
    message = refusal(
        workflow,
        study(
            tmp_path,
            {2022: crowd(0)},
            quality="{rules: {missing_id: {action: keep}, salary_jumps: {max: 2}}}",
        ),
    )
    assert "cannot `keep`" in message and "did you mean `salary_jump`" in message


@pytest.mark.parametrize(("lost", "passes"), [(2, True), (3, False)])
def test_the_run_stops_when_over_two_percent_are_lost(tmp_path, lost, passes):
    later = [active("bad", birth_date=""), *crowd(2023, 99)[lost - 1 :]]
    flow = workflow(study(tmp_path, {2022: crowd(2022, 99), 2023: later}, quality="{}"))
    assert (not flow.stops()) == passes
    if not passes:
        with pytest.raises(
            QualityError, match=r"3 of 100 members \(3.0%\).*vanished 2, missing_birth_date 1"
        ):
            flow.recommended_tables()


def test_leaving_the_file_counts_as_the_rule_says_but_a_row_set_aside_is_no_exit(tmp_path):
    years = {
        2022: [
            active("quit"),
            active("bad"),
            active("nameless", birth_date="1977-07-07"),
            retiree("died"),
            *crowd(2022),
        ],
        2023: [active("bad", birth_date=""), active("", birth_date="1977-07-07"), *crowd(2023)],
    }
    results = run(study(tmp_path, years, "missing: {active: terminated, retired: deceased}"))
    assert results.query(
        "select study, sum(exposure), sum(actual) from experience group by all order by all"
    ).rows() == [("retiree_mortality", 1, 1), ("termination", 21, 1)]
    assert results.query(
        "select from_status, members, set_aside from reconciliation where to_status = "
        "'missing' order by all"
    ).rows() == [("active", 3, 2), ("retired", 1, 0)]


def test_last_years_file_stops_the_run_however_it_is_saved(tmp_path):
    folder = study(tmp_path, {2022: crowd(0)})
    pl.DataFrame(crowd(0)[::-1]).write_parquet(folder / "census" / "2023.parquet")
    assert "census/2023.parquet is census/2022.csv again" in str(workflow(folder).stops()[0])


def test_a_file_cut_short_is_not_taken_for_exits(tmp_path):
    years = {2022: crowd(2022, 200), 2023: crowd(2023, 90), 2024: crowd(2024, 62)}
    flow = workflow(study(tmp_path, years, "missing: {active: terminated}"))
    (stop,) = flow.stops()
    assert "110 of last year's 200 actives are not in the file" in stop.cause
    assert (
        "The last 28 members of census/2023.csv"
        in flow.accepted_census(2024).summary["warnings"][0]
    )


def test_a_condition_that_no_member_meets_is_called_out(tmp_path):
    settings = (
        "census: {files: census/*}\nplan: {retirement: {age: 60, where: {tier: [Teir 1, tier 2]}}}"
    )
    flow = workflow(
        make_study(tmp_path, settings, {2022: [active(1, tier="Tier 1"), active(2, tier="Tier 2")]})
    )
    steps = ({2022: step(2022)} for step in (flow.census_rows, flow.accepted_census))
    (warning,) = census_warnings(flow.settings, *steps)
    assert "tier `Teir 1`, which no member has. Did you mean `tier 1`?" in warning


def test_a_lopsided_loss_is_called_out(tmp_path):
    dead = [member(f"d{i}", "deceased", death_date="2001-01-01") for i in range(6)]
    warnings = (
        workflow(study(tmp_path, {2022: dead + crowd(0, 400)}))
        .accepted_census(2022)
        .summary["warnings"]
    )
    assert (
        "6 of the 6 rows set aside are deceased" in warnings[0]
        and "biases the rates" in warnings[0]
    )


def test_a_column_that_is_no_longer_filled_is_called_out(tmp_path):
    years = {2022: [active("a", service=3)], 2023: [active("a", salary=51_000)]}
    assert (
        "Last year had service"
        in workflow(study(tmp_path, years)).accepted_census(2023).summary["warnings"][0]
    )


@pytest.mark.parametrize(
    ("action", "ids", "exposure"), [("set_aside", ["70"], 0), ("repair", ["007", "70"], 1)]
)
def test_an_id_that_lost_its_zeros_is_never_an_exit_and_a_hire(tmp_path, action, ids, exposure):
    years = {2022: [active("007")], 2023: [active("7"), active("70")]}
    quality = f"{{max_set_aside: 1, rules: {{id_lost_zeros: {{action: {action}}}}}}}"
    flow = workflow(study(tmp_path, years, "missing: {active: terminated}", quality))
    assert findings(flow, 2023).drop_nulls("row").select("rule", "original").rows() == [
        ("id_lost_zeros", "7")
    ]
    assert flow.census(2023).frame()["member_id"].to_list() == ids
    cells = flow.exposures(2023).file("cells.parquet").frame()
    assert (cells["exposure"].sum(), cells["actual"].sum()) == (exposure, 0)


def test_control_totals_are_compared_with_the_rows_read(tmp_path):
    write(
        tmp_path / "totals.csv",
        'Year,Status,Members,Salary\n2022,active,20,"$1,000,000"\n2022,all,22,\n2022,retired,1,\n',
    )
    flow = workflow(
        study(tmp_path, {2022: [*crowd(2022), retiree("r")]}, "control_totals: totals.csv")
    )
    assert sorted(findings(flow, 2022)["detail"]) == [
        "active, salary: the census has 1,040,440 and the plan says 1,000,000.",
        "all, members: the census has 21 and the plan says 22.",
    ]


CORRECTIONS = """
year,member_id,row,column,value,reason
2022,coded,,status,retired,The plan says Z is a retiree
all,born,,birth_date,1981-02-03,Birth certificate
2022,,4,member_id,found,From the payroll office
2022,test,,remove,,A test record
"""


def test_corrections_mend_rows_and_are_recorded_with_their_reasons(tmp_path):
    write(tmp_path / "fixes.csv", CORRECTIONS)
    rows = [
        retiree("coded", status="Z"),
        active("born", birth_date="?"),
        active(""),
        active("test", status="??"),
    ]
    flow = workflow(study(tmp_path, {2022: rows}, "corrections: fixes.csv"))
    flow.require_corrections_used()
    census = flow.census(2022).frame().select("member_id", "status", pl.col("birth_date").dt.year())
    assert census.rows() == [
        ("coded", "retired", 1950),
        ("born", "active", 1981),
        ("found", "active", 1980),
    ]
    assert findings(flow, 2022).select("rule", "original", "detail").rows() == [
        ("corrected", "Z", "now retired: The plan says Z is a retiree"),
        ("corrected", "?", "now 1981-02-03: Birth certificate"),
        ("corrected", None, "now found: From the payroll office"),
        ("removed", None, "A test record"),
    ]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("2022,c1,salary,5,", "gives no reason"),
        ("2022,c1,salry,5,Why", "did you mean `salary`"),
        ("2022,c1,birth_date,01/02/1980,Why", "not clearly a date"),
        ("2022,nobody,salary,5,Why", "matches no row"),
    ],
)
def test_a_faulty_correction_is_refused_by_its_row(tmp_path, line, expected):
    write(tmp_path / "fixes.csv", f"year,member_id,column,value,reason\n{line}\n")
    folder = study(tmp_path, {2022: crowd(0)}, "corrections: fixes.csv")
    message = refusal(lambda: workflow(folder).require_corrections_used())
    assert "fixes.csv, row 2" in message and expected in message


def suite(*expectations):
    return json.dumps({"expectations": expectations})


def test_a_plan_adds_its_own_expectations(tmp_path):
    units = {
        "type": "expect_column_values_to_be_in_set",
        "kwargs": {"column": "unit", "value_set": ["water", "sewer"]},
        "meta": {"rule": "known_unit", "action": "set_aside"},
    }
    mean = {
        "type": "expect_column_mean_to_be_between",
        "kwargs": {"column": "salary", "max_value": 1000},
    }
    same = {
        "type": "expect_column_pair_values_to_be_equal",
        "kwargs": {
            "column_A": "unit",
            "column_B": "earlier_unit",
            "ignore_row_if": "either_value_is_missing",
        },
        "meta": {"rule": "same_unit"},
    }
    write(tmp_path / "expectations" / "ours.json", suite(units, mean))
    write(tmp_path / "expectations" / "between_years.json", suite(same))
    years = {
        2022: [active("a", unit="water")],
        2023: [active("a", unit="sewer"), active("b", unit="gas")],
    }
    found = findings(workflow(study(tmp_path, years, "columns: {unit: unit}")), 2023)
    assert found.select("rule", "member_id", "action", "original", "detail").rows() == [
        ("salary_column_mean_to_be_between", None, "keep", None, "observed 50000.0"),
        ("same_unit", "a", "keep", None, None),
        ("known_unit", "b", "set_aside", "gas", None),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a Great Expectations suite"),
        (suite({"type": "expect_miracles", "kwargs": {"column": "salary"}}), "does not accept it"),
        (
            suite({"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "salry"}}),
            "did you mean `salary`",
        ),
    ],
)
def test_a_faulty_suite_is_refused_and_never_passes(tmp_path, text, expected):
    write(tmp_path / "expectations" / "ours.json", text)
    folder = study(tmp_path, {2022: crowd(0)})
    message = refusal(lambda: workflow(folder).stops())
    assert "expectations/ours.json" in message and expected in message


def warnings_of(folder):
    run(folder)
    return " ".join(read_manifest(Lake(folder / "data_lake"))["headline"]["warnings"])


def test_what_looks_wrong_with_a_whole_file_reaches_the_headline(tmp_path):
    late = [retiree(f"late{i}") for i in range(3)]
    years = {
        2021: [*crowd(2021, 60), *late, retiree("gone")],
        2022: crowd(2022, 60)
        + [row | {"status": "deceased", "death_date": "2021-09-01"} for row in late],
        2023: [row | {"salary": 4_300} for row in crowd(2023, 60)],
    }
    text = warnings_of(study(tmp_path, years, "missing: {retired: deceased}"))
    for expected in (
        "60 of 60 break salary_jump",
        "`census.monthly`",
        "In plan year 2023 nobody joined, left or died",
        "count as deceased (1 in 2022)",
        (
            "3 of 3 deaths are dated before the plan year in which they were reported, and 3 of "
            "them before the study"
        ),
    ):
        assert expected in text


def test_a_whole_status_that_leaves_the_file_is_not_taken_for_dead(tmp_path):
    widows = [retiree(f"w{i}", status="beneficiary") for i in range(10)]
    folder = study(
        tmp_path,
        {2022: crowd(2022) + widows, 2023: crowd(2023)},
        "missing: {beneficiary: deceased}",
    )
    assert "None of last year's 10 beneficiary rows" in workflow(folder).stops()[0].cause
