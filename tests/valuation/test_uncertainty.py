"""The range of the cost, on a liability that is one over the rate of mortality."""

import pytest
from valuation.valuers import Plan, person

from lustrum.valuation.pricing import Pricing
from lustrum.valuation.uncertainty import cost_ranges

STUDY = """
conventions: {payments: annual}
assumptions:
  interest: 0
  retiree_mortality: {rate: 0.5}
  disabled_mortality: {rate: 0.5}
  beneficiary_mortality: {rate: 0.5}
"""


def test_errors_add_in_squares_and_small_ones_are_said_not_to_matter():
    sizes = {"retired": 300, "disabled": 400, "beneficiary": 1}
    plan = Plan(STUDY, [person(status, 60, benefit=size / 2) for status, size in sizes.items()])
    level = {"constant": 1, "slopes": {}, "ranges": {}, "chance": 1, "deviations": [0.01]}
    errors = {name: [level] for name in plan.assumed.rates}
    found = cost_ranges(Pricing(plan.valuing, plan.policy), plan.assumed, errors)
    whole, *each = found["rows"]
    assert whole["accrued_liability_high"] - 701 == pytest.approx(1.645 * 5, rel=0.03)
    assert [row["share"] for row in each] == pytest.approx([16 / 25, 9 / 25, 0], abs=0.015)
    assert [row["matters"] for row in each] == [True, True, False]
    assert found == cost_ranges(Pricing(plan.valuing, plan.policy), plan.assumed, errors)


def test_a_share_of_one_is_as_uncertain_as_any_other():
    # Each of the two is paid for two years on average, and her spouse 2/3 of a year after her.
    study = (
        STUDY
        + """  married: {rate: 1}
  spouse_age_gap: {rate: 0}
plan: {forms: {joint: {survivor: 1}}, benefits: {normal_form: joint}}
"""
    )
    plan = Plan(study, [person("retired", 60, benefit=300)])
    level = {"constant": 1, "slopes": {}, "ranges": {}, "chance": 1, "deviations": [0.01]}
    [whole, _] = cost_ranges(
        Pricing(plan.valuing, plan.policy), plan.assumed, {"married": [level]}
    )["rows"]
    assert whole["accrued_liability_high"] - 800 == pytest.approx(1.645 * 2, rel=0.03)
