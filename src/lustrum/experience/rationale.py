"""Says in plain sentences what was seen, how credible it is, and what changed."""

from collections.abc import Sequence

from lustrum.errors import counted
from lustrum.experience.backtest import Score
from lustrum.experience.model import Group, Model, Recommending
from lustrum.experience.ratios import Measuring, RatioRow
from lustrum.experience.simplest import describe_change
from lustrum.study.assumptions import Adjustment
from lustrum.study.subjects import Subject
from lustrum.tables.basis import Basis, Rule
from lustrum.tables.grid import FLAT
from lustrum.tables.wording import plain_name, table_words, weight_words, whom

_MOST_SPELT_OUT = 3


def value_text(value: float | None, subject: Subject) -> str:
    if value is None:
        return "–"
    if subject.unit == "years":
        return f"{value:.2f} years"
    return f"{value:.3%}" if 0 < abs(value) < 0.001 else f"{value:.2%}"


def _as_given(value: float, subject: Subject, percent: str = "%") -> str:
    """A figure from the study file, with no digits added."""
    if subject.unit == "years":
        return f"{value:g} year{'s' * (value != 1)}"
    return f"{value * 100:g}{percent}"


def _change_text(change: Adjustment, subject: Subject) -> str:
    if change.set is not None:
        text = f"set to {_as_given(change.set, subject)}"
    elif change.add is not None:
        size = _as_given(abs(change.add), subject, " percentage points")
        text = f"{'less' if change.add < 0 else 'plus'} {size}"
    else:
        text = f"× {change.multiply:g}"
    who = f" for {whom(change.where)}" if change.where else ""
    return text + who.replace(" for members in ", " in ")


def _rule_text(rule: Rule, subject: Subject) -> str:
    text = table_words(rule.grid.name)
    if text == FLAT:
        text = f"a flat {_as_given(rule.grid.rates.item(), subject)}"
    if rule.multiplier != 1:
        text += f" × {rule.multiplier:g}"
    if len(rule.adjust) > _MOST_SPELT_OUT:
        text += f" (with {counted(len(rule.adjust), 'adjustment')})"
    elif rule.adjust:
        text += f" ({', then '.join(_change_text(change, subject) for change in rule.adjust)})"
    if ahead := rule.projection:
        scaled = f" × {ahead.multiplier:g}" if ahead.multiplier != 1 else ""
        until = f" to {ahead.to_year}, and no further," if ahead.to_year else ""
        text += (
            f", improved from {ahead.base_year:g}{until} by "
            f"{table_words(ahead.scale.name, 'a scale of its own')}{scaled}"
        )
    return text


def basis_text(basis: Basis, subject: Subject) -> str:
    from_files = [rule for rule in basis.rules if table_words(rule.grid.name, "") == ""]
    alike = len({_rule_text(rule, subject) for rule in basis.rules}) == 1
    # The list would say less than the tables do.
    if len(from_files) > 1 and (len(basis.rules) > 2 or alike):
        scales = {
            table_words(r.projection.scale.name, "their own scale")
            for r in from_files
            if r.projection
        }
        return "the plan's own tables" + f", improved by {' or '.join(sorted(scales))}" * bool(
            scales
        )
    return "; ".join(
        (f"{plain_name(rule.type)}: " if rule.type else "")
        + _rule_text(rule, subject)
        + (f" for {whom(rule.where)}" if rule.where else "")
        + " otherwise"
        * (not rule.where and any(r.where for r in basis.rules if r.type == rule.type))
        for rule in basis.rules
    )


