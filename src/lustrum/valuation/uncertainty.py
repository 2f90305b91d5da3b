"""How sure the recommended cost is, given the sampling error in each assumption's rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypedDict

import numpy as np
import polars as pl

from lustrum.dictionary.tables import TABLES
from lustrum.experience.sampling import Direction
from lustrum.lake.store import write_frame
from lustrum.study.subjects import SUBJECTS
from lustrum.tables.basis import Basis, Rule, whole
from lustrum.tables.grid import Floats
from lustrum.valuation.basis import Assumed
from lustrum.valuation.pricing import Changes, Measures, Policy, Pricing, Valuing

_DRAWS, _SEED = 20_000, 0
_TAILS = (0.05, 0.95)
# An assumption matters if its own range reaches this far either way.
_OF_LIABILITY, _OF_CONTRIBUTION = 0.001, 0.005


class RangeRow(TypedDict):
    """A row of the `uncertainty` table."""

    assumption: str
    accrued_liability_low: float
    accrued_liability_high: float
    contribution_low: float | None
    contribution_high: float | None
    contribution_rate_low: float | None
    contribution_rate_high: float | None
    share: float | None
    contribution_share: float | None
    matters: bool | None


class UncertaintySummary(TypedDict):
    recommended: Measures
    rows: list[RangeRow]  # all the assumptions together, then each by its share


@dataclass(frozen=True)
class _Moved(Rule):
    direction: Direction = field(kw_only=True)
    step: float = field(kw_only=True)
    of_kind: str = field(kw_only=True)

    def rates(self, cells: pl.DataFrame, *, dated: bool) -> Floats:
        rates, direction = super().rates(cells, dated=dated), self.direction
        along = (
            slope
            * whole(cells, axis).clip(
                min(direction["ranges"][axis]), max(direction["ranges"][axis])
            )
            for axis, slope in direction["slopes"].items()
        )
        move = self.step * sum(along, np.full(cells.height, float(direction["constant"])))
        if self.of_kind == "mean":
            return np.asarray(rates + move)
        forced = (rates >= 1) & (self.of_kind == "decrement")  # a rule of the plan, and no estimate
        return np.where(forced, rates, rates * np.exp(move))


def _moved(basis: Basis, direction: Direction, step: float) -> Basis:
    kind = SUBJECTS[basis.name].kind
    rules = (
        _Moved(**vars(rule), direction=direction, step=step, of_kind=kind) for rule in basis.rules
    )
    return replace(basis, rules=tuple(rules))


def _figures(measures: Measures) -> Floats:
    return np.array([measures["accrued_liability"], measures["contribution"] or 0])


def _reach(errors: Floats) -> Floats:
    """How far each figure's range goes either way. `errors` are by figure and draw, and each has an
    even chance of either sign."""
    return np.asarray(np.quantile(np.abs(errors), _TAILS[1] - _TAILS[0], axis=1))


def _row(name: str, reach: Floats, recommended: Measures, squares: Floats) -> RangeRow:
    """`squares` are the sums of every assumption's squared reach."""
    centre, paid = _figures(recommended), recommended["contribution"] is not None
    low, high = centre - reach, centre + reach
    low[1], rate = max(low[1], 0), recommended["contribution_rate"]
    per_dollar = rate / centre[1] if rate else None
    shares = [
        float(own / every) if every else None for own, every in zip(reach**2, squares, strict=True)
    ]
    return {
        "assumption": name,
        "accrued_liability_low": float(low[0]),
        "accrued_liability_high": float(high[0]),
        "contribution_low": float(low[1]) if paid else None,
        "contribution_high": float(high[1]) if paid else None,
        "contribution_rate_low": per_dollar and float(low[1] * per_dollar),
        "contribution_rate_high": per_dollar and float(high[1] * per_dollar),
        "share": shares[0],
        "contribution_share": shares[1],
        "matters": bool((reach > np.abs(centre) * (_OF_LIABILITY, _OF_CONTRIBUTION)).any()),
    }


def cost_ranges(
    pricing: Pricing, assumed: Assumed, errors: Mapping[str, Sequence[Direction]]
) -> UncertaintySummary:
    """The range of the cost for each assumption, and for all together. Each way of being wrong is
    valued once, and the cost is taken as linear in it."""
    recommended, drawn = pricing.measures(assumed), {}
    for name, directions in errors.items():
        random, draws = np.random.default_rng([_SEED, *name.encode()]), np.zeros((2, _DRAWS))
        for direction in directions:
            # Downward, so that shares which add up to 1 still can.
            step = -min(float(np.median(direction["deviations"])), 0.05)
            moved = assumed.with_all(
                Assumed({name: _moved(assumed.rates[name], direction, step)}, {})
            )
            slopes = (_figures(pricing.measures(moved)) - _figures(recommended)) / step
            sizes = random.choice(direction["deviations"], _DRAWS) * (
                random.random(_DRAWS) < direction["chance"]
            )
            draws += np.outer(slopes, sizes * random.standard_normal(_DRAWS))
        if (
            np.abs(draws[0]).max() > 1e-9 * abs(recommended["accrued_liability"])
            or np.abs(draws[1]).max() > 0.5
        ):
            drawn[name] = draws
    if not drawn:
        return {"recommended": recommended, "rows": []}
    reaches = {name: _reach(draws) for name, draws in drawn.items()}
    squares = np.sum(np.square(list(reaches.values())), axis=0)
    rows = sorted(
        (_row(name, reach, recommended, squares) for name, reach in reaches.items()),
        key=lambda row: -(row["share"] or 0),
    )
    whole_row = _row("all", _reach(np.sum(list(drawn.values()), axis=0)), recommended, squares)
    whole_row |= {"share": None, "contribution_share": None, "matters": None}
    return {"recommended": recommended, "rows": [whole_row, *rows]}


def write_uncertainty(
    out: Path, valuing: Valuing, changes: Changes, policy: Policy
) -> UncertaintySummary:
    errors = {name: recommended.sampling for name, recommended in changes.rates.items()}
    summary = cost_ranges(Pricing(valuing, policy), changes.on(valuing.current), errors)
    rows = [pl.DataFrame(summary["rows"], infer_schema_length=None)] if summary["rows"] else []
    write_frame(TABLES["uncertainty"].shape(rows), out / "uncertainty.parquet")
    return summary
