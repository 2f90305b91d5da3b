"""What an actuary tries, and the keys of the study file that say the same."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from lustrum.economics.consistency import TOPICS
from lustrum.errors import refuse
from lustrum.loading.study import Study
from lustrum.study.derived import name_of
from lustrum.study.document import as_plain
from lustrum.study.studies import Recommend

# How the rates are set. `own` is a table of the actuary's, which only the study file can give.
Way = Literal["evidence", "keep", "multiply", "move", "own"]
Cells = tuple[tuple[str, tuple[str, ...]], ...]  # a `where`
TOPIC_OF = {assumption: topic for topic, (assumption, _) in TOPICS.items()}
_KEPT_WHEN_FITTED = ("round", "improvement", "base_year")


@dataclass(frozen=True)
class Judgment:
    """The choices in one study that can be tried."""

    way: Way = "evidence"
    amount: float | None = None  # the multiple, or the share of the way
    smoothing: tuple[float, ...] = ()
    leave_out: frozenset[int] = frozenset()
    overrides: tuple[tuple[Cells, float], ...] = ()


Choices = Mapping[str, Any]  # some of a judgment's fields


def differences(was: Judgment, now: Judgment) -> dict[str, Any]:
    """Gives the fields of `now` that are not as they were. A way goes with its amount."""
    changed = {name: value for name, value in vars(now).items() if value != vars(was)[name]}
    together = {"way": now.way, "amount": now.amount}
    return changed | (together if changed.keys() & together.keys() else {})


@dataclass(frozen=True)
class Trial:
    """The choices and rates that are being tried. It holds only what differs from the study file,
    so that other changes to the file stay."""

    choices: Mapping[str, Choices] = field(default_factory=dict)  # by study
    rates: Mapping[str, float] = field(default_factory=dict)  # by economic assumption

    @property
    def names(self) -> list[str]:
        return [*self.choices, *self.rates]

    def judgment(self, study: Study, name: str) -> Judgment:
        return replace(judgment_of(study, name), **self.choices.get(name, {}))

    def less_what_is_written(self, study: Study) -> "Trial":
        choices = {
            name: differences(judgment_of(study, name), self.judgment(study, name))
            for name in self.choices
            if name in study.studied
        }
        return Trial(
            {name: changed for name, changed in choices.items() if changed},
            {
                name: rate
                for name, rate in self.rates.items()
                if name in study.chosen and rate != study.chosen[name].ultimate
            },
        )


def movable_rates(study: Study) -> list[str]:
    """Lists the economic assumptions for which a rate can be recommended."""
    plans = study.settings.plan.benefits or ()
    follows_prices = any(benefit.cola and benefit.cola.share is not None for benefit in plans)
    names = ("interest", "inflation", "wage_growth", *["cola"] * follows_prices)
    return [name for name in names if name in study.chosen]


def judgment_of(study: Study, name: str) -> Judgment:
    """Reads one study's choices as the study file has them."""
    settings = study.studied[name].settings
    recommend = settings.recommend or Recommend()
    way: Way = "own" if recommend.own_clauses() else "keep" if recommend.keep else "evidence"
    way = (
        "multiply"
        if recommend.multiply is not None
        else "move"
        if recommend.move is not None
        else way
    )
    as_written = name_of if study.settings.format >= 2 else str
    return Judgment(
        way,
        recommend.move if recommend.multiply is None else recommend.multiply,
        next((how.smoothing for how in settings.graduate if how.smoothing), ()),
        frozenset(y for y in study.plan_years if settings.year_weights.get(y) == 0),
        tuple(
            (
                tuple((as_written(key), values) for key, values in override.where.items()),
                override.rate,
            )
            for override in recommend.override or ()
        ),
    )


def number_text(value: float) -> str:
    return f"{value:.12g}"


def where_of(cells: Cells) -> dict[str, object]:
    return {key: values[0] if len(values) == 1 else list(values) for key, values in cells}


def _section(parent: dict[str, Any], key: str, short_for: str = "") -> dict[str, Any]:
    """Gives the keys under a key, first writing it out in full if it was absent or was given the
    short way."""
    if not isinstance(value := parent.get(key), dict):
        parent[key] = {} if value is None else {short_for: value}
    section: dict[str, Any] = parent[key]
    return section


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _entry(document: dict[str, Any], study: Study, name: str) -> dict[str, Any]:
    """Gives a study's settings in the document. A type that had none starts from those that it took
    from the whole."""
    studies, studied = _section(document, "studies"), study.studied[name]
    if studied.type and studies.get(name) is None:
        studies[name] = entry = as_plain(studies.get(studied.subject.name) or {})
        if entry.get("recommend") is not None:
            recommend = _section(entry, "recommend", "clauses")
            recommend.pop("type", None)
            if clauses := _listed(recommend.get("clauses")):
                recommend["clauses"] = [c for c in clauses if c.pop("type", None) == studied.type]
    return _section(studies, name)


