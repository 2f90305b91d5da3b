"""The year job, the study job, and the refresh that runs whatever of them is out of date."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import dagster as dg

from lustrum.assets.common import STEPS, WorkflowResource, refusals
from lustrum.errors import LustrumError
from lustrum.lake.memory import release_memory
from lustrum.lake.steps import Step
from lustrum.publication import is_fresh, is_up_to_date
from lustrum.workflow import Workflow

from .resources import SHARED, register_years, workflow_resource

_YEAR_ASSETS = dg.AssetSelection.groups("census", "exposure")
COMMAND_TAGS = {"lustrum/run": "command"}
QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@cache
def pipeline(executor: dg.ExecutorDefinition = dg.in_process_executor) -> dg.Definitions:
    """A process for each of fifty assets would take far longer than the work itself."""
    year = dg.define_asset_job(
        "year", _YEAR_ASSETS, description="Reads, checks and counts one year."
    )
    study = dg.define_asset_job(
        "study",
        dg.AssetSelection.all() - _YEAR_ASSETS,
        description="Studies all the years, values the plan and publishes.",
    )
    return dg.Definitions(
        assets=dg.load_assets_from_package_name("lustrum.assets"),
        jobs=[year, study, refresh_job],
        resources={"workflow": workflow_resource},
        executor=executor,
    )


def _execute(name: str, workflow: Workflow, instance: dg.DagsterInstance, **selection: Any) -> None:
    """A failed check ends only its own run. The study's gate says why."""
    job = pipeline().resolve_job_def(name)
    token = SHARED.set(workflow)
    try:
        job.execute_in_process(QUIET, instance, tags=COMMAND_TAGS, **selection)
    except dg.Failure as failure:
        if isinstance(failure.__cause__, LustrumError):
            raise failure.__cause__ from None
        raise
    except dg.DagsterError as error:
        if type(error).__name__ != "DagsterAssetCheckFailedError":
            raise
    finally:
        SHARED.reset(token)


def _was_fresh(workflow: Workflow, steps: Callable[[], list[Step]]) -> bool:
    """What the second process has just built still needs its run, so that the UI shows it."""
    return is_fresh(workflow, steps) and not any(s.name in workflow.lake.built for s in steps())


def year_is_fresh(workflow: Workflow, year: int) -> bool:
    return _was_fresh(workflow, lambda: workflow.year_steps(year))


def stale_assets(workflow: Workflow, instance: dg.DagsterInstance) -> list[dg.AssetKey] | None:
    """None is all of them, so that the UI has something to show for each."""
    if instance.get_latest_materialization_event(dg.AssetKey("published_results")) is None:
        return None
    stale = [
        name for name, steps in STEPS.items() if not _was_fresh(workflow, partial(steps, workflow))
    ]
    return [dg.AssetKey(name) for name in (*stale, "published_results")]


def refresh(workflow: Workflow, instance: dg.DagsterInstance) -> None:
    register_years(instance, workflow)
    for year in workflow.study.years:
        # Asked year by year: a change that leaves one year's census as it was goes no further.
        if not year_is_fresh(workflow, year):
            _execute("year", workflow, instance, partition_key=str(year))
    release_memory()  # the valuation uses other libraries than the years did
    if not is_up_to_date(workflow):
        _execute("study", workflow, instance, asset_selection=stale_assets(workflow, instance))
    workflow.require_every_year_passed()


@dg.op(name="refresh_study")
def refresh_op(context: dg.OpExecutionContext, workflow: WorkflowResource) -> None:
    """Runs the year job for each year that is out of date, then the study job."""
    with refusals(workflow), workflow.lake.lock("run"):
        refresh(workflow, context.instance)


@dg.job(name="refresh", executor_def=dg.in_process_executor)
def refresh_job() -> None:
    """What `lustrum run` does."""
    refresh_op()
