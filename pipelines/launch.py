"""Runs a refresh on the lake's own Dagster instance."""

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

import dagster as dg
import yaml
from dagster._core.storage.event_log.sqlite.sqlite_event_log import SqliteEventLogStorage
from sqlalchemy import Connection, Engine, create_engine
from sqlalchemy.exc import DatabaseError

from lustrum.errors import refuse
from lustrum.lake.store import Lake
from lustrum.workflow import Workflow

from .jobs import COMMAND_TAGS, refresh
from .resources import dagster_home

_LEFT_RUNNING = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED], tags=COMMAND_TAGS)


@contextmanager
def _connections_kept(instance: dg.DagsterInstance) -> Iterator[None]:
    """Dagster opens its SQLite log anew for every event, which is a quarter of a small study."""
    storage = instance.event_log_storage
    if not isinstance(storage, SqliteEventLogStorage):
        yield
        return
    usual, engines = storage._connect, dict[str, Engine]()

    @contextmanager
    def connect(shard: str) -> Iterator[Connection]:
        if shard not in engines:
            with usual(shard):  # makes its tables
                engines[shard] = create_engine(
                    storage.conn_string_for_shard(shard), connect_args={"timeout": 30}
                )
        with engines[shard].begin() as connection:
            connection.exec_driver_sql("pragma synchronous = normal")  # safe with a write-ahead log
            yield connection

    vars(storage)["_connect"] = connect
    try:
        yield
    finally:
        del vars(storage)["_connect"]
        for engine in engines.values():
            engine.dispose()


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
    except (
        sqlite3.DatabaseError,
        DatabaseError,
        dg.DagsterError,
        ImportError,
        yaml.YAMLError,
    ) as error:
        history, aside = (
            lake.root / "dagster" / "history",
            lake.root / "dagster" / "history.damaged",
        )
        if not re.search("is not a database|is malformed", str(error)):
            if "disk" in str(error):
                raise
            cause = f"Dagster cannot use these settings: {str(error).strip().splitlines()[0]}"
            fix = "mend them, or remove the file. A PostgreSQL URL starts with postgresql+psycopg2://."
            raise refuse(str(lake.root / "dagster" / "dagster.yaml"), cause, fix) from error
        shutil.rmtree(aside, ignore_errors=True)
        history.rename(aside)
        lake.listener("Dagster's history of runs was damaged, and starts again")
        return _opened(lake)


def launch(workflow: Workflow, broker: str | None) -> None:
    with open_instance(workflow.lake) as instance, _connections_kept(instance):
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
