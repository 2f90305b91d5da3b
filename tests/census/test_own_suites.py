"""A plan's own Great Expectations suites."""

import json

import pytest
from quality_studies import active, crowd, findings, study

from support import refusal, workflow, write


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
