"""The members who have left service, in plain floats."""

import math
import re
from datetime import date, timedelta

from valuation.plain_formulas import Scope
from valuation.plain_pensions import Claim, Pension
from valuation.plain_terms import Member, listed, months

PAYEES = {
    "retired": ("retiree_mortality", "retirement"),
    "drop": ("retiree_mortality", "retirement"),
    "deferred": ("retiree_mortality", "termination"),
    "disabled": ("disabled_mortality", "disability"),
    "beneficiary": ("beneficiary_mortality", "death"),
}


class Left(Scope):
    """What an extra, or the COLA's base, reads of someone who has left service."""

    def the_pension(self):
        return self["single_life"]

    def service_before(self, day):
        row = self.member.row
        since = months(date.fromisoformat(day), row["exit_date"] + timedelta(1)) / 12
        return min(max(row["service"] - since, 0), row["service"])


class Inactive(Member):
    def first_paid(self):
        return self.row.get("benefit_start_date") or self.row["exit_date"] + timedelta(1)

    def years_paid(self):
        return (months(self.first_paid(), self.today) + 6) // 12

    def deferral(self):
        row = self.row
        if row.get("benefit_start_date"):
            return max((months(self.today, row["benefit_start_date"]) + 6) // 12, 0)
        given = {"exit": "termination"}
        if "exit_date" in row:
            given["exit_age"] = self.age_of(row["birth_date"], day=row["exit_date"] + timedelta(1))
        service = self.whole(row.get("service", 0))
        return max(self.deferred_age(0, service, **given) - self.age, 0)

    def drop_account(self, amount):
        if "drop_balance" in self.row:
            return 0 if self.earlier else self.row["drop_balance"]
        account, drop = 0, self.benefit["drop"]
        for _ in range(min(self.years_paid(), drop["years"])):
            account = (account + self.early * amount) * (1 + drop.get("interest", 0))
            account += (1 - self.early) * amount
        return account

    def spouse(self, chosen, t):
        """The chance that there is one, and their ages with the chance of each."""
        row, ages = self.row, self.spouse_ages(t)
        named = chosen and self.forms[chosen].get("survivor")
        if born := row.get("spouse_birth_date"):
            return bool(named or row.get("married") != "no"), [(self.age_of(born), 1)]
        if row.get("married"):
            return row["married"] == "yes", ages
        optional = named and chosen != self.benefit.get("normal_form")
        return 1 if optional else self.rate("married", t), ages

    def claims(self):
        row, status = self.row, self.row["status"]
        if status == "terminated":
            return [Claim(1, row["contribution_balance"] * self.holds_balance())]
        amount = row[self.benefit.get("benefit_column", "benefit")]
        chosen = None if status == "deferred" else row.get("payment_form")
        form = self.forms[chosen] if chosen else self.normal
        form = {} if status == "beneficiary" else form
        mortality, exit = PAYEES[status]
        begins, paid = (self.deferral(), 0) if status == "deferred" else (0, self.years_paid())
        pension = Pension(mortality, self.sex, self.age, 0, begins, exit, years_paid=paid)
        pension, account = pension._replace(certain=max(form.get("certain", 0) - paid, 0)), 0
        if (end := row.get("benefit_end_date")) and status not in ("deferred", "drop"):
            days = (date(self.year + n // 12, n % 12 + 1, 1) for n in range(2000))
            pension = pension._replace(payments=sum(day <= end for day in days))
        if status == "drop":
            pension = pension._replace(drop_years=max(self.benefit["drop"]["years"] - paid, 0))
            account = self.drop_account(amount)
        original = (
            amount if "benefit_column" in self.benefit else row.get("original_benefit", amount)
        )
        original = min(original, amount)

        first_age = self.age + begins
        if status != "deferred" or (row.get("benefit_start_date") or date.min) > self.today:
            first_age = self.age_of(row["birth_date"], day=self.first_paid())

        def read(rule, **given):
            return rule(Left(self, 0, exit=exit, age=first_age, **given))

        claims = []
        for chance, each in self.couples(pension, form, *self.spouse(chosen, begins)):
            if status == "deferred":
                factor = self.factor(form, each)
                claims += self.paying(chance, each, amount * factor, factor, read)
            else:
                factor = form.get("factor", 1) if chosen else self.factor(form, each)
                factor = math.nan if "equivalent" in form else factor
                claims += self.paying(chance, each, amount, factor, read, original, account)
        return [*claims, *self.refund(claims)] if status == "deferred" else claims

    def holds_balance(self):
        paid = [benefit["contributions"] for benefit in self.earlier if "contributions" in benefit]
        return self.refunds and not any(each.get("refund", True) for each in paid)

    def reads_balance(self, text):
        parts = {"pension": self.benefit.get("formula"), **self.benefit.get("let", {})}
        names = set(re.findall(r"\w+", str(text)))
        return "balance" in names or any(self.reads_balance(parts[n]) for n in names & set(parts))

    def refund(self, claims):
        """What a deferred member gains by taking the balance in place of the pension."""
        if not self.holds_balance() or "contribution_balance" not in self.row:
            return []
        cases = listed(self.benefit.get("exits", {}).get("termination", []))
        row, given = self.row, {"exit": "termination", "vested": True, "eligible": False}
        given |= dict.fromkeys(("service", "exit_age", "unreduced_age"))
        if "exit_date" in row:
            given["exit_age"] = self.age_of(row["birth_date"], day=row["exit_date"] + timedelta(1))
        offering = [
            any(
                self.reads_balance(text)
                for each in case.get("greatest", ())
                for text in each.values()
            )
            for case in cases
        ]
        may = self.rate("refund_election", 0) == 1
        if "service" in row:
            given["service"] = self.whole(row["service"])
            given["unreduced_age"] = self.unreduced_age(given["service"])
        for case, offers in zip(cases, offering, strict=True) if any(offering) else ():
            try:
                holds = Scope(self, 0, **given).read(case.get("when", True))
            except TypeError:  # it reads what the census does not tell
                holds = offers
            if holds:
                may = offers
                break
        return [Claim(1, max(row["contribution_balance"] - self.value(claims), 0))] * may
