"""The schedule and the sensors. Each reads the study afresh, so a new file needs no restart."""

import json
import time

import dagster as dg

from lustrum.errors import LustrumError
from lustrum.lake.fingerprint import fingerprint
from lustrum.study.model import Refresh

from .jobs import refresh_job
from .resources import named_workflow, register_years

_EACH_MARCH = "0 6 1 3 *"


@dg.sensor(minimum_interval_seconds=15, default_status=dg.DefaultSensorStatus.RUNNING)
def census_years(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Keeps a partition for each census year that the study has. It runs nothing."""
    try:
        workflow = named_workflow()
    except LustrumError as error:
        return dg.SkipReason(str(error))
    register_years(context.instance, workflow)
    return dg.SkipReason(f"The years are {workflow.study.years[0]} to {workflow.study.years[-1]}.")


def watch_inputs(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
    """Refreshes the study once its inputs have changed, and have then stayed the same for a
    while."""
    cursor, now = json.loads(context.cursor or "{}"), time.time()
    try:
        study = named_workflow().study
    except LustrumError as error:
        context.update_cursor(json.dumps(cursor | {"seen": None}))
        return dg.SkipReason(str(error))
    # By contents: a copy in progress may keep its source's time, or be given its full size at once.
    inputs = fingerprint({name: file.sha256 for name, file in study.inputs.items()})
    if inputs != cursor.get("seen"):
        context.update_cursor(json.dumps(cursor | {"seen": inputs, "since": now}))
        return dg.SkipReason("An input has changed. Waiting until it is completely written.")
    if inputs == cursor.get("refreshed"):
        return dg.SkipReason("No input has changed.")
    if now - cursor["since"] < study.settings.refresh.settle:
        return dg.SkipReason("Waiting until the inputs have settled.")
    context.update_cursor(json.dumps(cursor | {"refreshed": inputs}))
    return dg.RunRequest()


def automation(settings: Refresh) -> dg.Definitions:
    schedule = dg.ScheduleDefinition(
        name="yearly_refresh",
        job=refresh_job,
        cron_schedule=settings.schedule or _EACH_MARCH,
        description="Refreshes the study with whatever census files have arrived.",
        default_status=dg.DefaultScheduleStatus["RUNNING" if settings.schedule else "STOPPED"],
    )
    sensor = dg.sensor(
        name="changed_inputs",
        job=refresh_job,
        minimum_interval_seconds=min(settings.settle, 30),
        default_status=dg.DefaultSensorStatus["RUNNING" if settings.watch else "STOPPED"],
    )(watch_inputs)
    return dg.Definitions(schedules=[schedule], sensors=[census_years, sensor])
