"""What an active's exit leads to under the plan: which amount, how likely, and how it is paid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lustrum.errors import refuse
from lustrum.study.benefits import Ancillary, Benefit, Form
from lustrum.tables.grid import Flags, Floats
from lustrum.valuation.amounts import pays_pension, pension_name
from lustrum.valuation.basis import Assumed
from lustrum.valuation.careers import Careers, Exits


@dataclass(frozen=True)
class Terms:
    """How a pension is paid."""

    mortality: str
    certain: int = 0
    survivor: float = 0
    gap: int = 0  # the years by which a husband is older
    drop: int = 0
    to_spouse: bool = False
    deferred: bool = False


@dataclass(frozen=True)
class Claim:
    decrement: str
    amount: str
    chance: Floats  # by career and year, given that the member is active as the year begins
    terms: Terms | None = None  # None for a lump sum
    factor: float = 1
    reduced: bool = False  # whether an early reduction applies, where eligibility says so


def named_form(forms: dict[str, Form], name: str | None) -> Form | None:
    if name is None:
        return Form()
    return next((form for key, form in forms.items() if key.casefold() == name.casefold()), None)


def early_factors(benefit: Benefit, ages: Floats) -> Floats:
    early = benefit.early
    if early is None:
        return np.ones(ages.shape)
    if early.factors:
        starts = sorted(early.factors)
        shares = np.array([np.nan, *(early.factors[age] for age in starts)])
        return np.asarray(shares[np.searchsorted(starts, ages, "right")])
    return np.maximum(1 - (early.rate or 0) * np.maximum((early.before or 0) - ages, 0), 0)


@dataclass(frozen=True)
class Claims:
    careers: Careers
    assumed: Assumed
    benefit: Benefit
    exits: Exits

    def _share(self, name: str, chance: Floats) -> Floats:
        return self.careers.rates(self.assumed.rates[name], (chance > 0) & self.exits.reached)

    def _with_spouse(self, claim: Claim, terms: Terms) -> Iterator[Claim]:
        """A fractional age gap is a mix of the whole years either side."""
        gaps = self._share("spouse_age_gap", claim.chance)
        needed = gaps[(claim.chance > 0) & self.exits.reached]
        for gap in (
            range(int(np.floor(needed.min())), int(np.ceil(needed.max())) + 1)
            if len(needed)
            else ()
        ):
            weight = np.maximum(1 - np.abs(gaps - gap), 0)
            yield replace(claim, chance=claim.chance * weight, terms=replace(terms, gap=gap))

    def _choices(self, chance: Floats, *, elected: bool) -> Iterator[tuple[Form, bool, Floats]]:
        """Each form, whether there is a spouse, and the chance of both."""
        forms, careers = self.careers.setting.plan.forms, self.careers
        election = self.assumed.rates.get("form_election") if elected else None
        options = careers.parts(election) if election else {}
        normal = named_form(forms, self.benefit.normal_form) or Form()
        by_marriage = election is not None and "married" in election.columns()
        married = self._share("married", chance) if by_marriage or normal.survivor else np.zeros(1)
        groups = [(True, chance * married), (False, chance * (1 - married))]
        for wed, group in groups if by_marriage else [(True, chance)]:
            rest, joint = np.ones(1), np.zeros(1)
            for name, basis in options.items():
                form = named_form(forms, name) or Form()
                if wed or not form.survivor:
                    share = careers.rates(basis, (group > 0) & self.exits.reached, married=wed)
                    rest, joint = rest - share, joint + share * bool(form.survivor)
                    yield form, wed, group * share
            if election and (rest < -1e-9).any():
                cause = "the forms' shares add up to more than 1."
                raise refuse(f"{election.rules[0].place}, form_election", cause, "lower them.")
            left = group * np.maximum(rest, 0)
            if by_marriage:
                yield normal, wed, left
            else:  # the shares are of all who retire, and those who chose a survivor are married
                spouse = np.maximum(married - joint, 0) / np.maximum(1 - joint, 1e-12)
                yield from ((normal, True, left * spouse), (normal, False, left * (1 - spouse)))

    def _in_forms(self, claim: Claim, terms: Terms, *, elected: bool) -> Iterator[Claim]:
        if not claim.chance.any():
            return
        for form, married, chance in self._choices(claim.chance, elected=elected):
            # With no spouse, nothing is given up for a survivor's benefit.
            factor = form.factor if married or not form.survivor else 1.0
            each = replace(claim, chance=chance, factor=factor)
            paid = replace(terms, certain=form.certain, survivor=form.survivor * married)
            yield from (
                self._with_spouse(each, paid) if paid.survivor else [replace(each, terms=paid)]
            )

    def _refund(self, decrement: str, chance: Floats) -> Iterator[Claim]:
        if self.benefit.contributions and self.benefit.contributions.refund:
            yield Claim(decrement, "balance", chance)

    def _retirement(self, chance: Floats) -> Iterator[Claim]:
        amount = "accrued"
        if "unused_leave" in self.assumed:
            amount, _ = "retirement", self._share("unused_leave", chance)
        ways = [(0, chance)]
        if self.benefit.drop:
            share = self._share("drop_election", chance)
            ways = [(0, chance * (1 - share)), (self.benefit.drop.years, chance * share)]
        for years, each in ways:
            claim = Claim("retirement", amount, each, reduced=True)
            yield from self._in_forms(claim, Terms("retiree_mortality", drop=years), elected=True)

    def _termination(self, decrement: str, chance: Floats) -> Iterator[Claim]:
        benefit, vesting = self.benefit, self.careers.setting.plan.vesting
        vesting = vesting if benefit.vesting is None else benefit.vesting
        deferring = chance * (self.careers.service >= (vesting or 0))
        if (
            "refund_election" in self.assumed
            and benefit.contributions
            and benefit.contributions.refund
        ):
            deferring = deferring * (1 - self._share("refund_election", deferring))
        yield from self._refund(decrement, chance - deferring)
        terms = Terms("retiree_mortality", deferred=True)
        yield from self._in_forms(Claim(decrement, "accrued", deferring), terms, elected=False)

    def _options(
        self, decrement: str, type: str | None, options: Sequence[Ancillary]
    ) -> Iterator[tuple[str, Ancillary, Flags]]:
        """The first terms that are for this type, and whose service is met."""
        left = np.ones(self.careers.inside.shape, dtype=bool)
        for index, terms in enumerate(options):
            if terms.type is None or terms.type.casefold() == (type or "").casefold():
                met = left & (self.careers.service >= terms.service)
                left &= ~met
                yield pension_name(decrement, index, terms), terms, met

    def _disability(self, type: str | None, chance: Floats) -> Iterator[Claim]:
        for name, terms, met in self._options("disability", type, self.benefit.disability):
            yield Claim("disability", "pay", chance * met, factor=terms.lump_sum)
            if pays_pension(terms):
                claim = Claim("disability", name, chance * met)
                yield from self._in_forms(claim, Terms("disabled_mortality"), elected=False)
                chance = chance * ~met
        eligible = self.careers.eligible
        yield from (
            replace(claim, decrement="disability") for claim in self._retirement(chance * eligible)
        )
        yield from self._termination("disability", chance * ~eligible)

    def _death(self, type: str | None, chance: Floats) -> Iterator[Claim]:
        single = chance
        for name, terms, met in self._options("death", type, self.benefit.death):
            yield Claim("death", "pay", chance * met, factor=terms.lump_sum)
            if pays_pension(terms):
                widowed = chance * met * self._share("married", chance * met)
                single = single - widowed
                paid = Terms("beneficiary_mortality", to_spouse=True)
                yield from self._with_spouse(Claim("death", name, widowed), paid)
        yield from self._refund("death", single)

    def __iter__(self) -> Iterator[Claim]:
        merged: dict[object, Claim] = {}
        for (decrement, type), rates in self.exits.rates.items():
            chance = rates * self.exits.reached
            if decrement == "retirement":
                claims = self._retirement(chance)
            elif decrement == "termination":
                claims = self._termination(decrement, chance)
            else:
                claims = (self._death if decrement == "death" else self._disability)(type, chance)
            for claim in claims if chance.any() else ():
                key = (claim.decrement, claim.amount, claim.terms, claim.factor, claim.reduced)
                if claim.factor and claim.chance.any():
                    merged[key] = (
                        replace(claim, chance=claim.chance + merged[key].chance)
                        if key in merged
                        else claim
                    )
        return iter(merged.values())
