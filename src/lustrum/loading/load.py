"""Opens a study folder: the study file, and every small input that it names."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from lustrum.census.rules import load_rules
from lustrum.census.side_files import (
    own_value,
    read_control_totals,
    read_corrections,
)
from lustrum.dictionary.fields import CLOSED, Field, added_groups
from lustrum.economics.studies import read_economics
from lustrum.errors import Problems, refuse
from lustrum.files.source import SourceFile, recording
from lustrum.formulas.checking import check_pay_keys, names_reached, text_columns
from lustrum.formulas.vocabulary import Vocabulary
from lustrum.funding.assets import Fund
from lustrum.lake.fingerprint import fingerprint
from lustrum.loading.census import Staging, census_files
from lustrum.loading.document import read_yaml
from lustrum.loading.formulas import added_names, read_rules
from lustrum.loading.funds import Records, read_funds, read_records
from lustrum.loading.investigations import investigate, unusable_studies, why_skipped
from lustrum.loading.material import read_material
from lustrum.loading.released import released_years, resolved_basis, take_released_basis
from lustrum.loading.scenarios import LAST, amended_plans, read_amendments
from lustrum.loading.study import Study
from lustrum.study.columns import keys_named, study_columns
from lustrum.study.derived import prefix_derived_keys
from lustrum.study.document import STUDY_FILE, Keys, at_line
from lustrum.study.funding import Funding, idle_keys
from lustrum.study.messages import problems_in
from lustrum.study.model import FORMAT, StudyFile
from lustrum.study.subjects import SUBJECTS


@dataclass(frozen=True)
class Draft:
    """What stands in for the study file in a trial, with the study that it is a change of. That
    study's other inputs must not have changed since it was read."""

    document: Keys
    of: Study

    def changes(self, settings: StudyFile, columns: Mapping[str, Field]) -> set[str] | None:
        """The studies that it changes, and `economics` if it changes that; or None if it changes
        anything else. What does not rest on these needs no second reading."""
        before, after = (
            {key: fingerprint(value) for key, value in (*file, *file.studies.items())}
            for file in (self.of.settings, settings)
        )
        changed = {key for key in before | after if before.get(key) != after.get(key)}
        others = changed & StudyFile.model_fields.keys() - {"studies", "economics"}
        return None if others or columns != self.of.columns else changed


def read_document(folder: Path, lake: Path, instead: Keys | None = None) -> Keys:
    if not (folder / STUDY_FILE).is_file():
        fix = "give the folder that holds it. `lustrum init` drafts one from your census files."
        raise refuse(str(folder), f"there is no {STUDY_FILE} here.", fix)
    document = read_yaml(folder, STUDY_FILE) if instead is None else instead
    if str(stated := document.get("format")).isdecimal() and int(str(stated)) > FORMAT:
        cause = f"the file has format {stated}, and this Lustrum reads up to format {FORMAT}."
        raise refuse(at_line(document.lines["format"]), cause, "upgrade Lustrum.")
    if str(stated).isdecimal() and int(str(stated)) >= 2:
        prefix_derived_keys(document)
    take_released_basis(document, folder, lake)
    return document


def _settings(document: Keys, problems: Problems) -> StudyFile:
    """Validates the study file. It leaves out what is wrong and goes on, so that the inputs'
    problems are found too."""
    try:
        return StudyFile.model_validate(document)
    except ValidationError as error:
        problems.found += problems_in(error, document, StudyFile)
        paths = [detail["loc"] for detail in error.errors()]
    if any(path[:1] in ((), ("census",)) for path in paths):
        problems.raise_any()
    for section, *rest in paths:
        inner = document.get(str(section))
        if section in ("assumptions", "studies") and rest and isinstance(inner, Keys):
            inner.pop(str(rest[0]), None)
        else:
            document.pop(str(section), None)
    try:
        return StudyFile.model_validate(document)
    except ValidationError:
        problems.raise_any()
        raise


def _check_census_values(
    settings: StudyFile, columns: Mapping[str, Field], problems: Problems
) -> None:
    census = settings.census
    for reading in (census, *census.files):
        for name, text in reading.defaults.items():
            place = f"{reading.place('defaults', name)}, census.defaults.{name}"
            with problems.gather():
                if name == "member_id":
                    raise refuse(place, "members cannot share an id.", "remove it.")
                if name in columns:
                    own_value(columns[name], text, place)
    for before, after in census.missing.items():
        # Saying that the dead stay dead is needless, but true.
        if (before in CLOSED) != (before == after) or after in ("active", "beneficiary"):
            cause = f"leaving the file cannot turn {before} into {after}."
            fix = "write, say, `active: terminated`. Those who have left or died need no rule."
            problems.add(f"{census.place('missing', before)}, census.missing", cause, fix)


