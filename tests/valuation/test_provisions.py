"""A provision that would mislead, or do nothing, is refused or mentioned."""

import pytest
from rate_studies import study

from lustrum.study.load import load_study
from support import refusal


def loaded(folder, settings):
    return load_study(study(folder, settings), folder)


@pytest.mark.parametrize(
    ("benefits", "words"),
    [
        ("{death: {lump_sum: 1}}", "whether a spouse"),
        ("{death: {minimum: 0.5}}", "whether a spouse"),
        ("{disability: {lump_sum: 1}}", "whether a pension"),
        ("{pay: {multiplier: 5%}}", "1.05 adds 5%"),
        ("{pay: {multiplier: 105}}", "1.05 adds 5%"),
        ("{early: {factors: {55: 0.3, 60: 0.1}}}", "not the reduction"),
        ("{cola: {rate: 0.03, max: 0.02}}", "cola.max: it does nothing without `share`"),
        ("{cola: {rate: 0.03, min: 0.02}}", "without `share`"),
        ("{cola: {rate: 0.03, round_up: 0.02}}", "without `share`"),
        ("[{accrual: 0.02}, {where: {tier: 2}}]", "benefit 2 is never reached"),
        ("[{where: {tier: [a, b]}}, {where: {tier: B, sex: F}}]", "benefit 2 is never reached"),
        ("{disability: [{service: 2}, {service: 10}]}", "item 2 is never reached"),
        ("{death: [{accrued: 0}, {type: duty, accrued: 1}]}", "item 2 is never reached"),
    ],
)
def test_a_benefit_that_would_mislead_is_refused(benefits, words, tmp_path):
    assert words in refusal(loaded, tmp_path, f"plan: {{benefits: {benefits}}}")


def test_a_forms_reduction_is_not_taken_for_its_factor(tmp_path):
    assert "0.95 takes 5% off" in refusal(loaded, tmp_path, "plan: {forms: {joint: {factor: 8%}}}")
