"""What an amendment changes, what it leaves, and when it is refused."""

import pytest
from valuation.valuers import Plan, born, merged, person

from lustrum.errors import Problems
from lustrum.loading.scenarios import amended_plans, read_amendments
from lustrum.valuation.amendments import amended_results
from support import refusal

# With 10 years now, she retires with 25 on pay of 1,000, and is paid once.
STUDY = """
conventions: {payments: annual}
valuation: {exits: start}
plan: {retirement: {age: 65}, benefits: {accrual: 0.02}}
assumptions:
  interest: 0
  salary_increase: {rate: 0}
  retirement: {rate: 1}
  retiree_mortality: {rate: 1}
"""
MEMBER = person("active", 50, service=10, salary=1000, all_pay=1200, tier="a")
FUTURE = ", applies_to: future_service"


def cost(before, scenario, more="", assumptions="{}", members=(MEMBER,)):
    """The change in the present value of benefits."""
    changes = f"plan: {before}\nassumptions: {assumptions}\n"
    changes += f"scenarios: {{x: {{plan: {scenario}{more}}}}}"
    plan, problems = Plan(merged(STUDY, changes), list(members)), Problems()
    plans = amended_plans(plan.document, plan.settings, problems)
    found = read_amendments(
        plan.folder, plan.document, plan.settings, plans, plan.read, None, problems
    )
    problems.raise_any()
    return (
        amended_results(plan.valuing, "x", found["x"], plan.assumed)["pvfb"] - plan.total()["pvfb"]
    )


def benefit(keys):
    return f"{{benefits: {{{keys}}}}}"


STEPS = "accrual: [{rate: %s, years: 20}, {rate: 0}]"
MILESTONE = "milestones: {service: 20, accrual: 0.025}"
ACCOUNT = "accrual: null, formula: 'account(rate * pay, 0)', let: {rate: 0.02}"


@pytest.mark.parametrize(
    ("before", "after", "all_service", "future_service"),
    [
        ("", "accrual: 0.03", 250, 150),
        ("", "accrual: 0.01", -250, -150),
        ("", MILESTONE, 125, 75),
        (MILESTONE, "accrual: 0.03, milestones: null", 125, 75),
        (MILESTONE, "formula: 0.03 * service * final_pay", 125, 75),
        (ACCOUNT, "let: {rate: 0.03}", 250, 150),
        (ACCOUNT, "accrual: 0.03", 250, 150),
        ("", "formula: '0.03 * total(pay, 50)'", 250, 150),
        ("max_share: 0.6", "accrual: 0.03", 100, 100),
        ("", "accrual: [{rate: 0.01, years: 10}, {rate: 0.03}]", 50, 150),
        ("", "formula: 0", -500, -300),
        ("", "formula: '0.03 * min(service, 20) * final_pay'", 100, 0),
        ("", "formula: 'min(0.04 * service, 0.7) * final_pay'", 200, 200),
        (
            f"{ACCOUNT}, exits: {{retirement: {{lump_sum: 2 * pension}}}}",
            "let: {rate: 0.03}",
            500,
            300,
        ),
        (STEPS % 0.02, STEPS % 0.03, 200, 100),
        (
            "accrual: null, formula: 'max(20 * (service - 20), 0)'",
            "formula: 'max(30 * (service - 20), 0)'",
            50,
            50,
        ),
        # A minimum that her past service falls short of, and her whole career does not.
        ("", "formula: 'max(0.02 * service * final_pay, 400)'", 0, 0),
    ],
)
def test_an_amendment_is_for_all_service_or_future_service(
    before, after, all_service, future_service
):
    assert cost(benefit(before), benefit(after)) == pytest.approx(all_service, abs=1e-9)
    assert cost(benefit(before), benefit(after), FUTURE) == pytest.approx(future_service, abs=1e-9)


@pytest.mark.parametrize(
    ("before", "after", "change"),
    [
        ("contributions: 0.05", "contributions: 0.1", 2 * 50),
        ("contributions: 0.05", "pay: {cap: 500}", 2 * -25),
        ("", "contributions: 0.1", 2 * 100),
        ("contributions: 0.05", "contributions: null", 2 * -50),
        ("contributions: 0.05", "contributions: {interest: 0.1}", 550 * 1.21 + 55 - 600),
    ],
)
def test_an_amendment_leaves_past_contributions_alone(before, after, change):
    leaving = "{termination: [{where: {age: 52}, rate: 1}, {rate: 0}]}"
    plan = f"{{vesting: 20, benefits: {{{before}}}}}"
    assert cost(plan, benefit(after), assumptions=leaving) == pytest.approx(change)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("early: {factors: {60: 0.5, 65: 0.6}}", "early: {factors: {55: 0.8}}"),
        ("early: {rate: 0.1, before: 69}", "early: {factors: {55: 0.8}}"),
        ("early: {factors: {60: 0.6}}", "early: {rate: 0.1, before: 67}"),
    ],
)
def test_an_amendment_replaces_a_schedule_whole(before, after):
    plan = f"{{retirement: {{reduced: true}}, benefits: {{{before}}}}}"
    assert cost(plan, benefit(after)) == pytest.approx(500 * (0.8 - 0.6))


