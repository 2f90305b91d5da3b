"""What a valuer keeps between bases is bounded, and forgetting it changes no figure."""

import gc
import tracemalloc

import pytest
from valuation.valuers import Plan, person

from lustrum.valuation.room import Room

ASSUMED = {
    "interest": 0.07,
    "salary_increase": {"rate": 0.03},
    "termination": {"rate": 0.05},
    "retirement": {"rate": 0.2},
    "retiree_mortality": {"rate": 0.06},
}


def in_tiers(tiers):
    """Every tier has the same 150 careers."""
    benefits = [
        {"where": {"tier": f"t{tier}"}, "accrual": 0.01 + tier / 1000, "deferred_age": 60}
        for tier in range(tiers)
    ]
    plan = {"retirement": [{"age": 60}], "vesting": 5, "benefits": benefits}
    rows = [
        person("active", age, service=service, salary=50_000, tier=f"t{tier}")
        for tier in range(tiers)
        for age in range(30, 60)
        for service in range(1, 11, 2)
    ]
    return Plan({"plan": plan, "assumptions": ASSUMED}, rows)


def figures(plan):
    flows = plan.valuer.flows(plan.assumed).benefits.tolist()
    return plan.total(), plan.values(), flows, plan.total(termination={"rate": 0.08})


def with_room(monkeypatch, size):
    monkeypatch.setattr(Room, "for_many_bases", lambda _: Room(size, size))


def test_figures_are_the_same_with_no_room_to_keep_anything(monkeypatch):
    kept = figures(in_tiers(3))
    with_room(monkeypatch, 0)
    assert figures(in_tiers(3)) == kept


def test_what_is_kept_stops_growing_with_the_benefits(monkeypatch):
    def kept(tiers, room):
        with_room(monkeypatch, room)
        plan = in_tiers(tiers)
        tracemalloc.start()
        try:
            plan.total()
            gc.collect()
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    one = kept(1, 2**30)
    assert kept(6, 2**30) / one == pytest.approx(5, abs=1.5)
    assert kept(6, 0) < 2 * one
