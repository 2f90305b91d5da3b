"""Runs a refresh on the lake's own Dagster instance."""

import shutil
import sqlite3
import warnings
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import dagster as dg
from sqlalchemy.exc import DatabaseError

from lustrum.errors import refuse
from lustrum.lake.store import Lake
from lustrum.workflow import Workflow

from .jobs import COMMAND_TAGS, refresh
from .resources import dagster_home

_LEFT_RUNNING = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED], tags=COMMAND_TAGS)


def _opened(lake: Lake) -> dg.DagsterInstance:
    instance = dg.DagsterInstance.from_config(str(dagster_home(lake)))
    # Under the run lock, a command's run that is still open was killed.
    for run in instance.get_runs(_LEFT_RUNNING):
        instance.report_run_failed(run, "The process ended before the run did.")
    instance.get_latest_materialization_event(dg.AssetKey("published_results"))
    return instance


def open_instance(lake: Lake) -> dg.DagsterInstance:
    """No result lives in Dagster's history, so a damaged one is put aside and begun again."""
    try:
        return _opened(lake)
    except (sqlite3.DatabaseError, DatabaseError):
        history, aside = (
            lake.root / "dagster" / "history",
            lake.root / "dagster" / "history.damaged",
        )
        if not history.is_dir():
            raise
        shutil.rmtree(aside, ignore_errors=True)
        history.rename(aside)
        lake.progress("Dagster's history of runs was damaged, and starts again")
        return _opened(lake)


def launch(workflow: Workflow, broker: str | None) -> None:
    with (
        warnings.catch_warnings(category=dg.PreviewWarning, action="ignore"),
        open_instance(workflow.lake) as instance,
    ):
        if broker is None:
            refresh(workflow, instance)
        else:
            workers().refresh_on_workers(workflow, instance, broker)


def workers() -> ModuleType:
    if not find_spec("dagster_celery"):
        raise refuse(
            "Celery", "is not installed.", 'install the extra, with pip install ".[celery]".'
        )
    return import_module(".workers", __package__)