def test_an_amendment_replaces_a_table_whole():
    plan = "{benefits: {accrual: null, formula: flat(age)}, tables: {flat: {steps: {0: 1, 65: 2}}}}"
    assert cost(plan, "{tables: {flat: {steps: {50: 7}}}}") == pytest.approx(5)


@pytest.mark.parametrize(
    ("before", "after", "more", "words"),
    [
        (benefit(MILESTONE), benefit("accrual: 0.03"), "", "`milestones` still overrides it"),
        (benefit("max_share: 0.5"), benefit("accrual: 0.03"), "", "`max_share` holds every"),
        (benefit("vesting: 5"), "{vesting: 10}", "", "x.plan.vesting: it changes nothing"),
        (benefit(ACCOUNT), benefit("let: {rat: 0.03}"), "", "let.rat: it changes nothing"),
        (benefit(ACCOUNT), benefit("pay: {average: 5}"), "", "pay.average: it changes nothing"),
        ("{}", benefit("formula: '9 if tier == \"b\" else 8'"), "", "no member has `tier =="),
        (benefit(""), benefit("cola: 0.02"), FUTURE, "only the pension and contributions"),
        (benefit("accrual: null, formula: 5"), benefit("formula: 6"), FUTURE, "cannot be divided"),
    ],
)
def test_an_amendment_whose_cost_would_mislead_is_refused(before, after, more, words):
    assert words in refusal(cost, before, after, more)


def test_an_amendment_for_future_service_may_single_out_a_tier_or_add_a_part():
    tiers = "{benefits: [{where: {tier: a}, accrual: 0.03}, {accrual: 0.02}]}"
    parts = "{benefits: [{accrual: 0.02}, {part: more, accrual: 0.01}]}"
    assert [cost("{}", each, FUTURE) for each in (tiers, parts)] == pytest.approx([150, 150])


def test_another_discount_rate_leaves_the_interest_that_is_credited():
    plan = Plan(
        merged(
            STUDY,
            "{plan: {benefits: {accrual: null, formula: 'account(pay, interest)'}}, "
            "assumptions: {interest: 0.07}}",
        ),
        [MEMBER],
    )
    balance = 1000 * sum(1.07**years for years in range(1, 26))
    discounted = plan.valuer.totals(plan.assumed.at_interest(0.04))["pvfb"].sum()
    assert discounted == pytest.approx(balance / 1.04**15)


def written(formula, rate):
    return f"accrual: null, formula: '{formula}', let: {{rate: {rate}}}"


CAPPED = "min(0.03 * service, 0.6) * final_pay"
STEP = "0.4 + rate * (service - 20)"
# Each formula, its old and new rate, and by hand the cost of the change for future service.
SHAPES = [
    (f"{CAPPED} + rate * service", 2, 1, -15),
    ("rate * service * final_pay - min(0.025 * service, 0.5) * 300", 0.02, 0.021, 15),
    (f"max({CAPPED}, rate * service)", 10, 11, 0),
    ("min(rate * service, 0.6) * final_pay + 2 * service", 0.03, 0.04, 0),
    ("min(rate * service, 0.6) * final_pay + 2 * service", 0.02, 0.03, 100),
    ("min(rate * service, 0.6) * final_pay + 2 * service", 0.03, 0.01, -150),
    ("(0.02 * min(service, 20) + rate * max(service - 20, 0)) * final_pay", 0.025, 0.03, 25),
    ("max(rate * min(service, 20) * final_pay, 19 * service)", 0.02, 0.022, 0),  # 420 is under 475
    ("min(rate * service * final_pay, 24 * service)", 0.02, 0.03, 100),  # 650 is held to 600
    ("rate * min(service / 20, 1) * final_pay", 0.5, 0.6, 50),  # half of it is still to earn
    ("rate * service * final_pay * (1 - 0.02 * max(30 - service, 0))", 0.02, 0.03, 150 * 0.9),
    ("rate * service * final_pay / (1 + 0.05 * max(30 - service, 0))", 0.02, 0.03, 150 / 1.25),
    ("0.5 * min(total(pay, 50), 8000) + rate * total(pay, 50)", 0.15, 0.14, -150),
]


