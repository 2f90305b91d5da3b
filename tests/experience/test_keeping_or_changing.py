"""Under `on_evidence`, rates stay unless the experience is against them and a change forecasts."""

import numpy as np
import polars as pl
import pytest
from experience.cell_studies import on, study

from lustrum.experience.expected import Netting, net
from lustrum.experience.penalties import NoFitError
from lustrum.experience.ratios import Measuring, summarize
from lustrum.experience.shapes import Healthy, departures
from lustrum.experience.whittaker import smooth_events, smooth_rates
from lustrum.study.subjects import SUBJECTS
from lustrum.tables.basis import Basis, Rule
from lustrum.tables.grid import SIZE, Grid
from lustrum.tables.standard import standard_table
from support import refusal

YEARS = range(2019, 2024)
AGES = np.arange(60, 96)
TABLE = "age,M,F\n" + "".join(
    f"{age},{min(0.012 * 1.1 ** (age - 60), 0.5):.5f},{min(0.01 * 1.1 ** (age - 60), 0.5):.5f}\n"
    for age in range(40, 120)
)


def current(sex, age):
    return np.round(np.minimum(np.where(sex == "M", 0.012, 0.01) * 1.1 ** (age - 60.0), 0.5), 5)


def deaths(folder, ratio, exposure=400, years=YEARS, settings="{}", ages=AGES):
    """With exactly the deaths that `ratio`, of the year, sex and age, gives."""
    year, sex, age = (each.ravel() for each in np.meshgrid(years, ["M", "F"], ages))
    actual = exposure * current(sex, age) * ratio(year, sex, age)
    rows = {"year": year, "sex": sex, "age": age, "exposure": float(exposure), "actual": actual}
    text = "format: 2\n" + on("retiree_mortality", "{table: t.csv}", settings)
    return study(folder, text, rows, {"t.csv": TABLE + "120,1,1\n"})


def multiples(found, sex, *ages):
    rows = pl.read_csv(found.out / "retiree_mortality.csv", infer_schema=False)
    lows = rows["age"].str.extract(r"(\d+)").cast(int).to_numpy()
    rates = rows[sex].cast(float).to_numpy()[np.searchsorted(lows, ages, "right") - 1]
    return rates / current(np.array(sex), np.array(ages))


@pytest.mark.parametrize(
    ("ratio", "exposure", "grounds"),
    [
        (lambda year, sex, age: 1.01, 400, "chance"),
        (lambda year, sex, age: 1 + 0.5 * (year == 2021), 40_000, "chance"),
        (lambda year, sex, age: 1.06 + 0.12 * (-1) ** (year % 2), 40_000, "chance"),
        (lambda year, sex, age: 4, 0.05, "too few"),
    ],
)
def test_chance_and_odd_years_leave_the_rates_as_they_are(ratio, exposure, grounds, tmp_path):
    found = deaths(tmp_path, ratio, exposure, settings="{recommend: {round: 0.01}}")
    assert not found["changed"] and found["verdict"]["grounds"] == grounds
    assert found.rates == pytest.approx(found.table("cells")["rate"].to_list(), rel=1e-7)


def test_always_follows_the_experience_under_either_format(tmp_path):
    assert deaths(tmp_path, lambda *cell: 1.01, settings="{change: always}")["changed"]


@pytest.mark.parametrize(
    ("ratio", "words"),
    [
        (lambda year, sex, age: 0.8 + 0 * age, "80% of the current rates"),
        (lambda year, sex, age: np.where(sex == "M", 1.3, 0.9), "a level for each sex"),
        (lambda year, sex, age: np.exp(0.015 * (80 - age)), "a tilt by age"),
        (lambda year, sex, age: 0.8 + 0.0012 * (age - 80) ** 2, "a new shape by age"),
    ],
)
def test_the_simplest_change_that_fits_is_taken(ratio, words, tmp_path):
    found, ages = deaths(tmp_path, ratio, 2000), np.array([65, 80, 90])
    assert found["verdict"]["change"].startswith(words)
    for sex in "MF":
        assert multiples(found, sex, *ages) == pytest.approx(
            ratio(0, np.full(3, sex), ages), rel=0.03
        )
    assert all(float(f"{rate:.3g}") == rate for rate in found.rates)
    assert all(
        each["deviance_recommended"] < each["deviance_current"] for each in found["backtest"]
    )


