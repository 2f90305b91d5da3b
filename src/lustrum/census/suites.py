"""Runs rules through Great Expectations, and returns the rows that break each."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from lustrum.census.rules import Rule
from lustrum.errors import Problems, refuse, suggest

_KEPT_EXAMPLES = 20
_FORMAT = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "return_unexpected_index_query": False,
}


@dataclass(frozen=True)
class Outcome:
    rule: Rule
    checked: int
    passed: bool
    positions: pl.Series  # of the rows that break it; none for a rule on a whole column
    observed: str = ""

    def summary(self) -> dict[str, Any]:
        failed = len(self.positions) or int(not self.passed)
        return {"rule": self.rule.name, "checked": self.checked, "failed": failed}


@cache
def _batches() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx  # takes seconds, so only when a year is checked
    from great_expectations.data_context.types.base import ProgressBarsConfig

    logging.getLogger("great_expectations").setLevel(logging.CRITICAL)
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("census").add_dataframe_asset("members")
    return asset.add_batch_definition_whole_dataframe("year")


def _expectation(rule: Rule) -> Any:
    from great_expectations.exceptions.exceptions import GreatExpectationsError
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    config = rule.expectation or {}
    kwargs = {k: v for k, v in config["kwargs"].items() if k not in ("batch_id", "result_format")}
    try:
        return ExpectationConfiguration(
            config["type"], kwargs, meta={"rule": rule.name}, description=rule.description
        ).to_domain_obj()
    except (GreatExpectationsError, ValueError, TypeError) as error:
        cause = f"Great Expectations does not accept it: {' '.join(str(error).split())[:300]}"
        place = f"{rule.file or 'quality.rules'}, rule {rule.name}"
        raise refuse(place, cause, "check its `type`, `kwargs` and bounds.") from error


def _columns(rule: Rule) -> list[str]:
    kwargs = (rule.expectation or {})["kwargs"]
    named = [kwargs[key] for key in ("column", "column_A", "column_B") if key in kwargs]
    return [*named, *kwargs.get("column_list", [])]


def _for_pandas(frame: pl.DataFrame) -> Any:
    """Nanosecond dates and plain floats are several times faster than Arrow's types."""
    return frame.with_columns(
        pl.col(pl.Date).cast(pl.Datetime("ns")), pl.col(pl.Boolean).cast(pl.Float32)
    ).to_pandas()


def _outcome(rule: Rule, result: Any, rows: int) -> Outcome:
    info = result.exception_info or {}
    for each in [info] if "raised_exception" in info else info.values():
        if each["raised_exception"]:
            if rule.file is None:
                raise RuntimeError(each["exception_traceback"])
            cause = f"could not be checked: {str(each['exception_message'])[:300]}"
            raise refuse(f"{rule.file}, rule {rule.name}", cause, "check its `kwargs`.")
    found = result.result
    positions = [] if result.success else found.get("unexpected_index_list") or []
    checked = found.get("element_count", rows) - (found.get("missing_count") or 0)
    observed = f"observed {found['observed_value']}"[:300] if "observed_value" in found else ""
    for key in ("unexpected_index_list", "unexpected_list"):
        if key in found:  # the findings table has them all
            found[key] = found[key][:_KEPT_EXAMPLES]
    return Outcome(
        rule, checked, bool(result.success), pl.Series(positions, dtype=pl.UInt32), observed
    )


def run_suite(name: str, rules: Sequence[Rule], frame: pl.DataFrame) -> tuple[list[Outcome], Any]:
    """Each rule's outcome, in the rules' order, and Great Expectations' own result as JSON."""
    problems = Problems()
    for rule in rules:
        for column in set(_columns(rule)) - set(frame.columns):
            known = [each for each in frame.columns if not each.startswith("_")]
            fix = f"name it under `census.columns`, or {suggest(column, known)}"
            problems.add(f"{rule.file}, rule {rule.name}", f"there is no column `{column}`.", fix)
    problems.raise_any()
    # One of our measures is null wherever its rule does not apply.
    live = [r for r in rules if r.file or any(frame[column].count() for column in _columns(r))]
    outcomes = {rule.name: Outcome(rule, 0, True, pl.Series(dtype=pl.UInt32)) for rule in rules}
    results = {}
    if live:
        batches = _batches()
        from great_expectations import ExpectationSuite

        if not any(rule.file for rule in live):
            frame = frame.select(list(dict.fromkeys(c for rule in live for c in _columns(rule))))
        suite = ExpectationSuite(name=name, expectations=[_expectation(rule) for rule in live])
        batch = batches.get_batch({"dataframe": _for_pandas(frame.select(pl.exclude("^_.*$")))})
        for result in batch.validate(suite, result_format=_FORMAT).results:
            rule = outcomes[result.expectation_config.meta["rule"]].rule
            outcomes[rule.name] = _outcome(rule, result, frame.height)
            results[rule.name] = result.to_json_dict()
    if unanswered := [rule for rule in live if rule.name not in results]:
        cause = "repeats another rule exactly."
        raise refuse(f"{unanswered[0].file}, rule {unanswered[0].name}", cause, "remove it.")
    ordered = [results[rule.name] for rule in live]
    success = all(outcome.passed for outcome in outcomes.values())
    return list(outcomes.values()), {"suite_name": name, "success": success, "results": ordered}
