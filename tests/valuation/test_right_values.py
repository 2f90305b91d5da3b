"""Provisions that meet each other, on members worked by hand."""

from datetime import date

import pytest
from valuation.valuers import Plan, born, merged, person

from lustrum.valuation.caveats import caveats
from lustrum.valuation.valuer import Valuer
from support import refusal

# Whoever may retire does so at once, and is paid for just ten years, with no interest.
STUDY = """
conventions: {payments: annual}
valuation: {exits: start}
plan: {retirement: {service: 20}, benefits: {}}
assumptions:
  interest: 0
  salary_increase: {rate: 0}
  retirement: {rate: 1}
  retiree_mortality: [{where: {age: <59}, rate: 0}, {rate: 1}]
"""


def plan_of(changes, *rows):
    return Plan(merged(STUDY, changes), rows or [active()])


def active(service=20, **others):
    return person("active", 50, **{"service": service, "salary": 100_000, **others})


def notes(plan):
    return " ".join(caveats(plan.valuer, plan.assumed))


@pytest.mark.parametrize("convention", ["service: nearest", "measured_at: middle, age: last"])
@pytest.mark.parametrize(
    "benefit",
    [
        "accrual: 0.015, milestones: {service: 20, accrual: 0.025}",
        "formula: (0.025 if service >= 20 else 0.015) * service * final_pay",
        "formula: (0.025 if age + service >= 70 else 0.015) * service * final_pay",
        "formula: (0.5 + 0.3 * floor(service - 20)) / 20 * service * final_pay",
        "formula: rate(service) * service * final_pay",
    ],
)
def test_whoever_retires_under_a_line_has_its_service(convention, benefit):
    tables = "tables: {rate: {steps: {0: 0.015, 20: 0.025}}}"
    changes = f"conventions: {{{convention}}}\nplan: {{benefits: {{{benefit}}}, {tables}}}"
    values = plan_of(changes, active(19.6), active(20.4)).values()
    assert values == pytest.approx([0.025 * 20 * 1e6, 0.025 * 20.4 * 1e6])


def test_an_early_factor_is_read_at_the_age_that_eligibility_was():
    changes = """
    conventions: {measured_at: middle}
    plan:
      retirement: {age: 51, reduced: true}
      benefits: {accrual: 0.02, early: {factors: {51: 0.7, 52: 0.8}}}
    """
    assert plan_of(changes).values() == pytest.approx([0.7 * 40_000 * 10])


@pytest.mark.parametrize(
    "benefit",
    [
        "accrual: 0.025, pay: {multiplier: 1.15, cap: 90000}",
        "formula: '0.025 * service * average(pay, 3)', pay: {cap: 90000, formula: 2 * pay}",
        "formula: 99000, cap: 45000",
        "formula: 99000, max_share: 0.45",
        "accrual: 0.025, cap: 45000, exits: {retirement: {pension: 2 * pension}}",
    ],
)
def test_a_cap_is_the_last_word(benefit):
    assert plan_of(f"plan: {{benefits: {{{benefit}}}}}").values() == pytest.approx([450_000])


def test_a_drop_balance_is_the_account_of_all_parts():
    parts = "[{part: a, drop: 5}, {part: b, drop: 5, benefit_column: other}]"
    row = person("drop", 50, benefit=30, other=10, benefit_start_date=date(2021, 1, 1))
    plan = plan_of(f"plan: {{benefits: {parts}}}", row | {"drop_balance": 170}, row)
    assert plan.values() == pytest.approx([170 + 40 * 10, 160 + 40 * 10])


def test_a_joint_annuitant_need_not_be_a_spouse():
    changes = "{plan: {forms: {joint: {survivor: 1}}}, valuation: {spouse_mortality: retiree}}"
    row = person("retired", 50, benefit=1, payment_form="joint", married="no")
    plan = plan_of(changes, row | {"spouse_birth_date": born(45)}, row)
    assert plan.values() == pytest.approx([15, 10])
    assert "joint annuitant of 1 unmarried payee" in notes(plan)


LEAVERS = [
    person("terminated", 30, contribution_balance=200),
    person("deferred", 40, benefit=10, contribution_balance=300),
    person("deferred", 40, benefit=40, contribution_balance=300),
]
REFUNDING = "plan: {benefits: {contributions: 0.05, deferred_age: 50}}"


@pytest.mark.parametrize(
    ("changes", "values", "words"),
    [
        ("assumptions: {refund_election: {rate: 1}}", [200, 300, 400], ""),
        (
            "plan: {benefits: {exits: {termination: {greatest: [lump_sum: balance, pension: 1]}}}}",
            [200, 300, 400],
            "",
        ),
        ("assumptions: {refund_election: {rate: 0.5}}", [200, 100, 400], "could withdraw $200"),
        ("plan: {benefits: {contributions: null}}", [100, 400], "leave out money on the rows of 1"),
        ("plan: {benefits: {contributions: {rate: 0.05, refund: false}}}", [100, 400], ""),
    ],
)
def test_refunds_that_are_due_are_valued_or_listed(changes, values, words):
    plan = plan_of(merged(REFUNDING, changes), *LEAVERS)
    assert plan.values() == pytest.approx(values)
    assert plan.valuer.flows(plan.assumed).benefits.sum() == pytest.approx(sum(values))
    assert words in notes(plan) if words else not notes(plan)