def test_a_change_that_forecasts_worse_is_not_made(tmp_path):
    settings = "{graduate: observed, credibility: full}"
    noise = np.random.default_rng(0)
    found = deaths(
        tmp_path,
        lambda year, sex, age: 1.12 * noise.poisson(4, len(age)) / 4,
        100,
        settings=settings,
    )
    assert found["verdict"]["grounds"] == "forecast" and not found["changed"]


def test_mortality_rises_and_returns_smoothly_to_the_current_table(tmp_path):
    found, ages = deaths(tmp_path, lambda *cell: 1.3), np.arange(60, 120)
    ratios = multiples(found, "F", *ages)
    steps = np.diff(np.log(ratios * current(np.array("F"), ages)))
    assert steps.min() > -1e-12 and steps.max() < np.log(1.11)  # the table rises 10% a year
    assert multiples(found, "F", 45, 95) == pytest.approx([1, 1.3], rel=0.01)
    assert ratios[-1] < 1.02 and not found["warnings"]


@pytest.mark.parametrize(("exposure", "crossed"), [(10, False), (4000, True)])
def test_the_sexes_keep_their_order_unless_the_data_clearly_differ(exposure, crossed, tmp_path):
    found = deaths(
        tmp_path,
        lambda year, sex, age: np.where(sex == "M", 1.1, 1.45),
        exposure,
        range(2000, 2015),
    )
    men, women = (multiples(found, sex, 80)[0] * current(np.array(sex), 80) for sex in "MF")
    assert found["changed"] and (men < women) == crossed
    assert any("the sexes in the other order" in each for each in found["warnings"]) == crossed


def flat(name, rate):
    return Basis(name, (Rule({}, Grid.of(name, np.full((1, SIZE, 1), rate)), "dependent"),))


def test_the_disabled_stay_above_the_healthy_or_the_run_says_so():
    healthy = Healthy(flat("retiree_mortality", 0.02), flat("retiree_mortality", 0.04), 2020)
    disabled = flat("disabled_mortality", 0.03)
    cells = pl.DataFrame(
        {"study": "a", "sex": "M", "age": 70, "exposure": 1.0, "base": 0.03, "calendar_year": 2020}
    )
    assert healthy.floor(disabled, cells) == pytest.approx([0.04])
    assert healthy.floor(flat("disabled_mortality", 0.01), cells) == pytest.approx([0])
    [warning] = departures(cells, disabled, disabled, healthy)
    assert "below those of healthy retirees" in warning


def raises(folder, format, settings="{}"):
    """10% in the first three years and then 2%. Nobody is seen in the year of hire."""
    year, service = (each.ravel() for each in np.meshgrid(YEARS, np.arange(1, 12)))
    mean = np.where(service <= 3, 0.1, 0.02)
    rows = {"year": year, "service": service, "age": 30 + service, "pay": "salary", "exposure": 200}
    rows |= {"actual": 200 * mean, "actual_squared": 200 * (mean**2 + 1e-4)}
    text = f"format: {format}\n" + on("salary_increase", "{table: t.csv}", settings)
    return study(folder, text, rows, {"t.csv": "service,rate\n0,0.3\n1-3,0.07\n4+,0.025\n"})


def test_a_rate_with_no_exposure_stays_and_is_marked(tmp_path):
    rates = raises(tmp_path, 2).table("recommended_rates").select("label", "rate", "thin").rows()
    assert rates == [("0", 0.3, True), ("1-3", 0.1, False), ("4+", 0.02, False)]


def test_format_1_follows_the_current_axis_and_warns_of_a_rate_changed_unseen(tmp_path):
    found = raises(tmp_path, 1)
    assert found.rates[:5] == pytest.approx([0.1] * 5, abs=0.003)
    assert "service" in found.table("ratios")["grouping"]
    assert any("under 1 are changed with no exposure" in each for each in found["warnings"])