def what_was_seen(total: RatioRow, measuring: Measuring) -> list[str]:
    subject = measuring.subject
    weight = weight_words(measuring.weight, average=subject.kind == "mean")
    how = " and ".join([weight] * bool(measuring.prefix) + ["year"] * bool(measuring.year_weights))
    if measuring.net_of:
        seen = (
            f"Over {total['exposure']:,.0f} {subject.events}, the average"
            f"{f', weighted by {how},' if how else ''} was "
            f"{value_text(total['unadjusted_rate'], subject)}. "
            f"Adjusted, {measuring.net_of}, it was {value_text(total['observed_rate'], subject)}, "
            "against "
            f"{value_text(total['current_rate'], subject)} assumed"
        )
    elif subject.kind == "mean":
        seen = (
            f"Over {total['exposure']:,.0f} {subject.events}, the average"
            f"{f', weighted by {how},' if how else ''} was "
            f"{value_text(total['observed_rate'], subject)}, against "
            f"{value_text(total['current_rate'], subject)} assumed"
        )
    else:
        among = "years of exposure" if subject.kind == "decrement" else "members"
        seen = (
            f"Among {total['exposure']:,.0f} {among}, {subject.events} numbered "
            f"{total['actual']:,.0f}"
        )
        if how:
            digits = 0 if measuring.prefix else 1
            seen += f". Weighted by {how}, they came to {total['weighted_actual']:,.{digits}f}"
        expected = total["weighted_expected"] * (1 + 1e-15)  # a half rounds up, as in the tables
        seen += f", against {expected:,.{0 if measuring.prefix else 1}f} expected"
    if total["ratio"] is None or total["low"] is None or total["high"] is None:
        return [f"{seen}."]
    verdict = "within what chance explains"
    if not total["low"] <= 1 <= total["high"]:
        verdict = f"{'above' if total['ratio'] > 1 else 'below'} 100% by more than chance explains"
    sentences = [
        f"{seen}.",
        f"That is an A/E of {total['ratio']:.1%} (95% interval {total['low']:.1%} to "
        f"{total['high']:.1%}), which is {verdict}.",
    ]
    if total["weighted_unexposed"]:
        state = "not eligible" if subject.eligible else "eligible"
        sentences.append(
            f"Without the {subject.events} of members who were {state} to retire, which have no "
            f"exposure and are left out of the fit, A/E is {total['ratio_exposed']:.1%}."
        )
    return sentences


def _how_credible(group: Group, settings: Recommending, *, fit: bool = True) -> str:
    weighing, subject = group.weighing, settings.measuring.subject
    lead = f"For {whom(group.where)}, credibility" if group.where else "Credibility"
    text = f"{lead} is {weighing.credibility:.0%}"
    if weighing.standard is not None:
        text += (
            f" ({weighing.events:,.0f} of the {weighing.standard:,.0f} {subject.events} needed in "
            "full)"
        )
        if weighing.raised_from is not None:
            text = (
                f"{lead} is {weighing.credibility:.0%}, as the experience clearly rejects the "
                f"current rates (limited fluctuation gives {weighing.raised_from:.0%}, on "
                f"{weighing.events:,.0f} of {weighing.standard:,.0f} {subject.events})"
            )
        elif weighing.credibility == 1:
            text = (
                f"{lead} is full ({weighing.events:,.0f} {subject.events}, where "
                f"{weighing.standard:,.0f} suffice)"
            )
    elif weighing.collective is not None:
        text += f" by Bühlmann-Straub, against a collective A/E of {weighing.collective:.1%}"
    if fit and settings.fitted and group.graduated.fits:
        text += (
            f", and the graduation is {'; '.join(fit.description for fit in group.graduated.fits)}"
        )
    return f"{text}."