def test_actives_whom_no_line_lets_retire_are_listed_and_leave_no_funded_ratio():
    changes = "plan: {retirement: {where: {tier: a}}, benefits: {accrual: 0.02}}"
    plan = plan_of(changes, *[active(tier="a")] * 30, active(tier="b"), active(tier=None))
    assert len(plan.values()) == 30 and not plan.valuer.whole
    assert "2 members (active): no line of `plan.retirement` is for them" in notes(plan)


@pytest.mark.parametrize(
    ("benefit", "words"),
    [
        (
            "formula: 1000 - bonus",
            "formula: it is -500.00 for member 1 (census.csv, row 3), at age",
        ),
        ("formula: 1000 / (1500 - bonus)", "formula: it is undefined for member 1"),
        ("formula: 'min(1, 1 / (1500 - bonus))'", "undefined for member 1"),
        ("formula: 1 if blank > 0 else 2", "undefined for member 1"),
        ("formula: 1, contributions: {formula: 1000 - bonus}", "it is -500.00 for member 1"),
        ("formula: 1, cola: {rate: 0.01, prorate: bonus / 1000}", "prorate: it is undefined"),
        ("formula: 1, extras: {at_death: 1000 - bonus}", "at_death: it is -500.00 for member 1"),
    ],
)
@pytest.mark.parametrize("way", ["members", "total"])
def test_a_negative_or_undefined_amount_names_the_member(benefit, words, way):
    rows = active(20, bonus=500, blank=1), active(20, bonus=1500, blank=None)
    changes = f"plan: {{retirement: {{service: 21}}, benefits: {{{benefit}}}}}"
    assert words in refusal(getattr(plan_of(changes, *rows), way))


def test_an_amount_may_be_undefined_at_an_exit_that_cannot_happen():
    plan = plan_of("plan: {benefits: {formula: 1000 / (service - 19)}}")
    assert plan.values() == pytest.approx([10_000]) and plan.total()["pvfb"] == pytest.approx(
        10_000
    )


def test_what_a_formula_tests_and_nobody_has_is_mentioned():
    changes = """plan: {benefits: {formula: 1 if tier == "two" else 2, let: {spare: 1}}}"""
    said = notes(plan_of(changes, active(tier="2")))
    assert '`tier == "two"`, which a formula tests' in said and "No formula reads `spare`" in said


def test_an_assumption_that_only_a_formula_reads_is_needed_and_moves_the_result():
    changes = "plan: {retirement: {service: 22}, benefits: {formula: 1000 * prices}}"
    assert "needs assumptions.inflation" in notes(plan_of(changes))
    plan = plan_of(merged(changes, "assumptions: {inflation: 0.1}"))
    assert plan.total()["pvfb"] == pytest.approx(1210 * 8)
    assert plan.total(inflation=0.2)["pvfb"] == pytest.approx(1440 * 8)


def test_a_part_timer_earns_less_and_is_eligible_later():
    changes = "{plan: {benefits: {accrual: 0.02}}, valuation: {part_time: share}}"
    plan = plan_of(changes, active(18, share=0.5), active(18, share=None), active(18, share=50))
    assert plan.values() == pytest.approx([40_000 * 6, 40_000 * 8])
    assert "a part-time share that is not above 0 and at most 1" in notes(plan)


def test_a_later_parts_extras_go_with_a_pension_that_the_first_part_values():
    parts = "[{part: a, accrual: 0.02}, {part: b, formula: 0, extras: {at_death: 5000}}]"
    plan = plan_of(f"plan: {{benefits: {parts}}}", active(), person("retired", 50, benefit=100))
    assert plan.values() == pytest.approx([405_000, 6000])


def test_a_reduced_line_needs_a_formula_that_can_reduce():
    changes = "plan: {retirement: {reduced: true}, benefits: {formula: 100 * service}}"
    assert "reduced, but not by how much" in refusal(plan_of, changes)


def test_a_leavers_year_is_that_of_the_exit():
    changes = "plan: {benefits: {extras: {supplement: 1 if year < 2020 else 0}}}"
    rows = (person("retired", 50, benefit=10, exit_date=date(y, 12, 31)) for y in (2015, 2022))
    assert plan_of(changes, *rows).values() == pytest.approx([110, 100])
    assert "undefined" in refusal(plan_of(changes, person("retired", 50, benefit=10)).values)


def test_the_census_balance_goes_to_the_part_that_has_contributions():
    parts = "[{part: a, formula: 1}, {part: b, contributions: 0.05, formula: balance / 10}]"
    plan = plan_of(f"plan: {{benefits: {parts}}}", active(contribution_balance=7000))
    assert plan.values() == pytest.approx([7010])


def test_a_deferred_member_may_still_take_the_lump_sum_that_leavers_can():
    choice = "{greatest: [pension: pension, lump_sum: 2 * balance]}"
    changes = merged(REFUNDING, f"plan: {{benefits: {{exits: {{termination: {choice}}}}}}}")
    assert plan_of(changes, LEAVERS[2]).values() == pytest.approx([600])


