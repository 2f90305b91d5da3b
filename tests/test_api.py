"""`lustrum.rates` reads cells as the census is read, and gives no rate for nonsense."""

import pytest
from rate_studies import rates

from support import refusal

BY_SEX = "[{where: {sex: M}, rate: 0.2}, {rate: 0.1}]"


def test_cells_may_be_spelt_as_a_census_spells_them(tmp_path):
    found = rates(tmp_path, BY_SEX, sex=["Male", "m", "female", "U"], age=40.0)
    assert found == pytest.approx([0.2, 0.2, 0.1, 0.15])
    by_tier = "[{where: {tier: 1, married: yes}, rate: 0.2}, {rate: 0.1}]"
    found = rates(tmp_path, by_tier, tier=[1.0, 1.0, 2.0], married=["yes", "no", "yes"])
    assert found == [0.2, 0.1, 0.1]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"sex": ["M", None]}, "index 1: a blank is not a value of sex"),
        ({"sex": ["M", "1"]}, "index 1: `1` is not a value of sex"),
        ({"sex": "M", "age": [40, None]}, "index 1: a blank is not a value of age"),
        ({"sex": "M", "age": 40.5}, "`40.5` is not a value of age"),
        ({"sex": "M", "age": -1}, "`-1` is not a value of age"),
    ],
)
def test_a_cell_that_means_nothing_is_refused(tmp_path, cells, expected):
    assert expected in refusal(lambda: rates(tmp_path, BY_SEX, **cells))


def test_a_condition_on_points_needs_service(tmp_path):
    clauses = "[{where: {points: 80+}, rate: 0.2}, {rate: 0.1}]"
    assert "no column `service`" in refusal(rates, tmp_path, clauses)
