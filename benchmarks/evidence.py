"""What recommending on evidence, the drivers and the range of the cost add to the demo's time.

Two whole runs differ by more than this through the machine's drift alone, so each step is timed
within its run. Both runs are cold, and in one process, where no step hides behind another.
"""

import json
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import yaml

from .measuring import measure

ADDED = ("drivers", "uncertainty", "decisions")


def _timing(figures, arguments):
    """Runs the command, and writes the seconds that each kind of step took by itself."""
    from lustrum.lake.steps import Step
    from lustrum.pipelines.cli import main

    write, seconds = Step._write, Counter()

    def timed(step, folder):
        before, started = seconds.total(), time.perf_counter()
        output = write(step, folder)
        seconds[step.name.split("/")[0]] += time.perf_counter() - started - seconds.total() + before
        return output

    Step._write, sys.argv[1:], os.environ["LUSTRUM_MEMORY"] = timed, arguments, "16GB"
    try:
        main()
    finally:
        Path(figures).write_text(json.dumps(seconds))


def _steps(scratch, *arguments):
    figures = Path(scratch, "steps.json")
    taken = measure(sys.executable, "-m", "benchmarks.evidence", figures, *arguments)
    return taken.seconds, json.loads(figures.read_text())


def run():
    from lustrum.study.subjects import SUBJECTS

    with tempfile.TemporaryDirectory() as scratch:
        city = Path(scratch, "city")
        whole, steps = _steps(scratch, "demo", city)
        study = yaml.safe_load((city / "study.yaml").read_text())
        for name in SUBJECTS.keys() & study["assumptions"].keys():
            study["studies"][name] = study["studies"].get(name, {}) | {"change": "always"}
        (city / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
        _, always = _steps(scratch, "run", city, "--lake", Path(scratch, "always"))
    fitting = steps["recommendation"], always["recommendation"]
    added = sum(steps[name] for name in ADDED) + max(fitting[0] - fitting[1], 0)
    yield "The demo, in one process", f"{whole:.1f} s", ""
    yield "Recommending on evidence; always", "{:.1f} s; {:.1f} s".format(*fitting), ""
    yield from ((f"The step `{name}`", f"{steps[name]:.1f} s", "") for name in ADDED)
    yield "What they add to the rest", f"{added:.1f} s, {added / (whole - added):.0%}", "20%"


if __name__ == "__main__":
    _timing(sys.argv[1], sys.argv[2:])