def _read(
    folder: Path,
    lake: Path,
    staging: Staging,
    problems: Problems,
    inputs: Mapping[str, SourceFile],
    releases: Collection[str] | None,
    draft: Draft | None,
) -> Study:
    document = read_document(folder, lake, draft.document if draft else None)
    settings = _settings(document, problems)
    plans = amended_plans(document, settings, problems)
    every_plan = (settings.plan, *plans.values())
    in_formulas = {
        name: place
        for plan in every_plan
        for name, place in text_columns(plan).items()
        if name not in (settings.census.amounts or ())
    }
    census, columns = settings.census, study_columns(settings, plans, in_formulas, problems)
    amounts, texts = added_names(columns)
    read = partial(read_rules, folder, settings, amounts=amounts, texts=texts)
    vocabulary = Vocabulary()
    with problems.gather():
        vocabulary = read(settings.plan).vocabulary
        check_pay_keys(settings.plan, problems)
    _check_census_values(settings, columns, problems)
    files, rules, corrections, controls = {}, {}, [], []
    with problems.gather():
        files = census_files(folder, census, columns, staging)
    if files and not problems.found:  # a section that was refused is absent from `settings`
        for idle in idle_keys(
            settings.funding, settings.projection, census.snapshot_date(max(files))
        ):
            problems.add(*idle)
    changed = draft.changes(settings, columns) if draft else None
    same, changed = draft.of if draft and changed is not None else None, changed or set()
    records = same.records if same else Records()
    if files and not same:
        records = read_records(folder, lake, settings, max(files), releases, problems)

    def funds(funding: Funding) -> tuple[Fund, ...]:
        plan_history = [past for past in records.history if not past.released]
        return (
            read_funds(folder, settings, funding, max(files), plan_history, [])
            if records.funds
            else ()
        )

    with problems.gather():
        rules = load_rules(folder, settings.quality, settings.format)
    with problems.gather():
        if census.corrections:
            lives = census.shape == "lives"
            corrections = read_corrections(folder, census.corrections, columns, lives=lives)
    with problems.gather():
        controls = (
            read_control_totals(folder, census.control_totals) if census.control_totals else []
        )
    for problem in unusable_studies(settings):
        problems.add(*problem)
    investigations, skipped = {}, {}
    for name, subject in SUBJECTS.items():
        # The studies of an assumption's types have names that begin with its own.
        if same and name in same.investigations and not any(n.startswith(name) for n in changed):
            investigations[name] = same.investigations[name]
        elif getattr(settings.assumptions, name):
            with problems.gather():
                investigations[name] = investigate(folder, subject, settings)
        wanted = subject.kind == "decrement" or name in investigations or name in settings.studies
        if wanted and (key := why_skipped(subject, settings)):
            skipped[name] = key
    if settings.assumptions.interest is None:
        skipped["valuation"] = "assumptions.interest"
        for study in settings.studies.values():
            if study and study.weight == "liability":
                problems.add(
                    f"{study.place('weight')}, weight",
                    "liabilities need a discount rate.",
                    "add `assumptions.interest`.",
                )
    economics = (
        same.economics
        if same and "economics" not in changed
        else read_economics(folder, settings, problems)
    )
    skipped |= economics.skipped
    named = {key for key, _ in keys_named([settings, plans])}
    named = named.union(
        *(names_reached(benefit) for plan in every_plan for benefit in plan.benefits or ())
    )
    if same:
        scenarios, last, material = same.amendments, same.last_valuation, same.material
        inputs = {**same.inputs, **inputs}
    else:
        amendments = read_amendments(folder, document, settings, plans, read, funds, problems)
        scenarios = {name: amendment for name, amendment in amendments.items() if name != LAST}
        last, material = amendments.get(LAST), read_material(folder, settings.report, problems)
    return Study(
        folder,
        settings,
        columns,
        files,
        rules,
        tuple(corrections),
        tuple(controls),
        investigations,
        skipped,
        economics,
        scenarios,
        last,
        records,
        material,
        vocabulary,
        tuple(name for name in added_groups(columns) if name in named),
        inputs,
        released_years(settings.assumptions.release, folder, lake),
        resolved_basis(document, settings.conventions.rate_kind),
    )


def read_study(
    folder: Path,
    lake: Path,
    staging: Staging,
    problems: Problems,
    releases: Collection[str] | None = None,
    draft: Draft | None = None,
) -> Study:
    """As much of the study as can be read. What cannot is added to `problems`."""
    with recording() as inputs:
        return _read(folder, lake, staging, problems, inputs, releases, draft)


def load_study(
    folder: Path,
    lake: Path,
    staging: Staging,
    releases: Collection[str] | None = None,
    draft: Draft | None = None,
) -> Study:
    """Opens a study, or refuses it with every problem found.

    `lake` is where releases are looked for, and by default the history takes in all of them.
    """
    problems = Problems()
    study = read_study(folder, lake, staging, problems, releases, draft)
    problems.raise_any()
    return study


def read_settings(folder: Path, lake: Path) -> StudyFile:
    """The study file alone, for uses that need no census."""
    problems = Problems()
    settings = _settings(read_document(folder, lake), problems)
    problems.raise_any()
    return settings
