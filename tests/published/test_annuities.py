"""The Society of Actuaries' printed annuity values, and a printed example of the cost methods."""

import csv
from collections import defaultdict

import pytest
from valuation.valuers import Plan, born, person

from support import shared

_IMMEDIATE = {
    "PubS-dis": ("disabled", "PubS-2010 Disabled Retiree"),
    "PubNS-dis": ("disabled", "PubNS-2010 Disabled Retiree"),
    "PubCS": ("beneficiary", "Pub-2010 Contingent Survivor"),
}
_SPOUSE = {"js1": "retiree", "js2": "both", "js3": "beneficiary"}


def published(name):
    with shared(f"published/annuities/{name}").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def study_for(kind, base, scale, before, after):
    def clause(table):
        return {"table": table, "improvement": {"scale": scale.replace("MP-2021", "mp2021.csv")}}

    study = {"assumptions": {"interest": before, "interest_after_retirement": after}}
    if kind == "imm":
        status, table = _IMMEDIATE[base]
        study["assumptions"][f"{status}_mortality"] = clause(table)
        return study
    stem, bracket, income = base.partition("(")
    family = f"{stem}-{2012 if base.startswith('Pri') else 2010}{bracket}{income}"
    study["assumptions"] |= {
        "active_mortality": clause(f"{family} Employee"),
        "retiree_mortality": clause(f"{family} Retiree"),
        "beneficiary_mortality": clause("Pub-2010 Contingent Survivor"),
        "spouse_age_gap": {"rate": 3},
    }
    study["plan"] = {"benefits": {"deferred_age": 62}, "forms": {"joint": {"survivor": 1}}}
    study["valuation"] = {"spouse_mortality": _SPOUSE.get(kind, "beneficiary")}
    if kind == "complete_e":
        employee, retiree = (clause(f"{family} {each}") for each in ("Employee", "Retiree"))
        study["assumptions"]["retiree_mortality"] = [employee | {"where": {"age": "<62"}}, retiree]
        study["conventions"] = {"payments": "annual"}
    return study


def test_every_value_that_the_society_printed_is_matched_to_its_last_digit():
    groups, misses = defaultdict(list), []
    for row in published("soa_values.csv"):
        key = tuple(row[name] for name in ("year", "kind", "base", "scale", "i_pre", "i_post"))
        groups[key].append(row)
    for (year, kind, base, *others), rows in groups.items():
        status = "deferred" if kind == "def62" else _IMMEDIATE.get(base, ["retired"])[0]
        own = {"benefit": 1, "payment_form": "joint" if kind in _SPOUSE else None}
        census = [
            person(status, 0, sex=row["sex"], birth_date=born(int(row["age"]), int(year)), **own)
            for row in rows
        ]
        study = study_for(kind, base, *others)
        values = Plan(study, census, shared("published/annuities"), int(year)).values()
        for row, value in zip(rows, values, strict=True):
            # A yearly annuity-due at no interest is the curtate expectation plus 1.
            value -= 0.5 * (kind == "complete_e")
            if f"{value:.{len(row['published'].partition('.')[2])}f}" != row["published"]:
                misses.append((row, value))
    assert sum(map(len, groups.values())) == 498
    assert misses == []


@pytest.mark.parametrize(
    ("method", "label"), [("entry_age", "EAN"), ("projected_unit_credit", "PUC")]
)
def test_the_cost_methods_match_the_texas_example_to_a_dollar(method, label):
    # Everyone dies in the year of retirement, so a pension is worth its one payment: 330,858.
    study = f"""
    conventions: {{payments: annual}}
    plan: {{retirement: {{age: 65}}, benefits: {{accrual: 0.1}}}}
    assumptions:
      interest: 0.07
      salary_increase: {{rate: 0.03}}
      retirement: {{rate: 1}}
      retiree_mortality: {{rate: 1}}
    valuation: {{method: {method}, exits: start}}
    """
    ages = [35, 45, 55, 64]
    rows = [
        person("active", age, service=age - 35, salary=330_858 / 3 / 1.03 ** (64 - age))
        for age in ages
    ]
    found = dict(zip(ages, Plan(study, rows).members().to_dicts(), strict=True))
    columns = {"PVFB": "pvfb", f"{label} AAL": "accrued_liability", f"{label} NC": "normal_cost"}
    printed = [row for row in published("cost_methods.csv") if row["quantity"] in columns]
    values = [found[int(row["age"])][columns[row["quantity"]]] for row in printed]
    assert len(values) == 12
    assert values == pytest.approx([float(row["published"]) for row in printed], abs=1)
