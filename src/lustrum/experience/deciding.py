"""Whether a study's rates change: only if the experience is against them, and the change forecasts
better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import polars as pl

from lustrum.experience import shapes
from lustrum.experience.backtest import Score, backtest, deviance
from lustrum.experience.evidence import FEWEST
from lustrum.experience.model import Model, Recommending, aimed, fit_model, with_start
from lustrum.experience.shapes import Healthy, Repairs
from lustrum.experience.support import along, typical_cell
from lustrum.tables.grid import SIZE

Grounds = Literal["judgment", "always", "too few", "chance", "forecast", "evidence"]
_TRACE = 1e-3  # of exposure, so that ages with none give way
_CLEARLY = 9  # of deviance: three standard deviations


@dataclass(frozen=True)
class Decision:
    model: Model
    grounds: Grounds
    scores: Sequence[Score]
    floored: bool = False  # whether the disabled's rates were raised to the healthy's


def _unless_clearly_worse(model: Model, other: Model) -> Model:
    cells = pl.concat(group.graduated.sample.cells for group in model.groups)
    before, after = (deviance(cells, candidate.dated(cells), None) for candidate in (model, other))
    return other if after - before < _CLEARLY else model


def _probes(model: Model) -> pl.DataFrame:
    probes = pl.concat(along(typical_cell(group.cells), "age") for group in model.groups)
    return with_start(probes, model.settings.start)


def propose(cells: pl.DataFrame, settings: Recommending) -> Model:
    """The change that these cells point to, in a sensible shape."""
    model, measuring = fit_model(cells, settings), settings.measuring
    if not (model.change and measuring.subject.mortality and set(measuring.axes) <= {"age"}):
        return model
    probes, groups = _probes(model), [group.where for group in model.groups]
    current, fitted = (
        by_age.reshape(-1, SIZE) for by_age in (probes["base"].to_numpy(), model.weighed(probes))
    )
    rates = fitted = np.minimum(fitted, 1)
    ages = (
        (group.cells["age"].to_numpy().clip(0, SIZE - 1), group.cells["exposure"].to_numpy())
        for group in model.groups
    )
    exposure = np.array([np.bincount(*pair, SIZE) for pair in ages]) + _TRACE
    # Making the rates rise can cross the sexes again, and the other way round.
    in_turn = (shapes.in_order_of_sex, shapes.rising) * 3
    for repair in (shapes.beyond_the_data, *in_turn, shapes.uncrossed):
        repaired = repair(groups, (current, rates), exposure)
        if not np.allclose(repaired, rates, rtol=1e-9, atol=0, equal_nan=True):
            factors = np.divide(
                repaired, fitted, out=np.ones(fitted.shape), where=(fitted > 0) & (repaired > 0)
            )
            model = _unless_clearly_worse(
                model, other := replace(model, repairs=Repairs(groups, factors))
            )
            rates = repaired if model is other else rates
    return aimed(model, cells) if model.repairs else model  # a repair may have moved the total


def _refutes_zeros(model: Model) -> bool:
    """Whether enough events fell where the current rate is zero, and the method would fit one."""
    if model.settings.measuring.subject.kind == "mean":
        return False
    zeros = (group.graduated.sample.cells.filter(base=0) for group in model.groups)
    return (
        sum(float((cells["actual"] - cells["unexposed"]).sum()) for cells in zeros)
        >= FEWEST["level"]
    )


def _on_evidence(cells: pl.DataFrame, model: Model) -> Decision:
    settings, kept = model.settings, replace(model, kept=True)
    enough = bool(model.evidence and model.evidence.tests)
    against = bool(model.evidence and model.evidence.against_current) or _refutes_zeros(model)
    if not against:
        return Decision(kept, "chance" if enough else "too few", [])
    scores = backtest(
        settings.not_overridden(cells), settings, lambda others: propose(others, settings)
    )
    saved = sum(score["deviance_current"] - score["deviance_recommended"] for score in scores)
    return (
        Decision(kept, "forecast", scores)
        if scores and saved <= 0
        else Decision(model, "evidence", scores)
    )


def decide(cells: pl.DataFrame, settings: Recommending, healthy: Healthy | None = None) -> Decision:
    model = propose(cells, settings)
    if not settings.gated:

        def refit(others: pl.DataFrame) -> Model:
            if not (settings.fitted or settings.judgment.aim):
                return model
            return (
                propose(others, settings)
                if settings.on_evidence
                else fit_model(others, settings, like=model)
            )

        judged = (
            not settings.fitted or settings.judgment.given("move", "aim") or settings.references
        )
        return Decision(model, "judgment" if judged else "always", backtest(cells, settings, refit))
    decision = _on_evidence(cells, model)
    if healthy and model.groups:
        model, probes = decision.model, _probes(model)
        above = replace(model, healthy=healthy)
        lifted = not np.array_equal(
            above.recommended(probes), model.recommended(probes), equal_nan=True
        )
        if lifted and _unless_clearly_worse(model, above) is above:
            return replace(decision, model=above, floored=True)
    return decision