def test_a_thin_corner_stays_near_the_current_rate(tmp_path):
    year, age, service = (each.ravel() for each in np.meshgrid(YEARS, np.arange(25, 62), range(20)))
    exposure = np.where(age - service <= 40, 100, 0.004)
    rows = {"year": year, "age": age, "service": service, "exposure": exposure}
    rows |= {"actual": exposure * np.where(age - service <= 40, 0.06, 0.5)}
    text = "format: 2\nassumptions: {termination: {rate: 0.02}}"
    cells = study(tmp_path, text, rows).table("cells").filter(year=2020, service=0)
    assert cells.filter(age=30)["recommended_rate"][0] == pytest.approx(0.06, abs=0.001)
    assert cells.filter(age=60)["recommended_rate"][0] == pytest.approx(0.02, abs=0.002)


def test_an_interval_allows_for_years_that_move_together(tmp_path):
    ratios = np.array([0.9, 1.1, 1.0, 1.15, 0.85])
    total = deaths(tmp_path, lambda year, sex, age: ratios[year - 2019], 40_000)["total"]
    students = 2.776 * ratios.std(ddof=1) / 5**0.5
    assert 0.75 * students < (total["high"] - total["low"]) / 2 < students


def test_adjusted_raises_are_shown_beside_actual_ones_and_tiers_count_once():
    cells = pl.DataFrame(
        {"pay": ["salary", "other"], "exposure": 100.0, "actual": 5.0, "actual_squared": 0.26}
    )
    cells = cells.with_columns(
        year=2020,
        age=40,
        service=5,
        rate=0.02,
        unexposed=0.0,
        wage_growth=0.03,
        amount_actual=0.0,
        amount_exposure=0.0,
    )
    measuring = Measuring(SUBJECTS["merit_increase"], ("pay",), net_of="net of wage growth")
    cells = net(cells, Netting({}, 0))
    [both], [one, _] = (summarize(cells, measuring, keys).to_dicts() for keys in ((), ("pay",)))
    assert (both["unadjusted_rate"], both["observed_rate"]) == pytest.approx(
        (0.05, 1.05 / 1.03 - 1)
    )
    assert [both[key] for key in ("exposure", "low", "high")] == pytest.approx(
        [100, one["low"], one["high"]]
    )


@pytest.mark.parametrize("smoothing", [1e13, 1e18, 1e300])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_whittaker_henderson_reaches_its_polynomial_at_any_smoothing(order, smoothing):
    x = np.linspace(-1, 1, 51)
    events = np.random.default_rng(order).poisson(8 * np.exp(x + np.sin(3 * x) / 3)).astype(float)
    powers, exposure, fitted = np.vander(x, order), np.full(51, 100.0), np.log(np.full(51, 0.1))
    for _ in range(30):  # Newton's method for the Poisson regression
        mean = exposure * np.exp(fitted)
        fitted += powers @ np.linalg.solve(powers.T * mean @ powers, powers.T @ (events - mean))
    assert smooth_events(events, exposure, order, [smoothing]).values == pytest.approx(
        fitted, abs=2e-4
    )
    line = np.polyval(np.polyfit(x, events, order - 1), x)
    assert smooth_rates(events, np.ones(51), order, [smoothing]).values == pytest.approx(
        line, abs=2e-4
    )


def test_a_fit_that_fails_is_not_blamed_on_thin_data(tmp_path, monkeypatch):
    def fail(*arguments, **options):  # whether real data make it fail depends on the processor
        raise NoFitError

    monkeypatch.setattr("lustrum.experience.methods.smooth_events", fail)
    rows = {"age": np.arange(60, 70), "actual": np.arange(10) * 10 + 50}
    found = study(
        tmp_path, on("disability", "{rate: 0.05}", "{graduate: whittaker_henderson}"), rows
    )
    assert "too little data" not in found.text and "found no solution" in " ".join(
        found["warnings"]
    )


