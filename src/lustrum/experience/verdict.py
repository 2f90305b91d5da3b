"""A study's end in a few words: keep or change, by how much, and why."""

from typing import Literal, TypedDict

from lustrum.errors import counted
from lustrum.experience.deciding import Decision, Grounds
from lustrum.experience.evidence import FEWEST
from lustrum.experience.model import Model
from lustrum.experience.ratios import RatioRow, cases
from lustrum.experience.simplest import describe_change
from lustrum.study.subjects import Subject

_WAYS = {
    "groups": "between the groups",
    "tilt": "in its slope",
    "curve": "in its shape",
    "shape": "in its shape",
}


class Verdict(TypedDict):
    decision: Literal["keep", "change"]
    change: str | None
    grounds: Grounds | Literal["order", "types"]
    reason: str


def on_average(total: RatioRow, subject: Subject) -> str:
    now, after = total["current_rate"], total["recommended_rate"]
    if now is None or after is None:
        return "new rates"
    if subject.kind != "mean":
        if now and round(after / now, 2) == 1:
            return "new rates, with about the same average"
        return (
            f"{after / now:.0%} of the current rates on average"
            if now
            else f"an average of {after:.2%}"
        )
    unit = (
        f"{abs(after - now):.2f} years"
        if subject.unit == "years"
        else f"{abs(after - now) * 100:.2f} points"
    )
    return f"{unit} {'more' if after >= now else 'less'} than now, on average"


def _left_out(model: Model, total: RatioRow) -> str:
    """In words, the cases with no exposure, or at a rate that is a rule or an override."""
    subject = model.settings.measuring.subject
    rest = cases(total, subject) - (model.evidence.cases if model.evidence else 0)
    return f", without the {rest:,.0f} {subject.events} that could not be tested," * (rest >= 0.5)


def _ratio(model: Model, total: RatioRow) -> str:
    ratio = model.evidence and model.evidence.ratio
    return ("The gap" if ratio is None else f"An A/E of {ratio:.0%}") + _left_out(model, total)


def _against(model: Model, total: RatioRow) -> str:
    if not (evidence := model.evidence) or not evidence.against_current:
        return (
            f"There were {model.settings.measuring.subject.events} where the current rate is zero"
        )
    if evidence.p("level") < 0.05:
        return f"{_ratio(model, total)} is more than chance explains"
    way = min((t for t in evidence.tests if t["way"] != "level"), key=lambda t: t["p"])["way"]
    return f"The experience differs {_WAYS[way]} by more than chance explains"


def _reason(decision: Decision, total: RatioRow) -> str:
    model, scores = decision.model, decision.scores
    wins = sum(score["deviance_recommended"] < score["deviance_current"] - 1e-9 for score in scores)
    tested = f"{wins} of {counted(len(scores), 'year')} held out"
    match decision.grounds:
        case "judgment":
            return (model.settings.judgment.reason or "It is the actuary's judgment").rstrip(".")
        case "always":
            return "The rates follow the experience as far as it is credible"
        case "too few":
            tested = counted(model.evidence.cases if model.evidence else 0, "case")
            return (
                f"A test needs {FEWEST['level']} cases, and{_left_out(model, total)} the "
                f"experience has {tested}"
            )
        case "chance" if not (total["low"] or 0) <= 1 <= (total["high"] or 1):
            return (
                f"{_ratio(model, total)} is beyond what chance explains if taken alone, but among "
                "several tests that is too little to change on"
            )
        case "chance":
            return f"{_ratio(model, total)} is within what chance and unusual years explain"
        case "forecast":
            return (
                f"{_against(model, total)}, but a change forecast no better overall, "
                f"winning {tested}"
            )
    forecast = (
        f"the change forecast better overall, winning {tested}"
        if scores
        else "no year could be held out to test the change on"
    )
    return f"{_against(model, total)}, and {forecast}"


def verdict_of(decision: Decision, total: RatioRow | None, *, changed: bool) -> Verdict:
    model, judgment = decision.model, decision.model.settings.judgment
    if total is None:
        reason = (
            f"{judgment.reason.rstrip('.')}."
            if judgment.reason
            else "There is no experience to study."
        )
        word: Literal["keep", "change"] = "change" if changed else "keep"
        return Verdict(
            decision=word,
            change="the actuary's rates" if changed else None,
            grounds="judgment" if changed else "too few",
            reason=reason,
        )
    measuring, reason = model.settings.measuring, f"{_reason(decision, total)}."
    verdict = Verdict(decision="keep", change=None, grounds=decision.grounds, reason=reason)
    if not changed:
        return verdict
    change = on_average(total, measuring.subject)
    as_fitted = model.settings.credibility.adapts and not decision.floored
    as_fitted &= not judgment.given("round", "override", "improvement", "base_year")
    as_fitted &= all(group.cells["base"].to_numpy().any() for group in model.groups)
    if model.change and decision.grounds == "evidence" and as_fitted:
        change = describe_change(model.change, measuring)
    elif model.kept and decision.floored:
        reason += " The rates are raised only where they would be below those of healthy retirees."
        verdict["grounds"] = "order"
    elif model.kept:
        reason += (
            f" The change is the actuary's{f': {judgment.reason}' if judgment.reason else ''}"
        ).rstrip(".") + "."
        verdict["grounds"] = "judgment"
    return verdict | {"decision": "change", "change": change, "reason": reason}