@pytest.mark.parametrize(("formula", "old", "new", "expected"), SHAPES)
def test_a_limit_or_a_step_in_one_term_is_divided_with_that_term(formula, old, new, expected):
    before = benefit(written(formula, old))
    assert cost(before, benefit(f"let: {{rate: {new}}}"), FUTURE) == pytest.approx(expected)
    # And however a change is written, a tiny one costs next to nothing.
    for tiny in (written(formula, old * 1.000001), written(f"1.000001 * ({formula})", old)):
        assert abs(cost(before, benefit(tiny), FUTURE)) < 0.01


@pytest.mark.parametrize(
    "formula",
    [
        f"(0.02 * service if service <= 20 else {STEP}) * final_pay",
        f"(0.02 * service if service < 21 else {STEP}) * final_pay",
        f"({STEP} if service >= 20 else 0) * final_pay",
        "(0.02 * min(service, 20) + rate * (service - 20) * (service > 20)) * final_pay",
        "(0.02 * min(service, 20) + max(rate * service - rate * 20, 0)) * final_pay",
        "(rate + 0.02 * service) * final_pay",
        "max(0.02 * service * final_pay - rate * all_pay, 0)",
        "rate * total(pay, 35)",
        "rate * service * final_pay * min(max(0.2 * (service - 2), 0), 1)",
        "(100 + rate * service) * (1 - 0.02 * max(30 - service, 0))",
    ],
)
def test_a_change_that_would_not_give_a_new_hire_the_new_pension_is_refused(formula):
    before = benefit(written(formula, 0.025))
    assert "cannot be divided" in refusal(cost, before, benefit("let: {rate: 0.03}"), FUTURE)


def test_a_freeze_leaves_what_a_step_has_earned():
    steps = written("(0.02 * min(service, 20) + rate * max(service - 20, 0)) * final_pay", 0.025)
    assert cost(benefit(steps), benefit("formula: 0"), FUTURE) == pytest.approx(200 - 525)
    as_test = written(f"(0.02 * service if service <= 20 else {STEP}) * final_pay", 0.025)
    assert "cannot be divided" in refusal(cost, benefit(as_test), benefit("formula: 0"), FUTURE)


def test_tiers_that_are_merged_keep_the_contributions_that_they_have_paid():
    leaving = "{termination: [{where: {age: 52}, rate: 1}, {rate: 0}]}"
    tiers = "{{vesting: 20, benefits: [{{where: {{tier: a}}, accrual: 0.02, contributions: 0.05}}, "
    tiers += "{{accrual: 0.02{}}}]}}"
    after = "{benefits: [{accrual: 0.02}]}"
    assert cost(tiers.format(""), after, assumptions=leaving) == pytest.approx(2 * -50)
    unlike = tiers.format(", contributions: {rate: 0.03, interest: 0.02}")
    assert "`rate: 0`" in refusal(cost, unlike, after)


def test_a_new_limit_on_one_term_of_another_shape_is_refused():
    after = benefit(f"formula: '{CAPPED} + 2 * service'")
    assert "cannot be divided" in refusal(cost, benefit(""), after, FUTURE)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("formula: 0, exits: {retirement: {lump_sum: 'account(0.04 * pay, 0)'}}", 15 * 40),
        ("formula: 0, exits: {retirement: {lump_sum: 100}}", 100),
        ("formula: service, extras: {supplement: 10 * service}", 15 + 150),
        ("formula: service, extras: {supplement: 10 * single_life}", 15 + 150),
        (f"formula: '{CAPPED} + 2 * service'", 450 + 30),
    ],
)
def test_a_new_part_for_future_service_earns_nothing_for_the_past(terms, expected):
    parts = f"{{benefits: [{{accrual: 0.02}}, {{part: more, {terms}}}]}}"
    assert cost("{}", parts, FUTURE) == pytest.approx(expected)


def test_pay_from_another_column_counts_for_future_service_only():
    assert cost("{}", benefit("pay: {column: all_pay}"), FUTURE) == pytest.approx(15 * 0.02 * 200)


