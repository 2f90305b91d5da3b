"""What a group of members is expected to earn, pay and be paid, by year from time 0."""

from dataclasses import dataclass, field

import numpy as np

from lustrum.tables.grid import Floats
from lustrum.valuation.basis import FUTURE

# Results that add up over members.
SUMS = (
    "members",
    "payroll",
    "member_contributions",
    "pv_future_pay",
    "pv_member_contributions",
    "pvfb",
    "pvfb_retirement",
    "pvfb_termination",
    "pvfb_disability",
    "pvfb_death",
    "accrued_liability",
    "normal_cost",
    "entry_pvfb",
    "entry_pv_pay",
    "entrant_pvfb",
    "entrant_pv_pay",
)


def _yearly() -> Floats:
    return np.zeros(FUTURE)


@dataclass
class Flows:
    benefits: Floats = field(default_factory=lambda: np.zeros((2, FUTURE)))  # early, and late
    actives: Floats = field(default_factory=_yearly)  # as each year begins
    payees: Floats = field(default_factory=_yearly)
    payroll: Floats = field(default_factory=_yearly)
    member_contributions: Floats = field(default_factory=_yearly)
    normal_cost: Floats = field(default_factory=_yearly)

    def add(self, other: "Flows", *, heads: bool = True) -> None:
        """A second part of the same members' benefit adds money, but no heads and no payroll."""
        for name, values in vars(other).items():
            if heads or name not in ("actives", "payees", "payroll"):
                getattr(self, name).__iadd__(values)
