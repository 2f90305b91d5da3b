"""How often the 90% range of the cost holds the liability on the true rates."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.recommending import SIZES, plan_outcome

PLANS = 200


def run():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for members in SIZES:
            for words, share in (("all", 1), ("half", 0.5)):
                outcome = partial(plan_outcome, members, on_evidence=True, share_wrong=share)
                held = [plan.covered for plan in pool.map(outcome, range(PLANS)) if plan.changed]
                measured = f"{np.mean(held):.1%} of {len(held)}"
                yield f"{members:,} members, {words} wrong", measured, "85% to 95%"
