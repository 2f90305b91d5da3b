"""A study's cells, filtered and grouped in any way, and the members behind them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import polars as pl

from lustrum.audit.explaining import Experience, member_cells
from lustrum.bands import parse_band
from lustrum.dictionary.fields import SEX_WORDS, added_groups
from lustrum.errors import refuse, suggest
from lustrum.experience.ratios import Measuring, bands_from, labelling, summarize
from lustrum.loading.study import Study
from lustrum.study.derived import DERIVED, YEARS_TO_RETIREMENT
from lustrum.study.values import FLAG_KEYS, NUMBER_KEYS
from lustrum.tables.conditions import holds, key_value

Width = Literal["study", "1", "5", "10"]  # of the bands of a key that is in years
OF_TRIAL = {
    "weighted_expected_trial": "weighted_expected_recommended",
    "ratio_trial": "ratio_recommended",
    "trial_rate": "recommended_rate",
}
_OLDEST = 150
_ONLY_IF_USED = {"points", *DERIVED.values(), *FLAG_KEYS}  # in a list of members


@dataclass(frozen=True)
class Slice:
    study: str
    by: tuple[str, ...] = ()  # these and the keys of `where` are as people name them
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    weight: str | None = None  # by default, the study's own
    width: Width = "study"


@dataclass(frozen=True)
class Cells:
    """A study's cells, with their current and recommended rates."""

    frame: pl.DataFrame
    measuring: Measuring
    keys: Mapping[str, str]  # the cells' own name for each key, by the name that people use
    tried: pl.DataFrame | None = None  # the same cells, with the trial as their recommendation
    readjusted: bool = False  # whether those have raises adjusted to another inflation

    def key(self, name: str, place: str) -> str:
        if name not in self.keys:
            cause = f"the cells of this study have no `{name}`."
            raise refuse(place, cause, suggest(name, self.keys))
        return self.keys[name]

    def values(self, name: str) -> list[str]:
        """Lists the labels that a key has, in order."""
        label, order = labelling(self.keys[name], self.measuring)
        labels = self.frame.select(label=label, order=order).unique()
        return labels.sort("order", nulls_last=True)["label"].unique(maintain_order=True).to_list()

    def condition(self, name: str, values: Sequence[str], place: str) -> pl.Expr:
        """Builds the test for cells whose key has one of these values. It refuses a value that no
        cell could have, which would silently select nobody."""
        if (key := self.key(name, place)) in NUMBER_KEYS:
            for value in values:
                if parse_band(value) is None:
                    raise refuse(
                        place, f"`{value}` is not a range.", "write 40, 25-29, <25 or 60+."
                    )
            return holds({key: values})
        known, wanted = self.values(name), []
        for value in map(str.lower, values):
            value = SEX_WORDS.get(value, value).lower() if key == "sex" else value or "blank"
            if value not in map(str.lower, known):
                raise refuse(place, f"no member's {name} is `{value}`.", suggest(value, known))
            wanted.append(value)
        return labelling(key, self.measuring)[0].str.to_lowercase().is_in(wanted)

    def selecting(self, view: Slice) -> pl.Expr:
        tests = (
            self.condition(name, values, f"where {name}") for name, values in view.where.items()
        )
        return pl.all_horizontal(pl.repeat(True, pl.len()), *tests)

    def banding(self, view: Slice) -> Measuring:
        if view.width == "study":
            return self.measuring
        bands, step = {}, int(view.width)
        for key in (self.key(name, "by") for name in view.by):
            if self.measuring.bands_for(key):
                low, high = self.frame.select(
                    low=key_value(key).min(), high=key_value(key).max()
                ).row(0)
                first, last = max(low or 0, 0) // step * step, min(high or 0, _OLDEST)
                bands[key] = bands_from(range(first, last + step + 1, step))
        return replace(self.measuring, bands={**self.measuring.bands, **bands})

    def require_known(self, view: Slice) -> list[str]:
        """Refuses a slice with an unknown or repeated key, or an impossible value. It gives the
        cells' own names for the keys of `by`."""
        if len(set(view.by)) < len(view.by):
            raise refuse("by", "a key is given twice.", "choose different ones.")
        self.selecting(view)
        return [self.key(name, "by") for name in view.by]

    def labels(self, view: Slice, name: str) -> list[str]:
        """Lists the labels of one key that the slice has, in order."""
        chosen = replace(self, frame=self.frame.filter(self.selecting(view)))
        return replace(chosen, measuring=self.banding(view)).values(name)

    def ratios(self, view: Slice) -> pl.DataFrame:
        """Gives a row of A/E figures for each group, with a column of labels for each key."""
        keys = self.require_known(view)
        chosen, measuring = self.frame.filter(self.selecting(view)), self.banding(view)
        rows = summarize(chosen, measuring, keys, apart=True)
        if self.tried is not None:
            quicker = replace(measuring, years_move=False)  # as the trial's intervals are not shown
            tried = summarize(self.tried.filter(self.selecting(view)), quicker, keys)
            rows = rows.with_columns(
                tried[theirs].alias(trial_name) for trial_name, theirs in OF_TRIAL.items()
            )
        return rows.drop("grouping", "label")

    def members(self, experience: Experience, view: Slice, labels: Sequence[str]) -> pl.DataFrame:
        """Gives a row for each member and year in the group with these labels, events first."""
        measuring, wanted = self.banding(view), self.selecting(view)
        for name, label in zip(view.by, labels, strict=False):
            wanted &= labelling(self.key(name, "by"), measuring)[0] == label
        if "year" not in view.by[: len(labels)]:  # as in `summarize`
            left_out = [year for year, share in measuring.year_weights.items() if not share]
            wanted &= ~pl.col("year").is_in(left_out)
        years = self.frame.filter(wanted)["year"].unique().sort().to_list()
        rows = member_cells(
            experience, years or experience.study.plan_years[:1], [view.study], wanted
        )
        used = {*view.by, *view.where}
        shown = [n for n, key in self.keys.items() if n in used or key not in _ONLY_IF_USED]
        weights = [f"{measuring.prefix}{sum_}" for sum_ in ("exposure", "actual")]
        return rows.select(
            "member_id",
            *(key_value(self.keys[name]).alias(name) for name in shown),
            *("exposure", "actual", "rate", "expected"),
            *(weights if measuring.prefix else ()),
        ).sort(pl.col("actual") == 0, "year", "member_id", maintain_order=True)


def labelled(rows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Puts each key first, under its own name, in the rows from `Cells.ratios`."""
    names = [f"{name}_group" if name in rows.columns else name for name in by]
    labels = (pl.col(f"label_{number}").alias(name) for number, name in enumerate(names))
    return rows.select(*labels, pl.exclude(r"^label_\d+$"))


def keys_of(study: Study, name: str, cells: pl.DataFrame) -> dict[str, str]:
    """Gives the keys by which a study's cells can be told apart."""
    keys = {key: key for key in ("age", "service", "sex", "year", *added_groups(study.columns))}
    if study.studied[name].subject.status == "active" and cells["service"].count():
        derived = {key if plain in keys else plain: key for plain, key in DERIVED.items()}
        keys |= {"points": "points", **derived}
    else:
        del keys["service"]
    keys |= {key: key for key in (*FLAG_KEYS, "pay") if key in cells and cells[key].n_unique() > 1}
    lacks = YEARS_TO_RETIREMENT not in cells or not cells[YEARS_TO_RETIREMENT].count()
    return {plain: key for plain, key in keys.items() if key != YEARS_TO_RETIREMENT or not lacks}