TWO_PARTS = "{benefits: [{accrual: 0.02}, {part: more, accrual: 0.01}]}"
GREATER = "accrual: null, formula: 'max(0.02 * service * final_pay, 30 * service)'"


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        (TWO_PARTS, "{benefits: [{accrual: 0.02}]}", "with `formula: 0`"),
        (benefit("contributions: 0.05"), benefit("contributions: {refund: false}"), "only the"),
        (
            benefit("accrual: null, formula: 'max(500 if service >= 20 else 0, 5 * service)'"),
            benefit("formula: 0"),
            "cannot be divided",
        ),
        (TWO_PARTS, TWO_PARTS.replace("more", "other"), "with `formula: 0`"),
        (
            "{benefits: [{where: {tier: a}, accrual: 0.02, cola: 0.03}, {accrual: 0.015}]}",
            "{benefits: [{accrual: 0.015}]}",
            "only the pension and contributions",
        ),
        (
            benefit(GREATER),
            benefit("formula: 'max(32 * service, 0.02 * service * final_pay)'"),
            "in their order",
        ),
        (
            benefit("let: {x: 100}, exits: {retirement: {pension: pension, lump_sum: x}}"),
            benefit("let: {x: 50}"),
            "cannot be divided",
        ),
    ],
)
def test_a_change_for_future_service_that_would_rewrite_the_past_is_refused(before, after, words):
    assert words in refusal(cost, before, after, FUTURE)


@pytest.mark.parametrize(
    ("pays", "change"),
    [("lump_sum: 'max(balance, 10 * pension)'", 2000 - 5000), ("pension: pension + 100", -300)],
)
def test_a_freeze_reaches_what_an_exit_pays(pays, change):
    before = benefit(f"contributions: 0.05, exits: {{retirement: {{{pays}}}}}")
    assert cost(before, benefit("formula: 0"), FUTURE) == pytest.approx(change)


def test_those_who_have_left_get_nothing_for_future_service():
    parts = "{benefits: [{accrual: 0.02}, {part: more, formula: service, "
    parts += "extras: {supplement: 10 * service}}]}"
    members = MEMBER, person("retired", 70, benefit=1000, service=30)
    assert cost("{}", parts, FUTURE, members=members) == pytest.approx(15 + 150)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_new_part_has_no_past_wherever_it_is_listed(order):
    parts = (
        "{part: old, accrual: 0.02, contributions: 0.05}",
        "{part: new, accrual: 0.01, contributions: 0.01}",
    )
    before = f"{{vesting: 20, benefits: {parts[0]}}}"
    after = f"{{benefits: [{', '.join(parts[n] for n in order)}]}}"
    assert cost(before, after, FUTURE) == pytest.approx(150)
    leaving = "{termination: [{where: {age: 52}, rate: 1}, {rate: 0}]}"
    for member in (MEMBER, MEMBER | {"contribution_balance": 700}):
        assert cost(before, after, assumptions=leaving, members=[member]) == pytest.approx(2 * 10)


def test_a_part_that_is_renamed_keeps_its_contributions_and_one_that_has_them_is_not_dropped():
    leaving = "{termination: [{where: {age: 52}, rate: 1}, {rate: 0}]}"
    before = "{vesting: 20, benefits: {contributions: 0.05}}"
    cash = "{part: cash, accrual: 0.01, contributions: 0.05}"
    after = f"{{benefits: [{{part: legacy, formula: 0}}, {cash}]}}"
    assert cost(before, after, assumptions=leaving) == pytest.approx(0)
    both = f"{{benefits: [{{accrual: 0.02}}, {cash}]}}"
    assert "paid in the part `cash`" in refusal(cost, both, "{benefits: [{accrual: 0.03}]}")


def test_an_offset_for_future_service_is_taken_once():
    before = benefit(written("0.02 * min(service, rate) * final_pay - 5 * service", 10))
    assert cost(before, benefit("let: {rate: 12}"), FUTURE) == pytest.approx(2 * 20)


def test_a_lower_cap_for_future_service_leaves_an_earned_disability_pension():
    before = benefit("cap: 900, disability: {accrued: 1, minimum: 0.1}")
    disabled = "{disability: {rate: 1}, disabled_mortality: {rate: 1}}"
    assert cost(before, benefit("cap: 150"), FUTURE, disabled) == pytest.approx(0)


def test_the_census_balance_stays_with_the_part_that_had_it():
    member, leaving = (
        MEMBER | {"contribution_balance": 700},
        "{termination: [{where: {age: 52}, rate: 1}, {rate: 0}]}",
    )
    hybrid = "{vesting: 20, benefits: [{accrual: 0.02%s}, "
    hybrid += "{part: cash, formula: 0, contributions: 0.05}]}"
    before, after = hybrid % "", hybrid % ", contributions: 0.02"
    assert cost(before, after, "", leaving, [member]) == pytest.approx(2 * 20)
    before = benefit(
        "accrual: null, formula: balance / 10, contributions: {rate: 0.05, refund: false}"
    )
    assert cost(before, benefit("formula: 0"), FUTURE, members=[member]) == pytest.approx(-75)


