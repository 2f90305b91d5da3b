"""What must hold on any plan, and the engine against simulated lifetimes."""

import random
import statistics
from itertools import accumulate

import numpy as np
import pytest
from valuation.plain_members import parts_of
from valuation.plain_pensions import OTHER
from valuation.random_plans import RandomPlan
from valuation.valuers import YEAR, Plan, merged, person

from lustrum.study.subjects import SUBJECTS
from lustrum.valuation.valuer import total

EVERYTHING = """
plan:
  retirement: {age: 60}
  vesting: 5
  forms: {joint: {survivor: 0.5}}
  benefits:
    {accrual: 0.02, deferred_age: 62, contributions: 0.05, drop: 3, cola: {share: 1},
     death: {accrued: 0.5}}
assumptions: {interest: 0.07, inflation: 0.02, wage_growth: 0.03}
"""


@pytest.mark.parametrize("seed", range(100, 104))
def test_the_identities_hold_under_each_cost_method(seed, tmp_path):
    made = RandomPlan(seed, tmp_path, actives=30)
    made.assumed.pop("interest_after_retirement", None)
    plan = Plan(made.study, made.rows, tmp_path)
    sums, flows = plan.total(), plan.valuer.flows(plan.assumed)
    interest = plan.settings.assumptions.interest
    rates = [interest.at(YEAR + t) for t in range(len(flows.payroll))]
    v = np.array(list(accumulate(rates, lambda worth, i: worth / (1 + i), initial=1)))
    early, late = flows.benefits
    assert early @ v[:-1] + late @ v[1:] == pytest.approx(sums["pvfb"], rel=1e-11)
    future = flows.normal_cost @ v[:-1]
    assert sums["accrued_liability"] + future == pytest.approx(sums["pvfb"], rel=1e-11)
    assert flows.normal_cost[0] == pytest.approx(sums["normal_cost"], rel=1e-11)
    assert flows.payroll @ v[:-1] == pytest.approx(sums["pv_future_pay"], rel=1e-11)
    paid = flows.member_contributions @ v[:-1]
    assert paid == pytest.approx(sums["pv_member_contributions"], rel=1e-11)
    assert total(plan.members()) == pytest.approx(sums, rel=1e-11)
    by_plan = plan.valuer.totals(plan.assumed)
    for (name,), members in plan.members().group_by("plan"):
        assert total(members) == pytest.approx(total(by_plan.filter(plan=name)), rel=1e-11)


@pytest.mark.parametrize("seed", range(104, 108))
def test_there_is_no_liability_at_entry(seed, tmp_path):
    made = RandomPlan(seed, tmp_path)
    hire = person("active", 31, service=0, salary=95_000, pay2=50_000, benefit2=0, tier="a")
    [found] = Plan(made.study, [hire], tmp_path).members().to_dicts()
    assert found["pvfb"] > 10_000
    assert found["accrued_liability"] == pytest.approx(0, abs=1e-7)


def test_members_are_valued_alike_in_a_large_census_and_alone(tmp_path):
    """Caps bind for some who share a career with others, across several chunks of work."""
    made = RandomPlan(4, tmp_path, actives=4000)
    for row in made.rows[:2000]:
        row |= {key: made.rows[2][key] for key in ("birth_date", "service", "sex")}
    for benefit in made.study["plan"]["benefits"]:
        benefit["cap"] = {"amount": 70_000}
    plan, few = Plan(made.study, made.rows, tmp_path), made.rows[::500]
    together = plan.members()
    assert total(together) == pytest.approx(plan.total(), rel=1e-11)
    alone = Plan(made.study, few, tmp_path).members()
    for name in ("pvfb", "accrued_liability", "normal_cost"):
        assert together[name][::500].to_list() == pytest.approx(alone[name].to_list(), rel=1e-11)


