"""Whittaker-Henderson against the fits of Guillaume Biessy's R package WH 2.0.0."""

import numpy as np
import polars as pl
import pytest

from lustrum.experience.whittaker import smooth_events, smooth_rates
from support import shared


def published(name):
    fits = pl.read_csv(shared("published/graduation/wh_fits.csv"), null_values="NA")
    fit = fits.row(by_predicate=pl.col("fit") == name, named=True)
    axes = ["age", "duration"] if name.endswith("2d") else ["age"]
    given, wanted = (
        pl.read_csv(shared(f"published/graduation/wh_{len(axes)}d_{part}.csv")).sort(axes)
        for part in ("input", "output")
    )
    shape = [given[axis].n_unique() for axis in axes]
    frame = given.join(wanted.filter(fit=name), on=axes, maintain_order="left")
    grids = {c: frame[c].cast(float).to_numpy() for c in ("d", "ec", "y_hat", "std_y_hat")}
    smoothing = [float(fit[f"lambda_{axis}"]) for axis in axes]
    return fit, smoothing, {column: values.reshape(shape) for column, values in grids.items()}


@pytest.mark.parametrize(
    "name", ["ml_reml_q2", "ml_fixed_q3", "rate_fixed_q3", "ml_reml_2d", "ml_fixed_2d"]
)
def test_a_fit_at_given_smoothing_matches_to_a_millionth(name):
    fit, smoothing, grid = published(name)
    if name.startswith("rate"):
        weights = grid["ec"] / grid["ec"].mean()
        ours = smooth_rates(grid["d"] / grid["ec"], weights, fit["q"], smoothing)
    else:
        ours = smooth_events(grid["d"], grid["ec"], fit["q"], smoothing)
    np.testing.assert_allclose(ours.values, grid["y_hat"], rtol=1e-6)
    assert ours.deviance == pytest.approx(fit["dev"], rel=1e-6)
    close = 1e-4 if name == "ml_fixed_2d" else 1e-6  # the next test shows why
    np.testing.assert_allclose(ours.standard_errors, grid["std_y_hat"], rtol=close)
    assert ours.degrees_of_freedom == pytest.approx(fit["edf"], rel=close)


def test_the_one_looser_set_of_errors_matches_a_dense_inverse_at_the_published_fit():
    fit, smoothing, grid = published("ml_fixed_2d")
    ages, durations = (np.eye(length) for length in grid["d"].shape)
    by_age, by_duration = (np.diff(each, 2, axis=0) for each in (ages, durations))
    matrix = np.diag((grid["ec"] * np.exp(grid["y_hat"])).ravel())
    matrix += smoothing[0] * np.kron(by_age.T @ by_age, durations)
    matrix += smoothing[1] * np.kron(ages, by_duration.T @ by_duration)
    dense = np.sqrt(np.diag(np.linalg.inv(matrix)))
    ours = smooth_events(grid["d"], grid["ec"], fit["q"], smoothing)
    np.testing.assert_allclose(ours.standard_errors.ravel(), dense, rtol=1e-7)
    assert np.abs(grid["std_y_hat"].ravel() / dense - 1).max() > 1e-5


@pytest.mark.parametrize("name", ["ml_reml_q2", "ml_reml_2d"])
def test_reml_chooses_the_published_smoothing_within_a_percent(name):
    fit, smoothing, grid = published(name)
    ours = smooth_events(grid["d"], grid["ec"], fit["q"])
    assert ours.smoothing == pytest.approx(smoothing, rel=0.01)
