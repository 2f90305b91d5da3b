"""Each method of graduation, as a study file asks for it."""

import numpy as np
import polars as pl
import pytest
from cell_studies import on, study
from pytest import approx

from lustrum.experience import diagnostics
from lustrum.tables.standard import standard_table
from support import refusal, shared

AGES = np.arange(60, 101)


def graduated(tmp_path, how, rows, name="termination", current="{rate: 0.05}", by="[age]", **more):
    settings = f"{{by: {by}, credibility: full, graduate: {how}}}"
    done = study(tmp_path, on(name, current, settings), rows, **more)
    assert all(0 <= rate <= 1 for rate in done.rates)
    return done


def keeps_total(done):
    return done["total"]["ratio_recommended"] == approx(1, abs=1e-7)


def exactly(rates, exposure=10000.0, **keys):
    return {**keys, "exposure": exposure, "actual": exposure * rates}


def table(rates, ages=AGES):
    lines = "".join(f"{age},{rate}\n" for age, rate in zip(ages, rates, strict=True))
    return {"now.csv": "age,rate\n" + lines}


@pytest.mark.parametrize(
    ("fit", "how"),
    [
        ("ml_fixed_q3", "{order: 3, smoothing: 100000}"),
        ("rate_fixed_q3", "{order: 3, smoothing: 100, form: classical}"),
        ("ml_fixed_2d", "{method: whittaker_henderson, smoothing: [1000, 1]}"),
    ],
)
def test_a_study_file_reaches_the_published_whittaker_henderson_fits(tmp_path, fit, how):
    axes = ["age", "duration"] if fit.endswith("2d") else ["age"]
    given, wanted = (
        pl.read_csv(shared(f"published/graduation/wh_{len(axes)}d_{part}.csv")).sort(axes)
        for part in ("input", "output")
    )
    wanted = wanted.filter(fit=fit)
    rows = {"age": given["age"], "actual": given["d"], "exposure": 2 * given["ec"]}  # some pass 1
    rows["service"] = given.get_column("duration", default=0)
    by = "[age, service]" if len(axes) == 2 else "[age]"
    done = graduated(
        tmp_path, how, pl.DataFrame(rows).filter(pl.col("exposure") > 0).to_dict(), by=by
    )
    wanted = wanted.filter(given["ec"] > 0)
    rates = wanted["y_hat"] if fit.startswith("rate") else wanted["y_hat"].exp()
    rates /= 2
    assert done.rates == approx(rates.to_list(), rel=1e-6)
    if not fit.startswith("rate"):
        errors = (rates * wanted["std_y_hat"]).to_list()
        assert done.table("graduation")["standard_error"].to_list() == approx(errors, rel=1e-4)


GROWTH = 2e-5 * np.exp(0.1 * AGES)


@pytest.mark.parametrize(
    ("law", "force"),
    [("gompertz", GROWTH), ("makeham", 0.004 + GROWTH), ("kannisto", GROWTH / (1 + GROWTH))],
)
def test_a_law_of_mortality_recovers_the_rates_that_it_made(tmp_path, law, force):
    true = 1 - np.exp(-force)
    done = graduated(tmp_path, law, exactly(true, age=AGES), "retiree_mortality")
    assert done.rates == approx(true, rel=1e-5)
    assert "2e-05 × exp(0.1 x)" in done.text


def test_a_tail_follows_the_ages_it_is_fitted_to_and_not_its_own_few_deaths(tmp_path):
    true, old = 1 - np.exp(-GROWTH / (1 + GROWTH)), AGES > 95
    rows = {"age": AGES, "exposure": np.where(old, 1, 1e4), "actual": np.where(old, 0, 1e4 * true)}
    tail = "{where: {age: 96+}, fit: {age: 80-95}, method: kannisto}"
    alone = graduated(tmp_path, tail, rows, "retiree_mortality")
    assert alone.rates == approx(np.where(old, true, 0.05), rel=1e-5)
    joined = graduated(tmp_path, f"[{tail}, observed]", rows, "retiree_mortality")
    assert joined.rates == approx(true, rel=1e-4)
    assert keeps_total(joined)


def test_methods_combine_by_range(tmp_path):
    service = np.arange(1, 33)
    raises = np.concatenate([[0.24, 0.09, 0.1, 0.05], 0.2 * service[4:29] ** -0.9, [0.01, 0, 0.02]])
    rows = exactly(raises, np.where(service == 32, 200, 100), service=service)
    rows["actual_squared"] = rows["exposure"] * (raises**2 + 0.0004)
    how = """[{where: {service: 1-4}, method: observed},
        {where: {service: 5-29}, method: power}, pooled]"""
    done = graduated(tmp_path, how, rows, "salary_increase", by="[service]")
    assert done.rates == approx([*raises[:29], *[(1 + 0 + 4) / 400] * 3], rel=1e-6)


