"""What `lustrum run --json` prints. Programs read it: add keys, and never change one."""

from collections.abc import Mapping
from typing import Any

from lustrum.errors import LustrumError, QualityError
from lustrum.workflow import Workflow

_CENSUS = ("rows_read", "accepted", "set_aside", "unresolved")
_STUDY = (
    "study",
    "weight",
    "exposure",
    "actual",
    "unexposed",
    "expected",
    "ratio",
    "low",
    "high",
    "current_rate",
    "recommended_rate",
)
_ECONOMIC = ("assumption", "current", "recommended")
_COST = ("accrued_liability", "normal_cost", "funded_ratio", "contribution", "contribution_rate")


def _picked(row: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: row[key] for key in keys}


def done(workflow: Workflow, headline: Mapping[str, Any], *, recomputed: bool) -> dict[str, Any]:
    valuation = None
    if impact := headline["impact"]:
        valuation = {
            **{basis: _picked(impact[basis], _COST) for basis in ("current", "recommended")},
            **_picked(headline, ("not_valued", "caveats")),
        }
    return {
        "status": "done",
        "recomputed": recomputed,
        "lake": str(workflow.lake.root),
        **_picked(headline, ("name", "simulated")),
        "snapshots": [workflow.period(year).last_day.isoformat() for year in workflow.study.years],
        "census": _picked(headline["census"], _CENSUS),
        "studies": [_picked(row, _STUDY) for row in headline["studies"]],
        "economics": [_picked(row, _ECONOMIC) for row in headline["economics"]],
        "valuation": valuation,
        **_picked(headline, ("warnings", "skipped")),
    }


def failed(error: LustrumError) -> dict[str, Any]:
    return {
        "status": "stopped" if isinstance(error, QualityError) else "refused",
        "problems": [_picked(vars(each), ("place", "cause", "fix")) for each in error.problems],
    }
