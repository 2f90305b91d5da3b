"""The report's own tables and sentences, on plans worked by hand."""

import re
from datetime import date
from types import SimpleNamespace

import polars as pl
import pytest
from experience.cell_studies import on, study
from valuation.test_valuation_answers import COST, MEMBERS, STUDY
from valuation.valuers import Plan, born, merged, person

from lustrum.examples.samples import example_folders
from lustrum.experience.ratios import Measuring
from lustrum.loading.load import read_settings
from lustrum.reporting.assumption import interval_text, is_too_thin
from lustrum.reporting.disclosures import funding_policy
from lustrum.reporting.formula_words import formula_words
from lustrum.reporting.methods import method_sentences
from lustrum.reporting.provisions import provision_blocks
from lustrum.reporting.risk import risk_tables
from lustrum.study.subjects import SUBJECTS
from lustrum.tables.wording import whom
from lustrum.valuation.entrants import write_entrants
from lustrum.valuation.funding_steps import risk
from lustrum.valuation.profile import write_profile


def test_decrements_per_1000_and_the_cost_by_entry_age(tmp_path):
    changes = """
    plan: {vesting: 9, benefits: {deferred_age: 65}}
    assumptions: {termination: [{where: {sex: M}, rate: 0.5}, {rate: 0.1}]}
    """
    rows = [*MEMBERS, *[MEMBERS[0] | {"sex": "M"}] * 2]
    plan = Plan(
        merged(STUDY, changes), [{k: v for k, v in row.items() if k != "tier"} for row in rows]
    )
    _, valuing, recommended, _ = plan.given(tmp_path, termination={"rate": 0})
    assert write_entrants(tmp_path, valuing, recommended, None)["age"] == 63
    found = pl.read_parquet(tmp_path / "entrants.parquet").filter(basis="current")
    assert found["termination"].to_list() == pytest.approx([250 + 50, 125 + 45, 0])
    assert found["retirement"].to_list() == pytest.approx([0, 0, 125 + 405])
    costs = pl.read_parquet(tmp_path / "entry_costs.parquet").filter(basis="recommended")
    assert costs.select("members", "normal_cost_rate").row(0) == pytest.approx((3, COST / 2000))


def test_members_are_counted_by_band_and_a_retirement_once_in_its_plan_year(tmp_path):
    retired = person(
        "retired", 70, benefit=9, count=2, benefit_start_date=born(8), payment_form="Life"
    )
    rows = [
        person("active", 19, service=0, salary=10, count=3),
        person("active", 24, service=4.9, count=1),
        retired,
    ]
    rows.append(retired | {"status": "deceased", "count": 1, "death_date": date(2024, 7, 2)})
    plan = Plan(merged(STUDY, "format: 2"), rows)
    write_profile(tmp_path, [SimpleNamespace(scan=plan.census.lazy)] * 2, plan.setting, 2023)
    actives, payees, ages = (
        pl.read_parquet(tmp_path / f"{n}.parquet").rows() for n in ("actives", "payees", "ages")
    )
    assert actives == [(20, 0, 4, 3, 30)] and payees == [(70, "retired", "life", 2, 2, 18)]
    assert ages == [
        pytest.approx(row, abs=0.01)
        for row in [(2017, 2, 62, "retirement"), (2024, 1, 69.5, "death")]
    ]


def test_a_payees_death_is_told_by_the_earlier_status_and_a_deferred_members_is_not_one(tmp_path):
    alive = [person("retired", 90), person("deferred", 50, benefit_start_date=date(2040, 1, 1))]
    dead = [row | {"status": "deceased", "death_date": date(2024, 12, 31)} for row in alive]
    earlier, later = Plan(STUDY, alive), Plan(STUDY, dead)
    censuses = [SimpleNamespace(scan=plan.census.lazy) for plan in (earlier, later)]
    write_profile(tmp_path, censuses, later.setting, 2023)
    [row] = pl.read_parquet(tmp_path / "ages.parquet").rows()
    assert row == pytest.approx((2024, 1, 90, "death"), abs=0.01)


def test_rates_are_compared_in_their_own_bands_and_like_groups_share_a_table(tmp_path):
    current = "[{where: {plan: [a, b], age: <40}, rate: 0.1}, {rate: 0.04}]"
    rows = {"plan": [*"aabbcc"], "age": [30, 49] * 3, "service": 5}
    found = study(tmp_path, on("disability", current, "{recommend: {multiply: 0.5}}"), rows)[
        "compared"
    ]
    assert [{group["plan"] for group in table["groups"]} for table in found] == [{"a", "b"}, {"c"}]
    assert [found[0][key] for key in ("ages", "current", "recommended")] == [
        ["30–39", "40–49"],
        [[0.1], [0.04]],
        [[0.05], [0.02]],
    ]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ({"sex": ["M"], "age": ["<60"]}, "men aged under 60"),
        (
            {"married": ["true"], "service": ["5-9", "30+"]},
            "members who are married with 5 to 9 or 30 or more years of service",
        ),
        (
            {"pay": ["tier2_pay"], "job_class": ["a", ""]},
            "the tier2 pay of members whose job class is a or blank",
        ),
    ],
)
def test_conditions_are_put_in_words(where, words):
    assert whom(where) == words


