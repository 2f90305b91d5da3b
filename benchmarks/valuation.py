"""Values 500,000 actives and 700,000 payees, member by member, under a greater-of formula."""

import json
import resource
import subprocess
import sys
import time
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.plans import SCRATCH
from lustrum.dictionary.fields import FIELDS
from lustrum.examples.samples import example_folders
from lustrum.loading.load import read_settings
from lustrum.loading.scenarios import assumed_by
from lustrum.study.benefits import Benefit
from lustrum.study.values import RatePath
from lustrum.valuation.basis import Assumed, Setting
from lustrum.valuation.valuer import Valuer

MEMBERS = {"active": 500_000, "retired": 600_000, "disabled": 25_000, "beneficiary": 75_000}
SNAPSHOT = date(2023, 12, 31)
CITY = example_folders()["city"]
_SCALED = (
    *("termination", "retirement", "disability", "active_mortality", "retiree_mortality"),
    *("disabled_mortality", "salary_increase"),
)
_MOVED = {"interest": 0.065, "cola": 0.0165, "inflation": 0.0275}

# The city's plan, with the greater of its own pension and a money-purchase one. A vested leaver
# takes the greater of that and a refund.
_GREATER_OF = {
    "let": {"earned": "0.025 * min(service, 25) + 0.04 * max(service - 25, 0)"},
    "formula": "max(earned * final_pay, account(0.14 * pay, 0.05) / 11)",
    "exits": {
        "termination": {
            "when": "vested",
            "greatest": [{"lump_sum": "balance"}, {"pension": "pension"}],
        }
    },
}


def _census() -> Path:
    from lustrum.examples.population import Simulation
    from lustrum.examples.simulator import simulate

    path = SCRATCH / "valuation.parquet"
    if not path.exists():
        settings = {"years": str(SNAPSHOT.year), "members": MEMBERS}
        [(_, rows)] = simulate(Simulation.model_validate(settings), read_settings(CITY, CITY), CITY)
        blank = [pl.lit(None, f.dtype).alias(n) for n, f in FIELDS.items() if n not in rows.columns]
        days = (pl.lit(SNAPSHOT) - pl.col("hire_date")).dt.total_days()
        # Pay is spread more widely than in the example, so that the cap binds for many.
        spread = np.random.default_rng(1).lognormal(0.2, 0.5, rows.height)
        rows = rows.with_columns(blank).with_columns(
            pl.col("salary") * spread,
            service=pl.coalesce("service", days / 365.25),
            record=pl.lit("member"),
            file=pl.lit("census"),
            row=pl.int_range(pl.len()),
        )
        SCRATCH.mkdir(parents=True, exist_ok=True)
        rows.write_parquet(path)
    return path


def _scenarios(current: Assumed) -> list[Assumed]:
    """Ten changes, one on top of another, as in the table of impact."""
    bases = [current]
    for name in _SCALED:
        basis = current.rates[name]
        rules = tuple(replace(rule, multiplier=rule.multiplier * 0.95) for rule in basis.rules)
        bases.append(bases[-1].with_all(Assumed({name: replace(basis, rules=rules)}, {})))
    for name, rate in _MOVED.items():
        bases.append(bases[-1].with_all(Assumed({}, {name: RatePath(ultimate=rate)})))
    return bases[1:]


def _peak() -> float:
    # On Linux, ru_maxrss starts from the size of the process that launched this one.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _city(tiers: int = 1) -> tuple[Setting, Assumed]:
    """The plan, with a benefit of its own for each value of the column `tier`."""
    settings = read_settings(CITY, CITY)
    [own] = settings.plan.benefits or ()
    terms = own.model_dump(exclude_unset=True, exclude={"accrual"}) | _GREATER_OF
    by_tier = [
        {"where": {"tier": str(tier)}, "formula": f"{1 + tier / 100} * {terms['formula']}"}
        for tier in range(tiers)
    ]
    benefits = tuple(
        Benefit.model_validate(terms | own) for own in (by_tier if tiers > 1 else [{}])
    )
    plan = settings.plan.model_copy(update={"benefits": benefits})
    groups = ("tier",) * (tiers > 1)
    setting = Setting(SNAPSHOT, plan, settings.conventions, settings.valuation, groups)
    return setting, assumed_by(CITY, settings, settings.assumptions)


def _in_tiers(path: Path, tiers: int) -> dict[str, float]:
    """Values 25,000 of the members, with their cash flows and on ten more bases."""
    setting, current = _city(tiers)
    every = sum(MEMBERS.values()) // 25_000
    census = pl.scan_parquet(path).filter(pl.col("row") % every == 0).collect(engine="streaming")
    census = census.with_columns(tier=(pl.int_range(pl.len()) % tiers).cast(pl.String))
    start = time.perf_counter()
    valuer = Valuer(census, setting, current, lasting=True)
    if valuer.by_member(current).height != census.height:
        raise RuntimeError("Some members were not valued.")
    valuer.flows(current)
    for assumed in _scenarios(current):
        valuer.totals(assumed)
    return {"seconds": time.perf_counter() - start, "peak": _peak()}


def _measure(path: Path) -> dict[str, float]:
    setting, current = _city()
    start, used = time.perf_counter(), time.process_time()
    valuer = Valuer(pl.read_parquet(path), setting, current, lasting=True)
    valued = valuer.by_member(current).height
    one, used, peak = time.perf_counter() - start, time.process_time() - used, _peak()
    if valued != sum(MEMBERS.values()):
        raise RuntimeError(f"Only {valued:,} members were valued.")
    start = time.perf_counter()
    for assumed in _scenarios(current):
        valuer.totals(assumed)
    return {"one": one, "used": used, "peak": peak, "ten": time.perf_counter() - start}


def _in_a_process(*arguments: str) -> dict[str, float]:
    command = [sys.executable, "-m", "benchmarks.valuation", str(_census()), *arguments]
    return json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1]))


def run() -> list[tuple[str, str, str]]:
    found = _in_a_process()
    one, ten = found["one"], found["ten"]
    return [
        (
            "Value 500,000 actives and 700,000 payees, member by member",
            f"{one:.1f} s ({found['used']:.1f} s of processor time)",
            "5 s",
        ),
        ("Its peak memory", f"{found['peak']:.2f} GB", "1.5 GB"),
        ("Ten more bases", f"{ten:.1f} s, {ten / one:.1f} times one", "far less than 10 times"),
        *(
            (
                f"25,000 members under {tiers} benefits, on 11 bases",
                "{peak:.2f} GB, {seconds:.1f} s".format(**_in_a_process(str(tiers))),
                "memory does not grow",
            )
            for tiers in (1, 4, 16, 64)
        ),
    ]


if __name__ == "__main__":
    if sys.argv[2:]:
        print(json.dumps(_in_tiers(Path(sys.argv[1]), int(sys.argv[2]))))
    elif sys.argv[1:]:
        print(json.dumps(_measure(Path(sys.argv[1]))))
    else:
        print(*(" | ".join(row) for row in run()), sep="\n")