def test_hires_after_a_freeze_cost_nothing_in_the_projection(tmp_path):
    changes = """
    plan: {retirement: {age: 55, service: 0}, benefits: {formula: service_before("2028-01-01")}}
    assumptions: {wage_growth: 0, termination: {rate: 0}}
    projection: {years: 20, employment: {growing: 0.1}}
    """
    plan = plan_of(merged(changes, "plan: {vesting: 0}"), active(0))
    rows = plan.projected(tmp_path)
    assert rows["normal_cost"][6] > 0 and rows["normal_cost"][8:].abs().max() < 1e-9


@pytest.mark.parametrize(("service", "worth"), [(12, 2000), (6, 1000), (2, 10)])
def test_a_deferred_member_has_the_refund_of_the_first_case_that_holds(service, worth):
    study = """
    conventions: {payments: annual}
    plan:
      retirement: {age: 65}
      vesting: 0
      benefits:
        accrual: 0.02
        deferred_age: 65
        contributions: 0.08
        exits:
          termination:
            - {when: service >= 10, greatest: [{pension: pension}, {lump_sum: 2 * balance}]}
            - {when: service >= 5, greatest: [{pension: pension}, {lump_sum: balance}]}
    assumptions: {interest: 0, active_mortality: {rate: 0}, retiree_mortality: {rate: 1}}
    """
    member = person("deferred", 35, service=service, benefit=10, contribution_balance=1000)
    assert Plan(study, [member]).values() == pytest.approx([worth])


def test_a_retirees_account_on_deposit_is_said_to_be_left_out():
    study = "assumptions: {interest: 0, retiree_mortality: {rate: 1}}"
    plan = Plan(study, [person("retired", 70, benefit=10, drop_balance=400)])
    assert "leave out the `drop_balance` of 1 member" in caveats(plan.valuer, plan.assumed)[0]


PAID_ONCE = """
conventions: {payments: annual, age: last}
plan: {benefits: {extras: {supplement: %s}}}
assumptions: {interest: 0, retiree_mortality: {rate: 1}}
"""


def test_a_payees_age_in_a_formula_is_that_on_the_first_day_paid():
    rows = [
        person("retired", 0, benefit=1, benefit_start_date=date(2022, month, 1))
        | {"birth_date": date(1962, month, 1)}
        for month in range(1, 13)
    ]
    assert Plan(PAID_ONCE % "age", rows).values() == pytest.approx([61] * 12)


def test_service_from_a_hire_date_stops_when_the_pension_begins():
    dates = {"hire_date": date(1985, 1, 1), "benefit_start_date": date(2005, 1, 1)}
    plan = Plan(PAID_ONCE % "service", [person("retired", 80, benefit=1, service=40, **dates)])
    for credited, worth in ((False, 21), (True, 41)):
        census = plan.census.with_columns(service_is_credited=credited)
        valued = Valuer(census, plan.setting, plan.assumed).by_member(plan.assumed)
        assert valued["pvfb"].to_list() == pytest.approx([worth])


def test_a_payee_whose_pension_is_still_to_begin_is_pointed_out():
    plan = Plan(
        PAID_ONCE % "0", [person("retired", 50, benefit=1, benefit_start_date=date(2040, 1, 1))]
    )
    assert "six months or more ahead" in " ".join(caveats(plan.valuer, plan.assumed))


CASH_OUT = """
conventions: {payments: annual}
plan:
  retirement: {age: 65}
  vesting: 0
  benefits:
    accrual: 0.02
    deferred_age: 65
    contributions: {rate: 0.08, refund: false}
    exits: {termination: {greatest: [{pension: pension}, {lump_sum: '%s'}]}}
assumptions: {interest: 0, active_mortality: {rate: 0}, retiree_mortality: {rate: 1}}
"""


@pytest.mark.parametrize(
    ("refund", "worth", "doubted"),
    [
        ("max(balance, 15 * pension)", 150, False),
        ("balance * (2 if service > 9 else 1)", 100, True),
    ],
)
def test_a_deferred_members_refund_reads_the_pension_or_is_said_to_be_unknown(
    refund, worth, doubted
):
    rows = [
        person("deferred", 35, benefit=10, contribution_balance=100),
        person("terminated", 35, contribution_balance=100),
    ]
    plan = Plan(CASH_OUT % refund, rows)
    notes = " ".join(caveats(plan.valuer, plan.assumed))
    assert plan.values() == pytest.approx([worth])
    assert ("reads what the census does not give" in notes) == doubted
    assert "leave out money on the rows of 1 member" in notes


def test_an_original_benefit_of_zero_is_unknown():
    study = """
    conventions: {payments: annual}
    plan: {benefits: {cola: {rate: 0.1, compound: false}}}
    assumptions: {interest: 0, retiree_mortality: {rate: 0.5}}
    """
    # Two payments of 100 are expected, and two increases of 10.
    plan = Plan(study, [person("retired", 60, benefit=100, original_benefit=0)])
    assert plan.values() == pytest.approx([220])
