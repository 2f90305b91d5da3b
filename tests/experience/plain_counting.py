"""Exposure counted one member and one day at a time, from the rules in docs/counting.md."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, timedelta

DAY = timedelta(days=1)
PAYEES = {"retired": "retiree", "disabled": "disabled", "beneficiary": "beneficiary"}
BY_STATUS = {
    **dict.fromkeys(("retired", "drop"), "retirement"),
    **dict.fromkeys(("deferred", "terminated", "refunded"), "termination"),
    "disabled": "disability",
    "deceased": "death",
}
OF_ACTIVES = {
    "termination": "termination",
    "retirement": "retirement",
    "disability": "disability",
    "active_mortality": "death",
}
MISSING = {"active": "terminated", "retired": "deceased"}


def months(start, day):
    return 12 * (day.year - start.year) + day.month - start.month - (day.day < start.day)


def standing(row, age, service):
    """2 for a full pension, 1 for a reduced one, 0 for none."""
    if (age >= 60 and service >= 5) or (row["tier"] == "1" and age + service >= 80):
        return 2
    return int(age >= 55 and service >= 10)


@dataclass
class Spell:
    status: str
    row: dict
    first: date
    last: date
    event: str | None
    credited: float | None = None  # service on the plan year's first day
    hired: date | None = None


class PlainYear:
    def __init__(self, last, exposure, age, service, measured_at):
        self.last, self.first = last, last.replace(year=last.year - 1) + DAY
        self.days = (last - self.first).days + 1
        self.exact = exposure == "exact"
        self.added = 6 * (age == "nearest"), 6 * (service == "nearest")
        self.middle = 6 * (measured_at == "middle" and not self.exact)
        self.cells = defaultdict(Counter)

    def inside(self, day):
        return day is not None and self.first <= day <= self.last

    def nearest(self, day):
        return self.first + 182 * DAY if day is None else min(max(day, self.first), self.last)

    def decrement(self, later):
        if later.get("exit_reason") and self.inside(later.get("exit_date")):
            return later["exit_reason"]
        return BY_STATUS.get(later["status"])

    def last_active_day(self, later, event):
        began = later.get("benefit_start_date")
        died = later.get("death_date") if event == "death" else None
        return self.nearest(died or later.get("exit_date") or (began and began - DAY))

    def active_spells(self, earlier, later):
        row, event = earlier or later, self.decrement(later)
        if earlier and earlier["status"] == "active":
            first, credited = self.first, earlier.get("service")
        elif later["status"] == "active" or (not earlier and self.inside(later.get("exit_date"))):
            hired = later["hire_date"]
            first = self.nearest(hired if self.inside(hired) or not earlier else None)
            event = None if earlier else event
            credited = self.counted_back(later, event, first)
            row = {**row, "hire_date": hired, "salary": later.get("salary")}
        else:
            return []
        last = max(first, self.last_active_day(later, event)) if event else self.last
        spells = [Spell("active", row, first, last, event, credited, row["hire_date"])]
        if event and later["status"] == "active" and last < self.last:
            back = hired = later["hire_date"]
            if hired <= last:
                back = last + DAY + (self.last - last).days // 2 * DAY
            credited = self.counted_back(later, None, back)
            spells.append(Spell("active", row, back, self.last, None, credited, hired))
        return spells

    def counted_back(self, later, event, first):
        if later.get("service") is None:
            return None
        until = self.last_active_day(later, event) if event else self.last
        on_entry = max(later["service"] - ((until - first).days + 1) / self.days, 0)
        return on_entry - (first - self.first).days / self.days

    def payee_spells(self, earlier, later, worked):
        dead, was = later["status"] == "deceased", earlier and earlier["status"]
        last = self.nearest(later.get("death_date")) if dead else self.last
        event, began = "death" if dead else None, later.get("benefit_start_date")
        if was in PAYEES:
            return [Spell(was, earlier, self.first, last, event)]
        status = later["status"]
        if dead and worked:
            status = {"retirement": "retired", "disability": "disabled"}.get(worked[0].event)
        if status not in PAYEES:
            return []
        if self.inside(began):
            first = began
        else:
            first = (worked[0].last if worked else self.nearest(None)) + DAY
        return [Spell(status, earlier or later, first, last, event)] if first <= last else []

    def spells(self, earlier, later):
        if self.exact:
            worked = self.active_spells(earlier, later)
            return worked + self.payee_spells(earlier, later, worked)
        if not earlier or earlier["status"] not in ("active", *PAYEES):
            return []
        event = "death" if later["status"] == "deceased" else None
        event = self.decrement(later) if earlier["status"] == "active" else event
        career = earlier.get("service"), earlier.get("hire_date")
        return [Spell(earlier["status"], earlier, self.first, self.first, event, *career)]

    def age(self, spell, day, extra=0):
        return (months(spell.row["birth_date"], day) + self.added[0] + extra) // 12

    def service(self, spell, day, extra=0):
        if spell.status != "active":
            return None
        if spell.credited is None:
            return max(months(spell.hired, day) + self.added[1] + extra, 0) // 12
        years = spell.credited + (day - self.first).days / self.days
        return max(math.floor(years + (self.added[1] + extra) / 12 + 1e-9), 0)

    def days_left(self, study, spell, day):
        clock = self.service if study == "termination" else self.age  # its table is by service
        ahead = (day + n * DAY for n in range(1, 800))
        return next(n for n, each in enumerate(ahead) if clock(spell, each) != clock(spell, day))

    def add(self, spell):
        studies = OF_ACTIVES
        if spell.status != "active":
            studies = {f"{PAYEES[spell.status]}_mortality": "death"}
        row, share = spell.row, 1 / self.days if self.exact else 1
        for study, event in studies.items():
            extra = 0 if event == "death" else self.middle
            days = [spell.first + n * DAY for n in range((spell.last - spell.first).days + 1)]
            places = [(self.age(spell, d, extra), self.service(spell, d, extra)) for d in days]
            for (age, service), count in Counter(places).items():
                level = standing(row, age, service) if service is not None else 0
                exposed = {"termination": level == 0, "retirement": level > 0}.get(study, True)
                happened = spell.event == event and (age, service) == places[-1]
                left = self.days_left(study, spell, days[-1]) if happened and self.exact else 0
                flags = None, None
                if study == "retirement":
                    flags = level > standing(row, age - 1, service - 1), level == 1
                if exposed or happened:
                    key = study, self.last.year, row["sex"], row["tier"], age, service, *flags
                    self.cells[key].update(
                        central_exposure=exposed * count * share,
                        exposure=exposed * (count + left) * share,
                        actual=int(happened),
                        unexposed=int(happened and not exposed),
                    )


def count_year(earlier, later, last_day, conventions):
    year = PlainYear(last_day, **conventions)
    before, after = ({row["member_id"]: row for row in rows} for rows in (earlier, later))
    for name in before | after:
        now = after.get(name) or {"status": MISSING.get(before[name]["status"])}
        for spell in year.spells(before.get(name), now) if now["status"] else ():
            year.add(spell)
    return year.cells
