"""The figures that a board compares, on any basis."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import polars as pl

from lustrum.errors import refuse
from lustrum.experience.recommend import Recommended
from lustrum.formulas.vocabulary import Vocabulary
from lustrum.funding.assets import Fund
from lustrum.funding.contribution import Contribution, Results, Source, Stages, Year, contribution
from lustrum.lake.steps import StepFile
from lustrum.study.funding import Funding, Valuation
from lustrum.study.plan import Plan
from lustrum.study.values import RatePath
from lustrum.valuation.basis import PAST, Assumed, Setting
from lustrum.valuation.coverage import WITH_A_CLAIM
from lustrum.valuation.valuer import Valuer, total


class Measures(TypedDict):
    """Levels, or changes in them. The last three need assets, and every group valued."""

    accrued_liability: float
    normal_cost: float
    funded_ratio: float | None
    contribution: float | None
    contribution_rate: float | None


@dataclass(frozen=True)
class Valuing:
    """A census and its current basis. Steps in one process share the work done on its members."""

    census: StepFile
    setting: Setting
    current: Assumed

    @cached_property
    def valuer(self) -> Valuer:
        return Valuer(self.members(), self.setting, self.current, lasting=True)

    def members(self) -> pl.DataFrame:
        """Reads the members who have a claim. They are filtered as they are read, so that a large
        census is not held twice."""
        rows = self.census.scan().filter(WITH_A_CLAIM)
        return rows.collect(engine="streaming")


@dataclass(frozen=True)
class Changes:
    rates: Mapping[str, Recommended]
    economics: Mapping[str, RatePath]

    @cached_property
    def assumed(self) -> Assumed:
        return Assumed(
            {
                name: recommended.basis()
                for name, recommended in self.rates.items()
                if recommended.changed
            },
            self.economics,
        )

    def names(self, current: Assumed) -> list[str]:
        moved = [
            n for n, path in self.economics.items() if repr(path) != repr(current.economics.get(n))
        ]
        return [*self.assumed.rates, *moved]

    def on(self, current: Assumed) -> Assumed:
        return current.with_all(self.assumed)


@dataclass(frozen=True)
class Amendment:
    plan: Plan
    changes: Assumed  # only the assumptions that differ
    basis: str
    vocabulary: Vocabulary
    future_only: bool
    valuation: Valuation | None = None
    policy: "Policy | None" = None
    source: Source = "amendment"  # of its layer

    @property
    def of_method(self) -> bool:
        """Whether it changes nothing that is paid or assumed."""
        return self.source in ("method", "gain_loss")


@dataclass(frozen=True)
class Policy:
    """What a contribution depends on, beyond the liabilities."""

    funding: Funding
    funds: tuple[Fund, ...] = ()
    # Today's members on the last valuation's terms, each with what has changed next.
    since: tuple[tuple[Valuing, Source], ...] = ()

    @property
    def market(self) -> float:
        return sum(fund.market for fund in self.funds)

    @property
    def assets(self) -> float:
        return sum(fund.value for fund in self.funds)


def year_of(setting: Setting, assumed: Assumed, time: int = 0) -> Year:
    """The terms of the year that begins at `time`, for its contribution. Expenses grow with wages,
    or failing those with prices."""
    path = assumed.economics.get("wage_growth") or assumed.economics.get("inflation")
    return Year(
        setting.yearly(assumed.interest(in_payment=False))[PAST + time :],
        setting.valuation.method == "aggregate",
        float(setting.pay_discount(assumed, time)),
        float(setting.index(path)[time]) if path else 1,
    )


def measured(results: Results, paid: Contribution | None) -> Measures:
    return {
        "accrued_liability": results["accrued_liability"],
        "normal_cost": results["normal_cost"],
        "funded_ratio": paid.funded_ratio if paid else None,
        "contribution": float(paid.employer) if paid and paid.applies else None,
        "contribution_rate": paid.employer_rate if paid else None,
    }


class Pricing:
    def __init__(self, valuing: Valuing, policy: Policy) -> None:
        self.valuing, self.policy = valuing, policy
        self.funded = bool(policy.funds) and valuing.valuer.whole
        self.opening = total(valuing.valuer.totals(valuing.current))["accrued_liability"]

    @cached_property
    def path(self) -> list[tuple[Source, Valuing]]:
        """The valuations from the last one's terms to the current basis, each with what led to
        it."""
        path: list[tuple[Source, Valuing]] = []
        source: Source = "gain_loss"
        for valuing, changed in self.policy.since:
            if valuing.valuer.not_valued.height != self.valuing.valuer.not_valued.height:
                cause = "it does not value the same members as the current basis."
                raise refuse("study.yaml, last_valuation", cause, "give both what they need.")
            path.append((source, valuing))
            source = changed
        return [*path, (source, self.valuing)]

    @cached_property
    def stages(self) -> Stages:
        return [
            (
                source,
                total(valuing.valuer.totals(valuing.current))["accrued_liability"]
                - self.policy.assets,
            )
            for source, valuing in self.path
        ]

    def contribution(
        self, results: Results, year: Year, source: Source, earlier: Stages
    ) -> Contribution:
        return contribution(self.policy.funding, results, self.policy.assets, year, source, earlier)

    def paid(self, assumed: Assumed) -> tuple[dict[str, float], Contribution | None]:
        results = total(self.valuing.valuer.totals(assumed))
        if not self.funded:
            return results, None
        year = year_of(self.valuing.setting, assumed)
        return results, self.contribution(results, year, "assumptions", self.stages)

    def measures(self, assumed: Assumed) -> Measures:
        return measured(*self.paid(assumed))


def wage_growth(assumed: Assumed) -> float:
    path = assumed.economics.get("wage_growth")
    return path.ultimate if path else 0


def _minus(after: float | None, before: float | None) -> float | None:
    return None if after is None or before is None else after - before


def less(after: Measures, before: Measures) -> Measures:
    return {
        "accrued_liability": after["accrued_liability"] - before["accrued_liability"],
        "normal_cost": after["normal_cost"] - before["normal_cost"],
        "funded_ratio": _minus(after["funded_ratio"], before["funded_ratio"]),
        "contribution": _minus(after["contribution"], before["contribution"]),
        "contribution_rate": _minus(after["contribution_rate"], before["contribution_rate"]),
    }


def numbers(row: Mapping[str, object]) -> dict[str, float | None]:
    """A row's figures, for a table that picks them by name."""
    return {k: v for k, v in row.items() if v is None or isinstance(v, int | float)}
