"""Runs the same assets on Celery workers. It needs the `celery` extra."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dagster as dg
from dagster_celery import celery_executor
from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_task
from kombu.exceptions import OperationalError

from lustrum.errors import listing, refuse
from lustrum.lake.store import Lake
from lustrum.publication import is_up_to_date
from lustrum.workflow import Workflow

from .jobs import COMMAND_TAGS, QUIET, pipeline, stale_assets, year_is_fresh
from .resources import dagster_home, register_years

_YEARS_AT_ONCE = 6


def year_job() -> dg.JobDefinition:
    return pipeline(celery_executor).resolve_job_def("year")


def study_job() -> dg.JobDefinition:
    return pipeline(celery_executor).resolve_job_def("study")


def _app(broker: str) -> Any:
    if not broker.startswith(("redis://", "rediss://")):
        raise refuse("BROKER", "is not a Redis URL.", "write redis://HOST:PORT/0.")
    app = make_app({"broker": broker, "backend": broker})
    try:
        with app.connection() as connection:
            connection.ensure_connection(max_retries=0)
    except OperationalError as error:
        raise refuse(
            "BROKER", f"does not answer ({error}).", "start Redis, or mend the URL."
        ) from error
    return app


def work(broker: str, retry_after: int) -> None:
    """A step is acknowledged only when it is done, so one whose worker dies goes to another."""
    app = _app(broker)
    app.conf.update(
        task_acks_late=True,
        task_reject_on_worker_lost=True,
        worker_prefetch_multiplier=1,
        broker_transport_options={"visibility_timeout": retry_after},
    )
    create_task(app)
    # Each step already uses every core, and polars cannot be used after a fork.
    options = [
        "--pool=threads",
        "--concurrency=1",
        "--queues=dagster",
        "--without-gossip",
        "--without-mingle",
    ]
    app.worker_main(
        ["worker", *options, f"--hostname=lustrum{os.getpid()}@%h", "--loglevel=WARNING"]
    )


def _execute(
    study: Path,
    lake: Path,
    broker: str,
    year: int | None,
    assets: Sequence[dg.AssetKey] | None = None,
) -> None:
    """One year's run, or with no year the study's."""
    places = {"study": str(study), "lake": str(lake)}
    config = QUIET | {
        "resources": {"workflow": {"config": places}},
        "execution": {"config": {"broker": broker, "backend": broker}},
    }
    tags = COMMAND_TAGS | ({"dagster/partition": str(year)} if year else {})
    job = dg.reconstructable(year_job if year else study_job)
    with (
        dg.DagsterInstance.from_config(str(dagster_home(Lake(lake)))) as instance,
        dg.execute_job(job, instance, config, tags=tags, asset_selection=assets) as result,
    ):
        failed = [event.step_failure_data.error for event in result.get_step_failure_events()]
        errors = [e.message for e in failed if e and e.cls_name != "DagsterAssetCheckFailedError"]
        if errors or not (result.success or failed):
            cause = errors[0].strip() if errors else "a worker could not run its step."
            raise refuse(f"run {result.run_id}", cause, "`lustrum ui` shows the run's log.")


def refresh_on_workers(workflow: Workflow, instance: dg.DagsterInstance, broker: str) -> None:
    if "Postgres" not in type(instance.run_storage).__name__:
        fix = "add `storage: {postgres: {postgres_url: URL}}` to it."
        raise refuse(
            str(workflow.lake.root / "dagster" / "dagster.yaml"),
            "workers need PostgreSQL as Dagster's storage.",
            fix,
        )
    if not _app(broker).control.ping(timeout=5, limit=1):
        raise refuse("BROKER", "has no worker.", "start one with `lustrum worker BROKER`.")
    register_years(instance, workflow)
    years = [year for year in workflow.study.years if not year_is_fresh(workflow, year)]
    execute = partial(_execute, workflow.study.folder, workflow.lake.root, broker)
    if years:
        workflow.lake.listener(f"{listing(years, 50)} go to the workers")
        # A process for each run, since Dagster's runs in threads deadlock over their logging.
        with ProcessPoolExecutor(min(len(years), _YEARS_AT_ONCE), get_context("spawn")) as pool:
            list(pool.map(execute, years))
    if not is_up_to_date(workflow):
        workflow.lake.listener("the study goes to the workers")
        execute(None, stale_assets(workflow, instance))
    workflow.require_every_year_passed()
