"""The Python API, for notebooks."""

from os import PathLike

import polars as pl

from lustrum.errors import refuse, suggest
from lustrum.lake.places import places
from lustrum.lake.reading import Results
from lustrum.lake.releases import find_release, table_entries
from lustrum.lake.results import read_manifest
from lustrum.lake.store import Lake

__all__ = ["Results", "rates", "results"]


def results(
    study: str | PathLike[str],
    lake: str | PathLike[str] | None = None,
    *,
    release: str | None = None,
) -> Results:
    """The result tables of a study's last complete run, or of one of its releases."""
    folder, root = places(study, lake)
    if release is None:
        return Results(root, read_manifest(Lake(root))["tables"])
    path, manifest = find_release(root, folder, release, "release")
    return Results(path, table_entries(manifest))


def rates(
    study: str | PathLike[str],
    assumption: str,
    cells: pl.DataFrame,
    lake: str | PathLike[str] | None = None,
) -> pl.Series:
    """One current assumption's rate for each row of `cells`. It needs no census.

    `cells` has `age`, and whichever of `sex`, `service`, `calendar_year` and the study's added
    columns the assumption depends on. Termination is 0 for those who are eligible to retire, and
    retirement is 0 for those who are not.
    """
    from lustrum.experience.period import with_eligibility
    from lustrum.study.load import read_settings
    from lustrum.study.subjects import SUBJECTS
    from lustrum.study.values import BUILT_IN_KEYS
    from lustrum.tables.resolve import Resolver

    folder, root = places(study, lake)
    settings = read_settings(folder, root)
    given = [name for name in SUBJECTS if getattr(settings.assumptions, name)]
    if assumption not in given:
        raise refuse("study.yaml", f"has no assumption `{assumption}`.", suggest(assumption, given))
    subject, lines = SUBJECTS[assumption], settings.plan.retirement or ()
    resolver = Resolver(folder, settings.conventions, subject.bounds)
    basis = resolver.basis(assumption, getattr(settings.assumptions, assumption))
    named = basis.columns().union(*(line.where for line in lines if subject.status == "active"))
    needed = {"age"} | named - set(BUILT_IN_KEYS) | named & {"sex", "service", "year"}
    needed |= {"calendar_year"} if any(rule.projection for rule in basis.rules) else set()
    needed |= {"service"} if lines and subject.eligible is not None else set()
    if absent := sorted(needed - set(cells.columns)):
        raise refuse(
            "cells", f"has no column `{absent[0]}`, which {assumption} depends on.", "add it."
        )
    usual = {"sex": "U", "service": None, "projection_year": 0, "pay": "salary", "married": None}
    cells = cells.with_columns(
        **{key: pl.lit(value) for key, value in usual.items() if key not in cells.columns}
    )
    cells = with_eligibility(
        cells.with_columns(pl.col("service").cast(pl.Int64)),
        lines if subject.status == "active" else (),
    )
    exposed = (
        cells["eligible"].fill_null(False) == subject.eligible
        if subject.eligible is not None
        else cells["age"].is_not_null()
    )
    found = pl.zeros(cells.height, eager=True).alias(assumption)
    return found.scatter(exposed.arg_true(), basis.rates(cells.filter(exposed)))
