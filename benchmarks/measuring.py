"""Times a process of its own, so that its peak memory is its own too."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import duckdb

COMMAND = Path(sys.executable).with_name("lustrum")
# The child of a large process starts with its parent's peak, so a small one stands between.
_WRAPPER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[2:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
open(sys.argv[1], "w").write(f"{time.perf_counter() - started} {peak}")
sys.exit(status)
"""


@dataclass(frozen=True)
class Measured:
    seconds: float
    gigabytes: float
    printed: str

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def measure(*arguments):
    environment = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    with tempfile.NamedTemporaryFile("r") as figures:
        wrapped = [sys.executable, "-c", _WRAPPER, figures.name, *map(str, arguments)]
        done = subprocess.run(wrapped, capture_output=True, text=True, env=environment)
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        seconds, peak = map(float, figures.read().split())
    return Measured(seconds, peak / (2**30 if sys.platform == "darwin" else 2**20), done.stdout)


def timed(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def floor(files):
    """What DuckDB takes only to convert these CSV files to Parquet."""
    with tempfile.TemporaryDirectory() as folder:
        return sum(
            timed(lambda f=f: duckdb.read_csv(str(f)).write_parquet(f"{folder}/{f.stem}.parquet"))
            for f in files
        )