def test_observed_rates_are_pooled_in_bands_and_in_the_ultimate_period(tmp_path):
    rows = {"age": [30, 39, 40, 55], "service": [0, 1, 2, 9], "actual": [200, 100, 60, 20]}
    settings = "{by: [age], bands: {age: [<40, 40+]}, graduate: observed, credibility: full}"
    banded = study(tmp_path, on("termination", "{rate: 0.1}", settings), rows)
    assert banded.rates == approx([0.15, 0.15, 0.04, 0.04])
    settings = "{by: [], select: 2, graduate: observed, credibility: full}"
    select = study(tmp_path, on("termination", "{rate: 0.1}", settings), rows)
    assert select.rates == approx([0.2, 0.1, 0.04, 0.04])
    shown = select.table("ratios").filter(grouping="service")
    assert shown.select("label", "actual").rows() == [("0", 200), ("1", 100), ("2+", 80)]


def test_ages_outside_the_bands_are_pooled_apart_from_them(tmp_path):
    rows = {"age": [20, 30, 39, 40, 50], "actual": [300, 200, 100, 60, 20]}
    settings = "{by: [age], bands: {age: 30-39}, graduate: observed, credibility: full}"
    done = study(tmp_path, on("termination", "{rate: 0.1}", settings), rows)
    assert done.rates == approx([0.3, 0.15, 0.15, 0.04, 0.04])


def test_rates_by_points_are_pooled_range_by_range(tmp_path):
    rows = {"age": [60, 62, 60], "service": [20, 20, 30], "actual": [100, 200, 400]}
    how = "[{where: {points: <85}, method: pooled}, pooled]"
    done = graduated(tmp_path, how, rows, "retirement", by="[points]")
    assert done.rates == approx([0.15, 0.15, 0.4])


def test_standard_tables_are_ranked_and_the_best_is_scaled(tmp_path):
    names = ["RP-2014 Healthy Annuitant", "PubT-2010 Retiree", "PubNS-2010 Disabled Retiree"]
    true = 1.1 * standard_table(names[1]).rates[1, AGES, 0]
    how = f"{{method: standard, tables: {names}}}"
    done = graduated(tmp_path, how, exactly(true, age=AGES), "retiree_mortality")
    ranking = done["groups"][0]["ranking"]
    assert [row["table"] for row in ranking] == [names[1], names[0], names[2]]
    assert (ranking[0]["multiplier"], ranking[0]["deviance"]) == approx((1.1, 0), abs=1e-6)
    assert done.rates == approx(true)


def test_a_standard_table_is_improved_from_its_own_base_year(tmp_path):
    clause, rows = "{table: %s, improvement: {scale: MP-2020}}", {"age": AGES}
    known = study(tmp_path, on("retiree_mortality", clause % "Pri-2012 Retiree"), rows)
    true = 0.9 * known.table("cells")["rate"].to_numpy()
    how, current = "{method: standard, tables: Pri-2012 Retiree}", clause % "PubG-2010 Retiree"
    done = graduated(tmp_path, how, exactly(true, age=AGES), "retiree_mortality", current)
    assert done.rates == approx(true)
    assert "90.0% of Pri-2012 Retiree" in done.text


def test_a_candidate_that_lacks_some_ages_is_refused(tmp_path):
    def short():
        how, files = "{method: standard, tables: now.csv}", table([0.1] * 5, AGES[:5])
        graduated(tmp_path, how, exactly(GROWTH, age=AGES), "retiree_mortality", files=files)

    assert "now.csv has no rate for age 65" in refusal(short)


def test_best_keeps_a_right_shape_and_mends_a_wrong_one(tmp_path):
    shape = 0.05 + 0.03 * (AGES % 3)
    given = {"current": "{table: now.csv}", "files": table(shape)}
    level = graduated(tmp_path, "best", exactly(1.2 * shape, age=AGES), **given)
    assert "120.0% of the current rates" in level.text
    tilted = shape * np.exp(0.02 * (AGES - 80))
    relative = graduated(tmp_path, "best", exactly(tilted, age=AGES), **given)
    assert "on the ratio to the current rates" in relative.text
    assert relative.rates == approx(tilted, rel=1e-4)
    smooth = graduated(tmp_path, "best", exactly(GROWTH, age=AGES), **given)
    assert smooth.rates == approx(GROWTH, rel=1e-4)


def test_real_spikes_survive_and_imagined_ones_are_smoothed(tmp_path):
    age, service = np.tile(np.arange(56, 71), 2), np.repeat([5, 20], 15)
    true = (
        0.05
        * np.exp(0.08 * (age - 56))
        * np.where(age == 62, 2, 1)
        * np.where(service == 5, 1.5, 1)
    )
    done = graduated(tmp_path, "best", exactly(true, 2000, age=age, service=service), "retirement")
    assert done.rates == approx(true, rel=1e-4)
    assert "spikes at 62 (× 2.00), first eligibility (× 1.50)." in done.text


def test_rates_stop_at_one_and_the_total_is_still_kept(tmp_path):
    rows = {"age": [60, 61], "exposure": 100, "actual": [60, 100]}
    given = {"current": "{table: now.csv}", "files": table([0.1, 0.7], [60, 61])}
    done = graduated(tmp_path, "level", rows, "retirement", **given)
    assert done.rates == approx([0.6, 1])