@pytest.mark.parametrize("scale", ["salary_increase", "merit_increase"])
def test_every_assumption_moves_the_result_as_it_would_in_a_fresh_valuation(scale):
    def clause(name, rate):
        return {"rate": rate} | ({"type": "joint"} if name == "form_election" else {})

    names = [name for name in SUBJECTS if name == scale or not name.endswith("_increase")]
    study = merged(EVERYTHING, {"assumptions": {name: clause(name, 0.04) for name in names}})
    study["assumptions"]["beneficiary_mortality"] = [{"table": "Pub-2010 Contingent Survivor"}]
    rows = [person("active", 50, service=10, salary=50_000)]
    plan = Plan(study, rows)
    changes = {name: clause(name, 0.05) for name in names}
    if scale == "merit_increase":
        economic = "interest", "interest_after_retirement", "inflation", "cola", "wage_growth"
        changes = {scale: changes[scale]} | dict.fromkeys(economic, 0.045)
    before = plan.total()["pvfb"]
    for name, change in changes.items():
        after = plan.total(**{"wage_growth": 0.03, name: change})["pvfb"]
        assert abs(after - before) > 0.01, name
        assert after == Plan(merged(study, {"assumptions": {name: change}}), rows).total()["pvfb"]


def lived(member, claim, draw):
    """The value of what one claim pays when each death is drawn by lot."""
    p, early = claim.pension, member.early
    if p is None:
        return claim.cash
    worth, value, increases, account = 1.0, 0.0, 0.0, claim.account
    for t in range(p.valued, p.begins):
        if draw() < member.death("active_mortality", p.sex, p.age, t):
            return 0.0
        worth *= member.discount(t, retired=False)
    if not p.drop_years:
        value = account
    alive, spouse, t = True, bool(p.survivor), p.begins
    while alive or spouse or t < p.begins + p.certain:
        table = member.spouse_mortality(widowed=not alive)
        lives = alive and draw() >= member.death(p.mortality, p.sex, p.age, t)
        stays = spouse and draw() >= member.death(table, OTHER[p.sex], p.spouse_age, t)
        increases, v = member.raised(p, t, increases), member.discount(t, retired=True)
        banking, certain = t < p.begins + p.drop_years, t < p.begins + p.certain
        for share, own, other, at in (early, alive, spouse, 1), (1 - early, lives, stays, v):
            part = (not banking) if own else 1 if certain else p.survivor * other
            value += worth * at * share * part * (claim.amount + claim.indexed * increases)
        if banking and alive:
            account = (account + early * claim.amount) * (
                1 + member.benefit["drop"].get("interest", 0)
            )
            account += (1 - early) * claim.amount * lives
            if not lives or t + 1 == p.begins + p.drop_years:
                value += worth * v * account
        worth, alive, spouse, t = worth * v, lives, stays, t + 1
    return value


def lifetimes(member, count, lots):
    exits, claims = {}, {}
    for _ in range(count):
        worth, key = 1.0, ()
        for t in range(200) if member.row["status"] == "active" else ():
            chances = exits.get(t) or exits.setdefault(t, member.exits(t))
            staying = max(1 - sum(chances.values()), 0)
            [cause] = lots.choices([*chances, None], [*chances.values(), staying])
            late = cause is None or lots.random() < member.half
            worth *= member.discount(t, retired=False) if late else 1
            if cause:
                key = (*cause, t, t + late)
                break
        options = claims.get(key) or claims.setdefault(key, member.claims(*key))
        # A lump sum is a claim beside the others, so the chances can add up to more than 1.
        weights = [claim.chance for claim in options]
        yield worth * sum(weights) * lived(member, lots.choices(options, weights)[0], lots.random)


@pytest.mark.parametrize("seed", [0, 3])
def test_simulated_lifetimes_agree_within_sampling_error(seed, tmp_path):
    made, lots, errors = RandomPlan(seed, tmp_path), random.Random(seed), []
    rows = made.rows[:9]
    for row, value in zip(rows, Plan(made.study, rows, tmp_path).values(), strict=True):
        mean = variance = 0
        for member in parts_of(made.study, made.rates, YEAR, row).values():
            drawn = list(lifetimes(member, 1500, lots))
            mean += statistics.fmean(drawn)
            variance += statistics.variance(drawn) / len(drawn)
        errors.append((mean - value) / variance**0.5)
    assert max(map(abs, errors)) < 4
    assert abs(sum(errors)) < 3 * len(errors) ** 0.5
