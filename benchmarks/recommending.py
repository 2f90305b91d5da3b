"""What the two defaults recommend on simulated plans, beside the true rates and their liability.

Cells are drawn as in `graduation`, so that the truth owes nothing to the code under test.
"""

import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import polars as pl

from benchmarks.graduation import PLAN, SHARES, TRUE, at, cells_of, members_of, wrong
from lustrum.dictionary.fields import FIELDS
from lustrum.experience.deciding import decide
from lustrum.experience.drivers import find_drivers
from lustrum.experience.exposure import BAND
from lustrum.experience.model import Model, Recommending, fit_model, with_start
from lustrum.experience.ratios import Measuring, summarize
from lustrum.experience.sampling import sampling_errors
from lustrum.experience.tabulate import table_frame
from lustrum.study.funding import Funding, Valuation
from lustrum.study.plan import Conventions, Plan
from lustrum.study.subjects import SUBJECTS
from lustrum.study.values import RatePath
from lustrum.tables.basis import Basis, Rule
from lustrum.tables.grid import SEXES, SIZE, Floats, Grid
from lustrum.valuation.basis import Assumed, Setting
from lustrum.valuation.pricing import Policy, Pricing, Valuing
from lustrum.valuation.uncertainty import cost_ranges

SIZES = (500, 5_000, 40_000)


def _basis(name: str, rates: Floats) -> Basis:
    rates = rates if name == "termination" else rates[:, :, :1]  # the others are by age alone
    return Basis(name, (Rule({}, Grid.of(name, rates), "dependent"),))


def _rows(name: str, members: int, random: np.random.Generator) -> pl.DataFrame:
    subject = SUBJECTS[name]
    rows = members_of(random, subject.status, round(members * SHARES[subject.status]))
    return rows if subject.eligible is None else rows.filter(eligible=subject.eligible)


def draw(name: str, members: int, seed: int, current: Floats, shock: float = 0) -> pl.DataFrame:
    """`shock` is the standard deviation of a factor that each year's rates all share."""
    random = np.random.default_rng([seed, members, *name.encode()])
    rows = _rows(name, members, random)
    years = np.exp(random.normal(-(shock**2) / 2, shock, 10))[rows["year"].to_numpy() % 10]
    happened = random.random(rows.height) < at(TRUE[name], rows) * years
    return cells_of(rows, happened.astype(float), current)


def settings_of(name: str, current: Floats, *, on_evidence: bool) -> Recommending:
    subject = SUBJECTS[name]
    measuring = Measuring(subject, subject.by, years_move=on_evidence)
    return Recommending(_basis(name, current), measuring, retirement=PLAN)


def is_kept(name: str, members: int, seed: int, shock: float) -> bool:
    cells = draw(name, members, seed, TRUE[name], shock)
    return decide(cells, settings_of(name, TRUE[name], on_evidence=True)).model.kept


def is_covered(name: str, members: int, seed: int, shock: float) -> bool:
    cells = draw(name, members, seed, TRUE[name], shock)
    measuring = settings_of(name, TRUE[name], on_evidence=True).measuring
    [(low, high)] = summarize(cells, measuring, ()).select("low", "high").rows()
    return bool(low <= 1 <= high)


def _table(model: Model) -> Floats:
    tables = []
    for sex in SEXES:
        frame = table_frame({"sex": sex}, model.settings)
        rates = model.recommended(with_start(frame, model.settings.start)).reshape(131, -1)
        tables.append(np.pad(rates, [(0, SIZE - length) for length in rates.shape], "edge"))
    return np.array(tables)


@cache
def _pricing() -> Pricing:
    """A small roll in the proportions of the drawn members, under a usual plan."""
    random, rows = np.random.default_rng(0), []
    for status, share in SHARES.items():
        own = members_of(random, status, 8).with_columns(status=pl.lit(status), count=share)
        rows.append(
            own.with_columns(salary=60_000.0, benefit=30_000.0 if status != "active" else None)
        )
    census = pl.concat(rows, how="diagonal_relaxed").select(
        "status",
        "sex",
        "salary",
        "benefit",
        "count",
        pl.col("service").cast(pl.Float64),
        birth_date=pl.date(2024 - pl.col("age"), 1, 1),
        member_id=pl.int_range(pl.len()).cast(pl.String),
        record=pl.lit("member"),
        file=pl.lit("census"),
        row=pl.int_range(pl.len()),
    )
    census = census.with_columns(
        pl.lit(None, f.dtype).alias(n) for n, f in FIELDS.items() if n not in census.columns
    )
    terms = {"accrual": 0.02, "deferred_age": 62, "cola": 0.02}
    plan = Plan.model_validate({"retirement": PLAN, "vesting": 5, "benefits": terms})
    setting = Setting(date(2023, 12, 31), plan, Conventions(), Valuation(), (), counts=True)
    return Pricing(
        Valuing(SimpleNamespace(scan=census.lazy), setting, _assumed(TRUE)), Policy(Funding())
    )


def _assumed(rates: dict[str, Floats]) -> Assumed:
    every = {**rates, "salary_increase": np.full((1, 1, 1), 0.035)}
    return Assumed(
        {name: _basis(name, own) for name, own in every.items()},
        {"interest": RatePath(ultimate=0.07)},
    )