def test_rules_of_the_plan_are_left_alone_with_a_warning(tmp_path):
    rows = {"age": [59, 60, 61], "exposure": 100, "actual": [3, 20, 40]}
    given = {"current": "{table: now.csv}", "files": table([0, 0.1, 1], [59, 60, 61])}
    done = graduated(tmp_path, "best", rows, "retirement", **given)
    assert done.rates == approx([0, 0.2, 1])
    assert done["warnings"][0].startswith("3 retirements fell where the current rate is zero")
    assert done["warnings"][1].startswith("Members stayed on for 60 years")


def test_a_share_assumed_at_one_can_be_lowered(tmp_path):
    rows = {"age": [60], "actual": [800]}
    assert graduated(tmp_path, "best", rows, "married", "{rate: 1}", "[]").rates == [0.8]
    scaled = study(tmp_path, on("married", "{rate: 1}", "{recommend: {multiply: 0.9}}"), rows)
    assert scaled.rates == [0.9]


def test_averages_near_zero_are_shifted_and_not_magnified(tmp_path):
    rows = {"age": [30, 50], "exposure": 40, "actual": [1.2, 0.8], "actual_squared": 0.1}
    given = {"current": "{table: now.csv}", "files": table([0.011, -0.009], [30, 50])}
    done = graduated(tmp_path, "best", rows, "salary_increase", **given)
    assert done.rates == approx([0.035, 0.015])


def test_chi_square_signs_and_runs_agree_with_a_hand_calculation(tmp_path):
    gaps = np.array([9, 18, 9, -9, -18, -27, 27, -9])  # the deviation is √(900 × 0.1 × 0.9) = 9
    rows = {"age": AGES[:8], "exposure": 900, "actual": 90 + gaps}
    assert graduated(tmp_path, "pooled", rows)["groups"][0]["tests"] == approx(
        {
            "cells": 8,
            "chi_square": 30,
            "degrees_of_freedom": 7,
            "chi_square_p": 9.496e-5,
            "above": 4,
            "signs_p": 1,
            "runs": 2,
            "runs_p": (1 * 5 + 3 * 10) / 70,
        },
        rel=1e-3,
    )
    lopsided = diagnostics.tests_of([1] * 9 + [-1], 0)
    assert (lopsided["signs_p"], lopsided["runs_p"]) == approx((2 * 11 / 1024, 2 / 10))


def test_small_cells_are_joined_before_they_are_tested(tmp_path):
    rows = {"age": AGES[:7], "exposure": 30, "actual": [5, 3, 2, 2, 3, 3, 3]}
    tests = graduated(tmp_path, "pooled", rows)["groups"][0]["tests"]
    assert (tests["cells"], tests["chi_square"]) == approx((3, 4 / 5.4 + 4 / 5.4 + 0))


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("disability", "{graduate: {smoothing: [1, 2]}}", "too many values"),
        ("salary_increase", "{graduate: {relative: true}}", "smoothed as they are"),
        ("retiree_mortality", "{by: [sex], graduate: gompertz}", "`by` has neither"),
        ("retirement", "{by: [points], graduate: whittaker_henderson}", "`by` has neither"),
        ("married", "{graduate: {order: 3}}", "`by` has neither"),
        ("retirement", "{by: [points], graduate: observed}", "not fitted by points"),
        ("retirement", "{by: [age, points], graduate: observed}", "not fitted by points"),
        ("disability", "{bands: {age: [65-74, 85+]}}", "`65-74` and `85+` leave a gap"),
        ("disability", "{bands: {age: [50+, <51]}}", "`<51` and `50+` overlap"),
        ("disability", "{bands: {service: [<5, 5+]}}", "not by service"),
        (
            "termination",
            "{select: 5, bands: {service: [<10, 10+]}, graduate: observed}",
            "inside a band",
        ),
        ("retiree_mortality", "{select: 5}", "have no `service`"),
        ("disability", "{by: [year]}", "not fitted by `year`"),
        ("disability", "{credibility: {method: full, tolerance: 0.1}}", "no standard to meet"),
        ("disability", "{credibility: {reference: {ratio: 1, years: 2020}}}", "rows of a `file`"),
        ("disability", "{credibility: {method: full, reference: {ratio: 2}}}", "has no effect"),
        *(
            (
                "disability",
                f"{{credibility: {{reference: {{ratio: 2}}}}, recommend: {way}}}",
                "no effect",
            )
            for way in ("{keep: true}", "{multiply: 2}", "{rate: 0.2}", "{move: 1}")
        ),
        ("disability", "{graduate: [observed, pooled]}", "never reached"),
        (
            "disability",
            "{graduate: [{where: {sex: M}}, {where: {sex: F}}, pooled]}",
            "`conventions.other_sex`",
        ),
        ("disability", "{credibility: {reference: [{ratio: 1}, {ratio: 2}]}}", "never reached"),
    ],
)
def test_settings_that_cannot_apply_are_refused(tmp_path, name, settings, message):
    assert message in refusal(study, tmp_path, on(name, "{rate: 0.1}", settings), {})
