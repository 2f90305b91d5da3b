import importlib
import os
import platform
import sys

NAMES = [
    "demo",
    "reading",
    "pipeline",
    "exposure",
    "scaling",
    "recommending",
    "ranges",
    "evidence",
    "judges",
    "valuation",
    "graduation",
    "inflation",
    "outcomes",
    "exploring",
]

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n\n| What | Measured | Target |\n| --- | --- | --- |", flush=True)
    for row in importlib.import_module(f"benchmarks.{name}").run():
        print(f"| {' | '.join(row)} |", flush=True)
