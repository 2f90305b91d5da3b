"""The demo and `--help`, beside the imports that each cannot do without."""

import sys
import tempfile

from .measuring import COMMAND, measure


def run():
    for _ in range(2):  # the first compiles the code
        with tempfile.TemporaryDirectory() as folder:
            demo = measure(COMMAND, "demo", folder)
    imports = measure(sys.executable, "-c", "import dagster, great_expectations, matplotlib.figure")
    yield (
        "`lustrum demo`",
        (
            f"{demo}; importing Dagster, Great Expectations and matplotlib takes "
            f"{imports.seconds:.1f} s"
        ),
        "under 30 s",
    )
    quickest = [
        min(measure(*call).seconds for _ in range(5))
        for call in ([COMMAND, "--help"], [sys.executable, "-c", ""])
    ]
    yield (
        "`lustrum --help`",
        "{:.2f} s; Python alone takes {:.2f} s".format(*quickest),
        "under 0.3 s",
    )