def test_many_columns_are_laid_out_without_their_product(tmp_path):
    where = {f"c{number}": "y" for number in range(16)}
    rows = {"c0": ["y", "n"], "actual": [20, 10]} | dict.fromkeys(list(where)[1:], "y")
    clauses = f"[{{where: {where}, rate: 0.02}}, {{rate: 0.005}}]"
    found = study(tmp_path, on("disability", clauses, "{by: [], recommend: {multiply: 2}}"), rows)
    assert len(found["published"]) == 2 and found.rates == pytest.approx([0.04, 0.01])


def test_too_many_groups_are_refused_by_name(tmp_path):
    rows = {"position": [str(number) for number in range(600)]}
    settings = on("disability", "{rate: 0.02}", "{by: [position]}")
    assert "600 groups, by position" in refusal(study, tmp_path, settings, rows)


def terminations(folder, current, settings, rate):
    year, age = (each.ravel() for each in np.meshgrid(YEARS, np.arange(30, 50)))
    rows = {"year": year, "age": age, "actual": 1000 * rate}
    return study(folder, "format: 2\n" + on("termination", current, settings), rows)


def test_an_override_has_no_say_in_the_other_cells(tmp_path):
    settings = "{recommend: {override: {where: {age: 45+}, rate: 0}}}"
    found = terminations(tmp_path, "{rate: 0.05}", settings, 0.08)
    assert sorted(set(found.rates)) == pytest.approx([0, 0.08], abs=0.001)
    # 160% of the rates, in three cells of four
    assert found["verdict"]["change"].startswith("120%")


def test_events_at_a_rate_of_zero_are_evidence_only_where_it_would_be_fitted(tmp_path):
    current = "[{where: {age: 40+}, rate: 0}, {rate: 0.05}]"
    kept = terminations(tmp_path, current, "{}", 0.05)["verdict"]
    assert "100%, without the 2,500 terminations that could not be tested" in kept["reason"]
    fitted = terminations(tmp_path, current, "{graduate: whittaker_henderson}", 0.05)
    assert fitted.rates == pytest.approx([0.05] * 100, abs=0.001)


def test_a_fitted_decrement_is_never_certain(tmp_path):
    assert max(terminations(tmp_path, "{rate: 0.5}", "{}", 1).rates) == 0.95


@pytest.mark.parametrize("sex", ["M", "U"])
def test_with_one_sex_or_none_a_change_is_for_both(sex, tmp_path):
    year, age = (each.ravel() for each in np.meshgrid(YEARS, AGES))
    men, women = (current(np.array(each), age) for each in "MF")
    rows = {
        "year": year,
        "age": age,
        "sex": sex,
        "actual": 700 * (men if sex == "M" else (men + women) / 2),
    }
    text = "format: 2\n" + on("retiree_mortality", "{table: t.csv}")
    found = study(tmp_path, text, rows, {"t.csv": TABLE})
    assert multiples(found, "F", 80) == pytest.approx([0.7], abs=0.01) and not found["warnings"]


def test_an_aim_is_met_after_the_sexes_are_put_in_order(tmp_path):
    table = standard_table("PubG-2010 Retiree").rates[:, :, 0]
    rows = pl.DataFrame(
        [
            (year, sex, age, 150.0, 150 * table[number, age] * level, benefit)
            for year in (2020, 2021, 2022)
            for number, (sex, level, benefit) in enumerate([("M", 0.85, 2.0), ("F", 1.25, 1.0)])
            for age in range(60, 90)
        ],
        schema=["year", "sex", "age", "exposure", "actual", "benefit"],
        orient="row",
    )
    rows = rows.with_columns(
        amount_exposure=pl.col("exposure") * pl.col("benefit"),
        amount_actual=pl.col("actual") * pl.col("benefit"),
        amount_squared=pl.col("exposure") * pl.col("benefit") ** 2,
        amount_unexposed=0.0,
    )
    settings = """
    format: 2
    assumptions: {retiree_mortality: {table: PubG-2010 Retiree}}
    studies: {retiree_mortality: {weight: benefit, recommend: {aim: 1}}}
    """
    total = study(tmp_path, settings, rows.drop("benefit").to_dict())["total"]
    assert total["ratio_recommended"] == pytest.approx(1, abs=0.001)
