"""What each key of a clause does to a small table, worked by hand."""

from functools import partial

import pytest
from rate_studies import rates

from support import refusal, write

TABLE = "age,rate\n60,0.1\n61,0.2\n62,0.4\n63,1\n"
AGES = [60, 61, 62, 63]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("multiplier: 0.5", [0.05, 0.1, 0.2, 1]),
        ("multiplier: 3", [0.3, 0.6, 1, 1]),
        ("set_back: 1, beyond: hold", [0.1, 0.1, 0.2, 0.4]),
        ("set_back: -1", [0.2, 0.4, 1, 1]),
        ("multiplier: 2, adjust: {where: {age: 61}, add: 0.05}", [0.2, 0.45, 0.8, 1]),
        ("adjust: [{add: 0.1}, {multiply: 0.5}]", [0.1, 0.15, 0.25, 1]),
        ("adjust: [{multiply: 0.5}, {add: 0.1}]", [0.15, 0.2, 0.3, 1]),
        ("adjust: {add: -0.15}", [0, 0.05, 0.25, 1]),
        ("adjust: [{where: {age: 62+}, set: 1}, {multiply: 0.5}]", [0.05, 0.1, 1, 1]),
        ("adjust: [{set: 1}, {where: {age: 60}, set: 0.3}]", [0.3, 1, 1, 1]),
    ],
)
def test_a_clauses_keys_change_the_rates_in_order(tmp_path, keys, expected):
    found = rates(tmp_path, f"{{table: t.csv, {keys}}}", table=TABLE, age=AGES)
    assert found == pytest.approx(expected)


def test_forced_retirement_at_the_end_of_a_table_by_service_is_never_adjusted(tmp_path):
    table = "service,rate\n<40,0.2\n40,1\n"
    found = rates(tmp_path, "{table: t.csv, multiplier: 0.5}", table=table, service=[39, 40, 45])
    assert found == [0.1, 1, 1]


def test_one_year_of_leave_at_the_end_of_a_table_is_no_closing_one(tmp_path):
    table = "age,years\n<60,0.5\n60+,1\n"
    found = rates(tmp_path, "{table: t.csv, multiplier: 2}", "unused_leave", table, age=[50, 65])
    assert found == [1, 2]


def test_a_blend_is_the_weighted_average(tmp_path):
    write(tmp_path / "u.csv", "age,M,F\n60,30,10\n61,40,20\n62,100,100\n")
    clause = "{blend: [{table: t.csv, weight: 0.75}, {table: u.csv, per: 100, weight: 25%}]}"
    found = rates(tmp_path, clause, table=TABLE, age=AGES, sex=["M", "F", "M", "F"])
    assert found == pytest.approx([0.15, 0.2, 0.55, 1])


def test_a_blend_of_the_sexes_is_unisex(tmp_path):
    clause = "{blend: [{table: t.csv, sex: M, weight: 0.6}, {table: t.csv, sex: F, weight: 0.4}]}"
    found = rates(tmp_path, clause, table="age,M,F\n40,0.3,0.1\n", sex=["M", "F"])
    assert found == pytest.approx([0.22, 0.22])


@pytest.mark.parametrize(
    ("base", "year", "factor"),
    [
        (2020, 2020, 1),
        (2020, 2022, 0.98 * 0.97),
        (2020, 2024, 0.98 * 0.97**3),
        (2021, 2022, 0.97),
        (2021, 2019, 1 / 0.98 / 0.99),
        (2020.5, 2022, 0.98**0.5 * 0.97),
    ],
)
def test_improvement_runs_from_the_base_year_in_either_direction(tmp_path, base, year, factor):
    write(tmp_path / "s.csv", "age,2020,2021,2022\n60,0.01,0.02,0.03\n")
    clause = f"{{table: t.csv, base_year: {base}, improvement: {{scale: s.csv}}}}"
    found = rates(tmp_path, clause, table=TABLE, sex="F", age=[60, 62, 63], calendar_year=year)
    assert found == pytest.approx([0.1 * factor, 0.4 * factor, 1])


def test_a_moved_base_year_leaves_a_standard_table_unimproved_in_that_year(tmp_path):
    cells = {"sex": "M", "age": 70, "calendar_year": 2018}
    moved = "{table: PubG-2010 Retiree, base_year: 2018, improvement: {scale: MP-2020}}"
    assert rates(tmp_path, moved, **cells) == rates(tmp_path, "{table: PubG-2010 Retiree}", **cells)


def test_a_load_is_for_its_projection_years_only(tmp_path):
    clause = """{table: t.csv, adjust: [{where: {projection_year: 1}, multiply: 1.11},
        {where: {projection_year: 2}, multiply: 1.06}]}"""
    cells = {"age": [60, 60, 60, 60, 63], "projection_year": [0, 1, 2, 3, 1]}
    found = rates(tmp_path, clause, table=TABLE, **cells)
    assert found == pytest.approx([0.1, 0.111, 0.106, 0.1, 1])


@pytest.mark.parametrize(
    ("keys", "ages", "expected"),
    [
        ("interpolate: linear", [30, 35, 40, 45], [0.01, 0.025, 0.04, 0.1]),
        ("interpolate: geometric", [30, 35, 40, 45], [0.01, 0.02, 0.04, 0.08]),
        ("blank: 0", [40, 55], [0.04, 0]),
        ("beyond: hold", [20, 70], [0.01, 0.5]),
        ("beyond: zero", [20, 30, 60, 70], [0, 0.01, 0.5, 0]),
    ],
)
def test_cells_without_rates_get_them_only_by_a_stated_rule(tmp_path, keys, ages, expected):
    table = "age,rate\n30,0.01\n40,0.04\n50,0.16\n55,\n60,0.5\n"
    assert rates(tmp_path, f"{{table: t.csv, {keys}}}", table=table, age=ages) == pytest.approx(
        expected
    )
    assert "has no rate for age" in refusal(partial(rates, age=ages), tmp_path, "{table: t.csv}")