def test_a_part_that_is_only_named_is_still_the_old_one():
    old = "accrual: 0.02, max_share: 0.3"
    after = f"{{benefits: [{{part: bonus, accrual: 0.005}}, {{part: basic, {old}}}]}}"
    assert cost(benefit(old), after, FUTURE) == pytest.approx(75)


def test_an_amendment_leaves_what_a_drop_has_banked():
    banked = person("drop", 66, benefit=1000, benefit_start_date=born(4))
    account = 1000 * (1.08 + 1.08**2 + 1.08**3 + 1.08**4)
    before, after = benefit("drop: {years: 5, interest: 0.08}"), benefit("drop: {interest: 0.02}")
    alive = "{retiree_mortality: [{where: {age: <70}, rate: 0}, {rate: 1}]}"
    assert cost(before, after, "", alive, [banked]) == pytest.approx(-0.06 * (account + 1000))


@pytest.mark.parametrize("cap", ["", ", max_share: 0.9", ", cap: 900"])
def test_a_cap_that_never_binds_changes_no_cost(cap):
    before = (
        f"{{retirement: {{reduced: true}}, benefits: {{early: {{factors: {{60: 0.8}}}}{cap}}}}}"
    )
    after = benefit("accrual: 0.01, early: {factors: {60: 0.2}}")
    assert cost(before, after, FUTURE) == pytest.approx(200 * 0.8 + 150 * 0.2 - 500 * 0.8)


def test_a_new_refund_is_of_the_census_balance_and_none_goes_to_those_who_never_paid():
    leaving = "{termination: [{where: {age: 52}, rate: 1}, {rate: 0}]}"
    before = "{vesting: 20, benefits: {contributions: {rate: 0.05, refund: false}}}"
    members = [MEMBER | {"contribution_balance": 2000}]
    after = benefit("contributions: {refund: true}")
    assert cost(before, after, "", leaving, members) == pytest.approx(2100)
    members.append(person("terminated", 40, contribution_balance=5000))
    after = benefit("contributions: 0.02")
    assert cost("{vesting: 20}", after, "", leaving, members) == pytest.approx(40)


LIMITED = "max_share: 0.4, early: {rate: 0.03, before: 70}"  # 85% is paid at 65
STEEPER = "early: {rate: 0.06}"  # and now 70%


@pytest.mark.parametrize("accrual", ["0.02", "[{rate: 0.02, years: 30}, {rate: 0.03}]"])
def test_the_past_keeps_its_factor_under_a_limit_however_the_accrual_is_written(accrual):
    # She has earned 200 of the 400 that the limit allows, and the rest loses 15 points.
    before = f"{{retirement: {{reduced: true}}, benefits: {{accrual: {accrual}, {LIMITED}}}}}"
    assert cost(before, benefit(f"accrual: 0.015, {STEEPER}"), FUTURE) == pytest.approx(-30)


def test_a_new_factor_that_cannot_be_kept_off_the_past_is_refused():
    before = benefit("accrual: 0.02, max_share: 0.4, cap: 280000, pay: {average: 3}")
    after = benefit("accrual: 0.015, pay: {average: 5}")
    assert "keep one limit" in refusal(cost, before, after, FUTURE)


@pytest.mark.parametrize(
    ("after", "more"),
    [
        ("formula: '0.75 * min(service / 30, 1) * final_pay'", 125),
        ("accrual: 0.025, max_share: 0.75", 125),
        ("accrual: 0.025, max_share: 0.5", 0),
    ],
)
def test_a_constant_outside_a_limit_is_part_of_the_accrual(after, more):
    before = benefit("accrual: null, formula: '0.5 * min(service / 20, 1) * final_pay'")
    assert cost(before, benefit(after), FUTURE) == pytest.approx(more, abs=1e-9)


def test_a_scenario_cannot_take_an_assumption_away():
    more, leave = ", assumptions: {unused_leave: null}", "{unused_leave: {rate: 2}}"
    assert "cannot be taken away" in refusal(cost, "{}", benefit("accrual: 0.03"), more, leave)


def test_an_extra_on_disability_cannot_be_changed_for_future_service():
    extra = """extras: {supplement: '%s * service if exit == "disability" else 0'}"""
    assert "only the pension" in refusal(cost, benefit(extra % 10), benefit(extra % 20), FUTURE)
