"""Exposures, actual to expected ratios, graduation, credibility and recommendations."""

import os

# The banded solves are too small for threads, which make them several times slower on a busy
# machine. SciPy reads this when it is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
