"""What the standards of practice ask a report to say. It says what the study shows, asks the
actuary for the rest, and claims no compliance."""

import re
from collections.abc import Iterator, Mapping, Sequence

from lustrum.reporting.document import Block, Prose, Run, Section, Text, in_words, money
from lustrum.reporting.headline import Headline, in_a_sentence, title_of
from lustrum.reporting.provisions import share, years
from lustrum.reporting.risk import in_payment
from lustrum.study.assets import Smoothing
from lustrum.study.funding import Dividend, Funding
from lustrum.study.model import StudyFile
from lustrum.valuation.funding_steps import FundingSummary, RiskSummary

_SURPLUS = {
    "normal_cost": (
        "A surplus pays off every layer and earns no credit, so the normal cost is still paid."
    ),
    "offset": "A surplus pays off every layer, and the whole of it comes off the contribution.",
    "amortize": "A surplus is amortized in the same way, as a credit.",
}


def prompt(text: str) -> Text:
    return Text(f"For the actuary to complete: {text}", "prompt")


def _led(lead: str, text: str) -> Prose:
    return Prose([Run(f"{lead}. ", frozenset({"bold"})), Run(text)])


def _smoothing(terms: Smoothing) -> str:
    if terms.smoothing == 1:
        return "taken at market value"
    text = (
        "smoothed: each year's return above or below the assumed one is recognized evenly over "
        f"{years(terms.smoothing)}"
    )
    if terms.corridor:
        text += (
            f", and the value is held within {share(terms.corridor[0])} and "
            f"{share(terms.corridor[1])} of market"
        )
    text += ", with no corridor" * (not terms.corridor)
    return text + f". The value was set to market in {terms.restart}" * bool(terms.restart)


def _assets(funding: Funding) -> str:
    if not (assets := funding.assets):
        return ""
    by_fund = [f"The {name} fund is {_smoothing(terms)}." for name, terms in assets.funds.items()]
    return " ".join(
        [*by_fund, f"{'Any other fund is' if by_fund else 'Assets are'} {_smoothing(assets)}."]
    )


def _amortization(funding: Funding, *, aggregate: bool) -> str:
    terms = funding.amortization
    level = (
        f"payments that grow by {share(terms.growth)} a year" if terms.growth else "level dollars"
    )
    if aggregate:
        text = (
            "Whatever the assets do not cover, gains and losses included, is spread as a level "
            "share of the actives' future pay."
        )
        return text + f" A frozen liability is paid apart, in {level}." * bool(terms.layers)
    if terms.open:
        text = (
            "Each year the whole unfunded liability is spread afresh over "
            f"{years(terms.gain_loss)}, in {level}, so it is never fully paid."
        )
    else:
        others = {
            "changes of assumptions and methods": terms.assumptions,
            "amendments": terms.amendment,
        }
        periods = [
            f"{years(terms.gain_loss)} for gains and losses",
            *(f"{n or terms.gain_loss} for {what}" for what, n in others.items()),
        ]
        text = (
            f"The unfunded liability is paid off in closed layers, in {level}: over "
            f"{in_words(periods)}."
        )
        text += f" A new layer's payments build up over {years(terms.ramp_up)}." * (
            terms.ramp_up > 1
        )
        text += f" They run down over its last {years(terms.ramp_down)}." * (terms.ramp_down > 1)
    return f"{text} {_SURPLUS[funding.surplus]}"