@pytest.mark.parametrize("keys", ["blank: 0", "beyond: hold", "beyond: zero"])
def test_a_gap_between_labels_is_neither_blank_nor_beyond(tmp_path, keys):
    find = partial(rates, table="age,rate\n30,0.01\n50,0.02\n")
    assert "no rate for age 40" in refusal(find, tmp_path, f"{{table: t.csv, {keys}}}")


def test_a_lookup_with_no_rate_names_the_table_the_line_and_the_cell(tmp_path):
    find = partial(rates, table="age,0-4,5+\n40,0.1,\n", service=[2, 7])
    message = refusal(find, tmp_path, "{table: t.csv}")
    assert "study.yaml, line 2, disability: t.csv has no rate for age 40, service 7." in message


def test_members_whom_no_clause_covers_are_named(tmp_path):
    message = refusal(partial(rates, tier=["1", "2"]), tmp_path, "{where: {tier: 1}, rate: 0.1}")
    assert "the clauses give no rate for age 40, tier 2." in message


def test_an_unknown_year_finds_no_improved_rate(tmp_path):
    clause = "{table: PubG-2010 Retiree, improvement: {scale: MP-2020}}"
    find = partial(rates, sex="M", calendar_year=[2020, None])
    assert "not a value of calendar_year" in refusal(find, tmp_path, clause)


def test_the_first_clause_that_matches_wins(tmp_path):
    clauses = """[{where: {sex: male, points: 80+}, rate: 0.3},
        {where: {tier: [a, b]}, rate: 0.2}, {rate: 0.1}]"""
    cells = {"sex": ["M", "M", "F"], "service": [40, 39, 40], "tier": ["A", "B", "C"]}
    assert rates(tmp_path, clauses, **cells) == [0.3, 0.2, 0.1]


def test_the_types_of_a_decrement_add_up(tmp_path):
    clauses = "[{type: duty, rate: 0.01}, {type: ordinary, rate: 0.02}]"
    assert rates(tmp_path, clauses) == pytest.approx([0.03])


@pytest.mark.parametrize(
    ("clauses", "cause"),
    [
        ("[{rate: 0.1}, {where: {sex: M}, rate: 0.2}]", "never reached"),
        ("[{where: {age: <60}, rate: 0.1}, {where: {age: <50}, rate: 0.2}]", "never reached"),
        ("[{where: {tier: [a, b]}, rate: 0.1}, {where: {tier: B}, rate: 0.2}]", "never reached"),
        ("[{where: {sex: M}, rate: 0}, {where: {sex: F}, rate: 0}, {rate: 0.9}]", "other_sex"),
        ("[{where: {sex: M}, rate: 0}, {where: {sex: M, age: 40}, rate: 0}]", "narrower one first"),
        ("[{type: Voluntary, rate: 0.1}, {type: voluntary, rate: 0.2}]", "would be two types"),
        ("[{type: on duty, rate: 0.1}, {type: on-duty, rate: 0.2}]", "would be two types"),
        ("[{type: '', rate: 0.1}, {type: duty, rate: 0.2}]", "type"),
        ("[{type: duty, rate: 0.1}, {rate: 0.2}]", "some have not"),
        ("{table: t.csv, base_year: 2020}", "only improvement uses the base year"),
        ("{table: t.csv, improvement: {scale: MP-2020}}", "add `base_year`"),
        ("{table: t.csv, set_back: 2}", "does not vary by age"),
        ("{table: t.csv, sheet: Rates}", "not a workbook"),
        ("{table: t.csv, fill: other}", "name it in `column`"),
        ("{table: t.csv, interpolate: geometric}", "needs rates above zero"),
        ("{rate: 0.1, table: t.csv}", "from one place"),
        ("{rate: 0.1, beyond: hold}", "describes a table"),
        ("{rate: 5%, per: 100}", "divided twice"),
        ("{blend: [{table: t.csv, weight: 0.5}, {table: t.csv, weight: 0.4}]}", "add up to 0.9"),
        ("{rate: 0.1, adjust: {where: {projection_year: 0}, multiply: 2}}", "no projection year 0"),
        ("{rate: 0.1, adjust: {add: 0.1, set: 0.2}}", "one change"),
        ("{rate: 0.1, adjust: {where: {year: 2020}, add: 0.1}}", "only be a factor"),
    ],
)
def test_a_clause_that_cannot_mean_what_it_says_is_refused(tmp_path, clauses, cause):
    message = refusal(partial(rates, table="service,rate\n0,0.1\n1+,0\n"), tmp_path, clauses)
    assert "study.yaml, line 2" in message or message.startswith("t.csv")
    assert cause in message


@pytest.mark.parametrize(
    "clauses",
    [
        "{rate: 0.1, adjust: {where: {projection_year: <4}, multiply: 1.5}}",
        "[{where: {projection_year: 0-3}, rate: 0.15}, {rate: 0.1}]",
    ],
)
def test_the_past_matches_no_projection_year(tmp_path, clauses):
    found = rates(tmp_path, clauses, projection_year=[0, 0, 1, 3, 4])
    assert found == pytest.approx([0.1, 0.1, 0.15, 0.15, 0.1])
    assert rates(tmp_path, clauses) == [0.1]
