"""The study that Dagster works on, and the instance that remembers its runs."""

import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import dagster as dg

from lustrum.assets.common import YEARS
from lustrum.errors import LustrumError
from lustrum.examples.samples import write_example
from lustrum.lake.places import places
from lustrum.lake.store import Lake
from lustrum.workflow import Workflow, open_workflow

INSTANCE_SETTINGS = "telemetry:\n  enabled: false\nnux:\n  enabled: false\n"
# A refresh's runs share its workflow, so that each file is read and checked once.
SHARED: ContextVar[Workflow] = ContextVar("workflow")


def named_study() -> tuple[Path, Path]:
    """The study and lake that the environment names, or else a sample and the checkout's lake."""
    if study := os.environ.get("LUSTRUM_STUDY"):
        folder, lake = places(study, os.environ.get("LUSTRUM_LAKE"))
        return folder.resolve(), lake.resolve()
    sample, lake = (
        Path("demo").resolve(),
        Path(os.environ.get("LUSTRUM_LAKE") or "data_lake").resolve(),
    )
    with Lake(lake).lock("sample"):
        if not sample.exists():
            write_example(sample, "city")
    return sample, lake


def named_workflow() -> Workflow:
    return open_workflow(*named_study())


@dg.resource(
    description="The study that a run or LUSTRUM_STUDY names, read afresh for each run.",
    config_schema={name: dg.Field(str, is_required=False) for name in ("study", "lake")},
)
def workflow_resource(context: dg.InitResourceContext) -> Iterator[Workflow]:
    config = context.resource_config
    try:
        if (workflow := SHARED.get(None)) is None:
            given = "study" in config
            workflow = open_workflow(
                *(places(config["study"], config.get("lake")) if given else named_study())
            )
    except LustrumError as error:
        raise dg.Failure(str(error), allow_retries=False) from error
    with workflow.lake.in_use():  # a job that is started from the UI holds no other lock
        yield workflow


def dagster_home(lake: Lake) -> Path:
    """A dagster.yaml that is already there is the user's to keep, as for PostgreSQL."""
    if not (lake.root / "dagster" / "dagster.yaml").is_file():
        lake.write("dagster/dagster.yaml", INSTANCE_SETTINGS.encode())
    return lake.root / "dagster"


def register_years(instance: dg.DagsterInstance, workflow: Workflow) -> None:
    name, years = str(YEARS.name), list(map(str, workflow.study.years))
    known = instance.get_dynamic_partitions(name)
    if known != years:
        # Partitions are listed in the order of adding, so an earlier year means starting again.
        kept = [year for year in known if year in years]
        for year in [year for year in known if year not in years or kept != years[: len(kept)]]:
            instance.delete_dynamic_partition(name, year)
        instance.add_dynamic_partitions(name, years)