def _billing(funding: Funding, *, payroll: bool, aggregate: bool) -> str:
    costs = ["that share of pay"] if aggregate else ["the normal cost"] * payroll
    costs += ["the amortization"] * bool(not aggregate or funding.amortization.layers)
    costs += [f"expenses of {money(funding.expenses)}"] * bool(funding.expenses)
    costs += [f"expenses of {share(funding.expense_rate)} of pay"] * bool(funding.expense_rate)
    when = "the middle" if funding.timing == "middle" else "the start"
    text = (
        f"The employer's contribution is {in_words(costs)}{', less what members pay' * payroll}, "
        f"due at {when} of the year."
    )
    if not payroll:
        return text
    text += (
        " Rates are on the whole year's payroll, as if leavers were replaced."
        if funding.payroll == "whole"
        else " Rates are on the pay expected from today's actives."
    )
    text += (
        f" A rate is first paid {years(funding.lag)} after the year for which it is set."
        * bool(funding.lag)
    )
    if funding.fixed_rate is not None:
        text += (
            f" The employer now pays a set rate of {share(funding.fixed_rate)}, so that "
            "contribution is a measure of its adequacy."
        )
    if graded := funding.graded:
        text += (
            f" An employer may pay a graded rate, which moves by at most {share(graded.step)} of "
            f"pay a year, and pay the rest over {years(graded.years)}."
        )
    return text


def _dividend(terms: Dividend) -> str:
    rounded = (
        "rounded to the nearest" if terms.rounding == "nearest" else "truncated to a multiple of"
    )
    text = (
        f"Annuities change by the fund's balance ÷ its reserve − 1, {rounded} {share(terms.step)}."
    )
    text += f" No change of less than {share(terms.threshold)} is made." * bool(terms.threshold)
    return text + " A cut takes back only earlier dividends." * terms.floor


def funding_policy(settings: StudyFile, summary: FundingSummary) -> list[Block]:
    funding, figures = settings.funding, summary["recommended"]["figures"]
    blocks: list[Block] = [_led("Assets", _assets(funding))] if funding.assets else []
    if figures.get("contribution") is not None:
        payroll = bool(figures.get("payroll"))
        aggregate = settings.valuation.method == "aggregate" and payroll
        blocks.append(_led("The unfunded liability", _amortization(funding, aggregate=aggregate)))
        blocks.append(
            _led("The contribution", _billing(funding, payroll=payroll, aggregate=aggregate))
        )
    return blocks + [
        _led(f"The {dividend.name} fund", _dividend(dividend))
        for dividend in funding.dividends or ()
    ]


def _investment(risk: RiskSummary, funding: FundingSummary, market: float) -> str:
    text = "Returns will differ from the assumed rate. "
    if funds := funding["recommended"]["dividends"]:
        text += "In an annuity fund the payees bear that, through their adjustments. "
        text += "".join(
            f"The {fund['name']} fund could fall by {fall:.0%} before all its dividends were gone. "
            for fund in funds
            if (fall := fund.get("share_after"))
        )
    text += f"A return 10 points short in one year would cost {money(market / 10)}"
    ratio = risk["measures"].get("market_assets_to_payroll")
    return text + (f", or {ratio / 10:.0%} of a year's payroll." if ratio else ".")


