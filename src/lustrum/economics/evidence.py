"""What an economic study found, and the choice that was made in its light."""

from dataclasses import dataclass, field
from math import ceil, floor
from typing import Any

from lustrum.lake.steps import Summary
from lustrum.study.economics import Choice
from lustrum.study.values import RatePath


@dataclass
class Evidence:
    figures: list[dict[str, Any]] = field(default_factory=list)
    bearing: list[float] = field(default_factory=list)  # the figures that span the default range
    details: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, label: str, value: float, *, bears: bool = False) -> None:
        self.figures.append({"figure": name, "label": label, "value": float(value)})
        self.bearing += [float(value)] * bears

    def summary(self, choice: Choice, current: RatePath | None, *, exact: bool = False) -> Summary:
        """Averages of the past are no sharp bounds, so their span is widened to tenths of a
        point."""
        chosen = choice.recommend or current
        found = [min(self.bearing), max(self.bearing)] if len(self.bearing) > 1 else None
        if found and not exact:
            found = [floor(found[0] * 1000 + 1e-9) / 1000, ceil(found[1] * 1000 - 1e-9) / 1000]
        return {
            "figures": self.figures,
            "range": choice.range or found,
            "range_given": choice.range is not None,
            "current": current and current.model_dump(),
            "chosen": chosen and chosen.model_dump(),
            "reason": choice.reason,
            **self.details,
        }
