"""One small plan, whose raises, elections and weighted sums are worked out by hand."""

import pytest
from pytest import approx

from support import make_study, member, workflow

STUDY = """
census:
  files: census/*
  columns: {base_pay: base}
  amounts: [base_pay]
plan: {retirement: [{age: 55}], vesting: 5}
assumptions:
  interest: 0.25
  inflation: 0.02
  wage_growth: 0.03
  termination: {rate: 0.1}
  retiree_mortality: {rate: 0.5}
  beneficiary_mortality: {rate: 0.5}
  %s
  drop_election: {rate: 0.5}
  refund_election: {rate: 0.5}
  married: {rate: 0.5}
  form_election: [{type: joint, rate: 0.2}, {type: certain, rate: 0.1}]
  spouse_age_gap: {rate: 3}
  unused_leave: {rate: 0.5}
studies:
  termination: {weight: salary}
  retiree_mortality: {weight: liability}
  beneficiary_mortality: {weight: benefit}
  %s
"""
SENIOR = {"birth_date": "1960-01-01", "hire_date": "1990-01-01"}
RETIRES = {"status": "retired", "benefit": 9000}
WIFE = {"married": "yes", "spouse_birth_date": "1964-01-01"}
HUSBAND = {"married": "yes", "spouse_birth_date": "1956-01-01"}
PAIRS = [
    ({"salary": 40000, "base": 30000}, {"salary": 44000, "base": 30600}),
    ({"salary": 60000, "base": 50000}, {"salary": 63000, "base": 52000}),
    ({"salary": 20000, "hire_date": "2020-07-01"}, {"salary": 40000}),
    ({"salary": 40000, "service": 8}, {"salary": 22000, "service": 8.5}),
    ({"salary": 30000}, {"status": "refunded"}),
    ({"salary": 50000}, {"status": "deferred"}),
    ({"salary": 40000, "hire_date": "2018-01-01"}, {"status": "refunded"}),
    ({**SENIOR, "sex": "M"}, {**RETIRES, **WIFE, "payment_form": "Joint", "unused_leave": 1}),
    (SENIOR, {**RETIRES, **HUSBAND, "payment_form": "life", "unused_leave": 0.2}),
    (SENIOR, {**RETIRES, "status": "drop", "married": "no", "payment_form": "certain"}),
    (SENIOR, RETIRES),
    *(
        ({**SENIOR, "status": status, "benefit": amount}, {"status": later or status})
        for status in ("retired", "beneficiary")
        for amount, later in ((12000, "deceased"), (36000, None))
    ),
]


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    years = {
        2020: [member(n, **before) for n, (before, _) in enumerate(PAIRS)],
        2021: [member(n, **before | after) for n, (before, after) in enumerate(PAIRS)],
    }

    def opened(name="salary_increase", settings="{}"):
        pay = f"{name}: {{rate: 0.04}}", f"{name}: {settings}"
        return workflow(make_study(folder, STUDY % pay, years))

    opened.first = opened(settings="{pay: [salary, base_pay]}")
    return opened


def seen(flow, name):
    total = flow.experience(name).summary["total"]
    return total["exposure"], total["observed_rate"]


@pytest.mark.parametrize(
    ("name", "members", "average"),
    [
        ("drop_election", 4, 1 / 4),
        ("refund_election", 2, 1 / 2),
        ("married", 3, 2 / 3),
        ("form_election", 3, 2 / 3),
        ("form_election_joint", 3, 1 / 3),
        ("spouse_age_gap", 2, 4),
        ("unused_leave", 2, 0.6),
    ],
)
def test_an_election_counts_those_who_made_it_known(flow, name, members, average):
    assert seen(flow.first, name) == approx((members, average))


@pytest.mark.parametrize("name", ["married", "form_election_joint", "unused_leave"])
def test_retirees_who_are_left_out_for_a_blank_are_counted_in_a_warning(flow, name):
    blank = 2 if name == "unused_leave" else 1
    assert f"{blank} of 4 retiring" in " ".join(flow.first.experience(name).summary["warnings"])
    assert not flow.first.experience("drop_election").summary["warnings"]


def test_each_pay_column_has_its_own_raises_without_part_years(flow):
    ratios = flow.first.experience("salary_increase").file("ratios.parquet").frame()
    by_pay = dict(ratios.filter(grouping="pay").select("label", "observed_rate").rows())
    assert by_pay == approx({"salary": 0.075, "base_pay": 0.03})


CPI = 278.802 / 260.474  # the Bureau of Labor Statistics' CPI-U, December 2021 over December 2020


@pytest.mark.parametrize(
    ("name", "settings", "members", "average"),
    [
        ("salary_increase", "{weight: salary}", 2, 0.07),
        ("salary_increase", "{part_years: true}", 4, (0.1 + 0.05 + 1 - 0.45) / 4),
        ("salary_increase", "{net_of: inflation}", 2, 1.075 * 1.02 / CPI - 1),
        (
            "salary_increase",
            "{net_of: wage_growth, history: {2021: 0.05}, weight: salary}",
            2,
            1.07 * 1.03 / 1.05 - 1,
        ),
        ("merit_increase", "{}", 2, 1.075 / (42250 / 40000) - 1),
    ],
)
def test_raises_are_netted_and_weighted_as_asked(flow, name, settings, members, average):
    assert seen(flow(name, settings), name) == approx((members, average))


@pytest.mark.parametrize(
    ("name", "actual", "expected"),
    [
        ("termination", 120000, 28000),
        ("beneficiary_mortality", 12000, 24000),
        # Half die each year, at 25% interest: an annuity-due of 1 ÷ (1 − 0.4), less 11/24.
        ("retiree_mortality", 12000 * (5 / 3 - 11 / 24), 24000 * (5 / 3 - 11 / 24)),
    ],
)
def test_weights_are_the_amounts_at_the_earlier_snapshot(flow, name, actual, expected):
    total = flow.first.experience(name).summary["total"]
    assert (total["weighted_actual"], total["weighted_expected"]) == approx((actual, expected))