def test_provisions_are_put_in_words():
    changes = (
        "plan: {benefits: {accrual: [{rate: 0.025, years: 25}, 0.04], max_share: 1, cola: "
        "{share: 0.5, max: 0.03, first: 18000}}}"
    )
    plan = Plan(
        merged(STUDY, changes).copy()
        | {"assumptions": merged(STUDY, "assumptions: {inflation: 0.02}")["assumptions"]},
        MEMBERS,
    )
    lead, table = provision_blocks(plan.settings.plan)
    terms = {row["what"]: row["words"] for row in table.rows}
    assert lead.text == "Members may retire at age 65."
    assert terms["Pension"] == (
        "2.5% of final average pay for each of the first 25 years, then 4% for each year "
        "after. It is at most 100% of final average pay"
    )
    assert (
        terms["COLA"]
        == "50% of inflation, at most 3%, compounded, on the first $18,000 of the original pension"
    )


@pytest.mark.parametrize(("method", "layers"), [("entry_age", True), ("aggregate", False)])
def test_the_funding_policy_speaks_of_layers_only_where_there_are_any(method, layers):
    settings = Plan(merged(STUDY, {"valuation": {"method": method}}), MEMBERS).settings
    summary = {"recommended": {"figures": {"contribution": 1, "payroll": 1}}}
    text = " ".join(run.text for block in funding_policy(settings, summary) for run in block.runs)
    assert (
        ("over 2 years for gains and losses" in text)
        == ("amortiz" in text or "layer" in text)
        == layers
    )


def test_an_interval_that_says_nothing_is_not_printed():
    assert interval_text({"low": 0, "high": 2415.23}) == "too wide to say"


def test_two_benefits_of_one_name_are_both_described():
    benefits = "[{name: One, where: {tier: a}, accrual: 0.02}, {name: One, accrual: 0.03}]"
    plan = Plan(merged(STUDY, f"plan: {{benefits: {benefits}}}"), MEMBERS).settings.plan
    words = str([block.rows for block in provision_blocks(plan) if hasattr(block, "rows")])
    assert "2% of" in words and "3% of" in words


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("0.02 * service * final_pay", "2% × service × final average pay"),
        ("1 - (a - 2) / (3 * 4) ** 2", "1 − (“a” − 2) ÷ (3 × 4) to the power 2"),
        ("average(min(pay, 150000), 3)", "the 3-year average of (the lesser of pay and 150,000)"),
        ("max(1, min(2, 3), 4) * 2", "(the greatest of 1, (the lesser of 2 and 3) and 4) × 2"),
        (
            'pension if exit == "death" or age >= 55 and vested else 0',
            "the accrued pension if the exit is death or (age is at least 55 and the member is "
            "vested), and otherwise 0",
        ),
        (
            "(1 if eligible else 2) * band(pay)",
            "(1 if the member may retire, and otherwise 2) × (“band” at pay)",
        ),
        (
            "(not vested) and 1954 < birth_year <= 1960",
            "(it is not so that the member is vested) and (1954 is under the year of birth "
            "and the year of birth is at most 1960)",
        ),
        ("balance / 11", "“balance” ÷ 11"),
    ],
)
def test_a_formula_is_put_in_words_with_brackets_where_they_matter(formula, words):
    assert formula_words(formula, own={"balance"}) == words


def test_no_example_prints_a_formula_in_its_provisions():
    for folder in example_folders().values():
        blocks = provision_blocks(read_settings(folder, folder).plan)
        words = [row["words"] for block in blocks for row in getattr(block, "rows", ())]
        assert words
        assert not re.search(r"[`*_]|[<>=]=|\w\(", " ".join(words))


def test_one_tiers_cola_is_not_given_as_everyones():
    benefits = "[{name: One, where: {tier: a}, cola: 0.03}, {name: Two}]"
    plan = Plan(
        f"plan: {{benefits: {benefits}}}\nassumptions: {{interest: 0}}",
        [person("retired", 70, tier="a")],
    ).settings.plan
    assert [(table.title, table.rows[0]["words"]) for table in provision_blocks(plan)] == [
        ("Benefits: One", "3% a year, compounded"),
        ("Benefits: Two", "As in the census, with no COLA"),
    ]


def test_both_discount_rates_are_shown_where_pensions_in_payment_have_their_own(tmp_path):
    plan = Plan(
        merged(STUDY, "assumptions: {interest: 0.07, interest_after_retirement: 0.05}"), MEMBERS
    )
    rows = risk_tables(risk(*plan.given(tmp_path)), [])[0].rows
    assert [(round(row["interest"], 4), round(row["in_payment"], 4)) for row in rows] == [
        (0.06, 0.04),
        (0.07, 0.05),
        (0.08, 0.06),
    ]
    said = " ".join(method_sentences(plan.settings, [], actives=True, valued=True))
    assert "interest at 7.00%" in said and "once a pension is being paid at 5.00%" in said


def test_a_ratio_to_an_assumption_near_zero_is_left_out_of_a_heat_map():
    how = Measuring(SUBJECTS["merit_increase"], ())
    assert is_too_thin({"exposure": 500, "low": -3, "high": 6}, how)
    assert not is_too_thin({"exposure": 500, "low": 0.5, "high": 1.5}, how)