def _judgment(model: Model) -> list[str]:
    settings, judgment = model.settings, model.settings.judgment
    subject = settings.measuring.subject
    start, rest = basis_text(settings.start, subject), "the current rates"
    if settings.references:
        others = " for the rest" * (len(settings.references) > 1)
        ratios = " and ".join(
            f"{ratio:.1%}{f' for {whom(where)}' if where else others}"
            for where, ratio in settings.references
        )
        rest = f"the reference population, whose ratio to the current rates is {ratios}"
    elif settings.credibility.method == "buhlmann_straub" and judgment.move is None:
        rest = "the collective experience"
    if judgment.own_clauses():
        steps = [f"The actuary chose the rates: {start}."]
    elif judgment.keep:
        steps = ["The actuary kept the current rates."]
    elif judgment.multiply is not None:
        steps = [f"The actuary multiplied the current rates by {judgment.multiply:g}."]
    elif model.kept:
        steps = ["The experience gives no grounds for a change that forecasts well."]
    elif judgment.move is not None:
        steps = [
            (
                f"The actuary gave the graduated rates a weight of {judgment.move:.0%}, and the "
                f"rest to {rest}."
            )
        ]
    elif not any(group.graduated.fits for group in model.groups):
        steps = ["Nothing could be graduated, so the current rates stand in for the plan's own."]
    elif model.change and settings.credibility.adapts and not settings.references:
        steps = []
    elif all(group.weighing.credibility == 1 for group in model.groups):
        steps = ["The graduated rates get all the weight."]
    else:
        steps = [
            f"The graduated rates are weighted by their credibility, and the rest goes to {rest}."
        ]
    if not judgment.own_clauses() and judgment.given("improvement", "base_year"):
        steps.append(f"The starting point has new improvement: {start}.")
    if judgment.aim:
        steps.append(
            f"The rates were multiplied by {model.aim:.3f}, to aim at an A/E of {judgment.aim:.0%}."
        )
    if settings.tapers and not model.kept:
        steps.append("Where there is little exposure, the rates stay near the current ones.")
    if judgment.round and not model.kept:
        steps.append(f"They were rounded to multiples of {_as_given(judgment.round, subject)}.")
    steps += [
        (f"The rate for {whom(override.where)} was set to {value_text(override.rate, subject)}.")
        for override in judgment.override or ()
    ]
    if judgment.reason:
        steps.append(f"The actuary's reason: {judgment.reason.rstrip('.')}.")
    elif judgment.model_fields_set - {"round"}:
        steps.append("No reason is on record for this judgment.")
    return steps


def what_changed(total: RatioRow, subject: Subject) -> list[str]:
    rates = [value_text(total[key], subject) for key in ("current_rate", "recommended_rate")]
    text = f"The average {'assumption' if subject.kind == 'mean' else 'rate'} "
    text += (
        f"stays at {rates[0]}" if rates[0] == rates[1] else f"moves from {rates[0]} to {rates[1]}"
    )
    if total["ratio_recommended"] is not None:
        text += f", and A/E on the recommended basis is {total['ratio_recommended']:.1%}"
    return [f"{text}."]


def _backtest(rows: Sequence[Score], settings: Recommending) -> list[str]:
    if not rows:
        return ["There are too few years, or too few events, for a backtest."]
    if all(abs(row["deviance_recommended"] - row["deviance_current"]) < 1e-9 for row in rows):
        return ["In the years studied, the two bases expect the same."]
    wins = sum(row["deviance_recommended"] < row["deviance_current"] - 1e-9 for row in rows)
    lead = (
        "Refitted with each year held out"
        if settings.fitted or settings.judgment.aim
        else "Scored by year"
    )
    return [
        f"{lead}, it did better than the current rates in {wins} of {counted(len(rows), 'year')}."
    ]


def rationale(model: Model, total: RatioRow, backtest: Sequence[Score]) -> list[str]:
    """Explains a recommendation in three paragraphs: what was seen, how credible it is, and what
    was decided."""
    settings = model.settings
    free = [
        group
        for group in model.groups
        if group.graduated.sample["a"].any() or group.graduated.sample["base"].any()
    ]
    credible = [_how_credible(group, settings) for group in free]
    if len(credible) > 8:
        weights = [group.weighing.credibility for group in model.groups]
        credible = [
            (
                f"Over {len(weights)} groups, credibility runs from {min(weights):.0%} to "
                f"{max(weights):.0%}."
            )
        ]
    if model.kept or (not settings.fitted and settings.on_evidence):
        credible = []
    elif model.change and settings.credibility.adapts and settings.judgment.move is None:
        simplest = describe_change(model.change, settings.measuring)
        credible = [
            f"The simplest change that the evidence supports is {simplest}.",
            f"The level has a credibility of {model.change.credibility:.0%}.",
        ]
    elif model.change:
        credible = [f"The graduation is {describe_change(model.change, settings.measuring)}."]
        credible += [_how_credible(group, settings, fit=False) for group in free[:8]] * (
            settings.judgment.move is None
        )
    decided = [*_judgment(model), *what_changed(total, settings.measuring.subject)]
    tested = (
        []
        if settings.judgment.keep or (model.kept and not backtest)
        else _backtest(backtest, settings)
    )
    paragraphs = what_was_seen(total, settings.measuring), credible, [*decided, *tested]
    return [" ".join(sentences) for sentences in paragraphs if sentences]