def risk_words(
    settings: StudyFile, headline: Headline, risk: RiskSummary, funding: FundingSummary
) -> Iterator[Block]:
    figures, measures = funding["recommended"]["figures"], risk["measures"]
    if market := figures.get("market_assets"):
        yield _led("Investment", _investment(risk, funding, market))
    assumed = next(row for row in risk["rates"] if row["kind"] == "recommended")
    others = [row for row in risk["rates"] if row["kind"] == "other"]
    lower = [row for row in others if row["interest"] < assumed["interest"]]
    if assumed["accrued_liability"] and (shown := lower[-1:] or others[:1]):
        change = shown[0]["accrued_liability"] / assumed["accrued_liability"] - 1
        rates = f"{shown[0]['interest']:.2%}"
        if "in_payment" in risk:
            rates += f" before pensions begin and {in_payment(risk, shown[0]):.2%} after"
        yield _led(
            "Interest rates",
            f"At a discount rate of {rates}, the accrued liability would be "
            f"{abs(change):.1%} {'higher' if change > 0 else 'lower'}, and the assets need not "
            "move with it.",
        )
    ranges = [row for row in headline.get("ranges", ()) if row["matters"]][:3]
    names = in_words([in_a_sentence(title_of(row["assumption"])) for row in ranges])
    otherwise = ", and retire, leave or be paid otherwise," * bool(figures.get("actives"))
    text = f"Members may live longer{otherwise} than assumed."
    yield _led(
        "Longevity and other experience",
        text + f" The cost is least certain in {names}." * bool(names),
    )
    colas = [benefit.cola for benefit in settings.plan.benefits or () if benefit.cola]
    if any(
        cola.share or re.search(r"\b(inflation|prices)\b", cola.formula or "") for cola in colas
    ):
        yield _led(
            "Inflation",
            "Pensions follow prices, within the plan's limits, so higher inflation raises their "
            "cost.",
        )
    if figures.get("contribution") is not None:
        text = "The figures suppose that contributions are paid when they are due."
        if settings.funding.fixed_rate is not None:
            text += " While the rate stays fixed, a loss adds to the time to full funding."
        if settings.funding.amortization.growth and figures.get("payroll"):
            text += (
                " The payments are set to grow, and would be a rising share of a payroll that "
                "did not."
            )
        yield _led("Contributions", text)
    if (flow := measures.get("net_cash_flow_to_market_assets")) is not None:
        text = f"Payees have {measures['payees_share']:.0%} of the liability. "
        text += (
            f"The fund pays out {-flow:.1%} of its assets a year more than it takes in, so it has "
            "less with which to recover from a loss."
            if flow < 0
            else "The fund still takes in more than it pays out."
        )
        yield _led("Maturity", text)


def disclosure_section(
    settings: StudyFile, words: Mapping[str, str | None], *, valued: bool
) -> Section:
    """Builds the section on the report's purpose and limits. `words` has the actuary's own
    `purpose` and `users`."""
    purpose, users, assets = words["purpose"], words["users"], settings.funding.assets
    smoothed = bool(assets and any(f.smoothing > 1 for f in (assets, *assets.funds.values())))
    model = (
        "The results come from Lustrum, a program that counts each member's exposure, fits rates "
        "to it"
        + ", and values each member in yearly steps" * valued
        + (
            ". It takes the census, the provisions and the assumptions as they are given, and "
            "supposes that the past is a guide to the future."
        )
        + " Benefits that are not described here are not valued." * valued
    )
    blocks: list[Block] = [
        _led("Purpose", purpose)
        if purpose
        else prompt("the purpose of this report, under `report.purpose`."),
        _led("Intended users", users) if users else prompt("whom it is for, under `report.users`."),
        _led(
            "Other uses",
            "The figures may not suit any other purpose."
            + (
                " In particular, the funded ratio does not say whether the assets could settle "
                f"the plan's benefits{', and it would differ at market value' * smoothed}."
            )
            * (valued and bool(settings.funding.assets)),
        ),
        _led("The model", model),
        _led(
            "Future results",
            "Later measurements may differ greatly from these, as experience departs from the "
            "assumptions, and as assumptions, methods, provisions and the law change. Only the "
            "ranges that are shown have been assessed.",
        ),
    ]
    return Section("Purpose and limits", blocks, key="disclosures")


def certification_section(signers: Sequence[str]) -> Section:
    blocks: list[Block] = [
        Text(
            "This report was produced by software from the study file and the census. It is not "
            "a statement of actuarial opinion until a qualified actuary has reviewed it, and has "
            "added and signed a certification."
        ),
        prompt(
            "your qualifications and any conflict of interest; whether the data are sufficient; "
            "whether the assumptions are reasonable, alone and together, and which were set by "
            "law or by others; whether the contribution is a reasonable one; and any events "
            "since the last snapshot."
        ),
    ]
    blocks += [Prose([Run(f"\n______________________________\n{name}")]) for name in signers]
    return Section("Certification", blocks, key="certification")