@dataclass(frozen=True)
class Outcome:
    errors: dict[str, float]  # squared, as a share of the mean true rate
    liability: float  # its error, as a share
    changed: bool = True
    covered: bool | None = None


def plan_outcome(members: int, seed: int, *, on_evidence: bool, share_wrong: float = 1) -> Outcome:
    random, errors, tables, sampling = np.random.default_rng([seed, 1]), {}, {}, {}
    changed = False
    for name, true in TRUE.items():
        kind, is_wrong = int(random.integers(4)), random.random() < share_wrong
        current = wrong(name, kind) if is_wrong else true
        cells, settings = (
            draw(name, members, seed, current),
            settings_of(name, current, on_evidence=on_evidence),
        )
        model = decide(cells, settings).model if on_evidence else fit_model(cells, settings)
        tables[name], weight = _table(model), cells["exposure"].to_numpy()
        cells = cells.with_columns(recommended_rate=at(tables[name], cells))
        gaps = (
            cells.with_columns(gap=weight * at(tables[name] - true, cells))
            .group_by(settings.measuring.by)
            .agg(pl.sum("gap", "exposure"))
        )
        squares = float((gaps["gap"] ** 2 / gaps["exposure"]).sum())
        errors[name] = squares * weight.sum() / (weight @ at(true, cells)) ** 2
        changed |= not model.kept
        tilted = bool(model.change and "tilt" in model.change.ways)
        sampling[name] = sampling_errors(
            cells, settings.measuring, changed=not model.kept, tilted=tilted
        )
    pricing = _pricing()
    found = cost_ranges(pricing, _assumed(tables), sampling if on_evidence else {})
    error = found["recommended"]["accrued_liability"] / pricing.opening - 1
    ends = [
        (row["accrued_liability_low"], row["accrued_liability_high"]) for row in found["rows"][:1]
    ]
    return Outcome(errors, error, changed, next((a <= pricing.opening <= b for a, b in ends), None))


def proposals(members: int, seed: int, *, planted: bool) -> dict[str, bool]:
    """Whether a split by `unit` is proposed for each study. A planted unit has 40% more."""
    found = {}
    for name in TRUE:
        random = np.random.default_rng([seed, members, 2, *name.encode()])
        rows = _rows(name, members, random)
        unit = random.integers(0, 3, rows.height)
        happened = random.random(rows.height) < at(TRUE[name], rows) * (
            1 + 0.4 * planted * (unit == 0)
        )
        rows = rows.with_columns(pl.Series(BAND, random.integers(0, 4, rows.height)), unit=unit)
        cells = cells_of(rows, happened.astype(float), TRUE[name], "unit", BAND)
        measuring = settings_of(name, TRUE[name], on_evidence=True).measuring
        drivers = find_drivers(cells, measuring, ["unit"])[0]
        found[name] = any(each["proposed"] for each in drivers if each["driver"] == "unit")
    return found


def _right_rates(members: int, seed: int) -> list[float]:
    return [
        float(np.mean([test(name, members, seed, shock) for name in TRUE]))
        for test in (is_kept, is_covered)
        for shock in (0, 0.1)
    ]


def _root_mean(squares: Iterable[float]) -> float:
    return float(np.mean(list(squares)) ** 0.5)


def _measured(
    members: int, pool: ProcessPoolExecutor, plans: int
) -> Iterator[tuple[str, str, str]]:
    seeds, size = range(plans), f"{members:,} members"
    shares = np.mean(list(pool.map(partial(_right_rates, members), seeds)), axis=0)
    yield (
        f"{size}: right assumptions kept; with years shocked",
        "{:.1%}; {:.1%}".format(*shares[:2]),
        "90%",
    )
    yield (
        f"{size}: 95% intervals that cover; with years shocked",
        "{:.1%}; {:.1%}".format(*shares[2:]),
        "95%",
    )
    both = [
        list(pool.map(partial(plan_outcome, members, on_evidence=own), seeds[: plans // 3]))
        for own in (True, False)
    ]
    for name in TRUE:
        errors = (_root_mean(each.errors[name] for each in own) for own in both)
        yield (
            f"{size}, wrong {name}: error, on_evidence; always",
            "{:.1%}; {:.1%}".format(*errors),
            "no more, at 40,000",
        )
    errors = (_root_mean(each.liability**2 for each in own) for own in both)
    yield (
        f"{size}, all wrong: error in the liability, on_evidence; always",
        "{:.2%}; {:.2%}".format(*errors),
        "–",
    )
    noise, planted = (
        list(pool.map(partial(proposals, members, planted=own), seeds)) for own in (False, True)
    )
    yield (
        f"{size}: plans in which a column of noise is proposed",
        f"{np.mean([any(each.values()) for each in noise]):.0%}",
        "under 10%",
    )
    found = (
        np.mean([each[name] for each in planted]) for name in ("termination", "retiree_mortality")
    )
    yield (
        f"{size}: a planted driver is found in termination; retiree mortality",
        "{:.0%}; {:.0%}".format(*found),
        "–",
    )


def run(plans: int = 100, sizes: Iterable[int] = SIZES) -> list[tuple[str, str, str]]:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return [row for members in sizes for row in _measured(members, pool, plans)]


if __name__ == "__main__":
    plans, *sizes = map(int, sys.argv[1:] or [100])
    for row in run(plans, sizes or SIZES):
        print(*row, sep=" | ")