def _set_way(entry: dict[str, Any], was: Judgment, now: Judgment) -> None:
    recommend, fitted = _section(entry, "recommend", "clauses"), now.way in ("evidence", "move")
    if now.way != was.way:
        stay = {"override", *(_KEPT_WHEN_FITTED if fitted and was.way != "own" else ())}
        for key in recommend.keys() - stay:
            del recommend[key]
    if now.way != "move":
        recommend.pop("aim", None)  # it would undo any multiple
    if now.way == "keep":
        recommend["keep"] = "true"
    elif now.amount is not None:
        recommend[now.way] = number_text(now.amount)
    credibility = entry.get("credibility")
    if isinstance(credibility, dict) and (not fitted or now.amount == 1):
        credibility.pop("reference", None)  # it would have no weight, and so be refused


def _set_smoothing(entry: dict[str, Any], name: str, smoothing: tuple[float, ...]) -> None:
    ways = [w if isinstance(w, dict) else {"method": w} for w in _listed(entry.get("graduate"))]
    ways = ways or [{}]
    smooth = [w for w in ways if w.get("method", "best") in ("best", "whittaker_henderson")]
    if not smooth:
        cause = f"{name} is graduated by `{ways[0]['method']}`, which has no smoothing."
        raise refuse("smoothing", cause, "leave it blank, or change `graduate` in the study file.")
    values = list(map(number_text, smoothing))
    for way in smooth:
        way.pop("smoothing", None)
        way |= {"smoothing": values[0] if len(values) == 1 else values} if values else {}
    entry["graduate"] = ways if isinstance(entry.get("graduate"), list) else ways[0]


def _set_overrides(recommend: dict[str, Any], was: Judgment, now: Judgment) -> None:
    written = dict(zip(was.overrides, _listed(recommend.get("override")), strict=True))
    overrides = [
        written.get((cells, rate)) or {"where": where_of(cells), "rate": number_text(rate)}
        for cells, rate in now.overrides
    ]
    alone = len(overrides) == 1 and not isinstance(recommend.get("override"), list)
    recommend["override"] = overrides[0] if alone else overrides


def _judge(entry: dict[str, Any], name: str, was: Judgment, now: Judgment, reason: str) -> None:
    if (now.way, now.amount) != (was.way, was.amount):
        _set_way(entry, was, now)
    if now.smoothing != was.smoothing:
        _set_smoothing(entry, name, now.smoothing)
    if now.leave_out != was.leave_out:
        weights = _section(entry, "year_weights")
        for year in sorted(now.leave_out ^ was.leave_out):
            weights.pop(str(year), None)
            weights |= {str(year): "0"} if year in now.leave_out else {}
    recommend = _section(entry, "recommend", "clauses")
    if now.overrides != was.overrides:
        _set_overrides(recommend, was, now)
    recommend["reason"] = reason  # the old one was for another judgment
    for parent, keys in (
        (recommend, ("override", "reason")),
        (entry, ("graduate", "year_weights", "credibility", "recommend")),
    ):
        for key in keys:
            if not parent.get(key, True):
                del parent[key]


def with_trial(
    written: Mapping[str, object], study: Study, trial: Trial, reasons: Mapping[str, str]
) -> dict[str, Any]:
    """Gives the study file's values, with the trial as its recommendation."""
    document: dict[str, Any] = as_plain(written)
    for name in trial.choices:
        entry, judgment = _entry(document, study, name), trial.judgment(study, name)
        _judge(entry, name, judgment_of(study, name), judgment, reasons.get(name, ""))
    for name, rate in trial.rates.items():
        topic, path = _section(_section(document, "economics"), TOPIC_OF[name]), study.chosen[name]
        if isinstance(topic.get("recommend"), dict):
            topic["recommend"]["ultimate"] = number_text(rate)
        else:
            years = {
                str(year): number_text(select_rate)
                for year, select_rate in path.calendar_years.items()
            }
            with_years = {"ultimate": number_text(rate), "calendar_years": years}
            topic["recommend"] = with_years if years else with_years["ultimate"]
        topic.pop("reason", None)
        topic |= {"reason": reasons[name]} if name in reasons else {}
    return document


def with_weight(
    written: Mapping[str, object], study: Study, name: str, weight: str
) -> dict[str, Any]:
    document: dict[str, Any] = as_plain(written)
    _entry(document, study, name)["weight"] = weight
    return document


def require_usable(study: Study, name: str, judgment: Judgment) -> None:
    """Refuses a choice that would do nothing, or nothing that can be seen."""
    studied, written = study.studied[name], judgment_of(study, name)
    if studied.types:
        names = ", ".join(part.name for part in studied.types)
        raise refuse("way", f"{name} is the sum of its types.", f"try one of them: {names}.")
    if judgment.way == "own" and written.way != "own":
        raise refuse("way", "the study file has no table of your own.", "choose another way.")
    if judgment.smoothing != written.smoothing and judgment.way not in ("evidence", "move"):
        fix = "follow the experience, or move part of the way to it."
        raise refuse("smoothing", "only rates that are fitted are smoothed.", fix)
    if unknown := judgment.leave_out - set(study.plan_years):
        fix = f"give years from {study.plan_years[0]} to {study.plan_years[-1]}."
        raise refuse("leave_out", f"{min(unknown)} is not a plan year of the study.", fix)
    if judgment.leave_out >= set(study.plan_years):
        raise refuse("leave_out", "no year would be left.", "keep at least one.")
