"""The actuary's own words and exhibits, in every form of the report."""

import re
from dataclasses import replace

import docx
import fastexcel
import polars as pl
import pytest
from reports.test_outputs import FORMULA, MARKUP, words

from lustrum.errors import Problems
from lustrum.lake.querying import answer, results_only
from lustrum.loading.material import read_material
from lustrum.reporting.arranging import arranged, every, own_material, relabelled
from lustrum.reporting.document import Section, Text
from lustrum.reporting.exhibits import exhibit_block
from lustrum.reporting.quotes import Quoting
from lustrum.study.report import Exhibit, Report
from support import loaded_study, refusal, run, small_study, write

REPORT = """
report:
  purpose: To set rates at {{ valuation_date }}.
  sections:
    - {title: Letter, file: letter.md, before: summary, summary: true}
  exhibits:
    - {title: Exits by year, sql: "select year, sum(actual) as exits from experience group by year"}
    - {title: Peers, file: peers.csv, within: termination}
    - {title: Drawn, file: peers.csv, show: bars}
  figures: {left: "select sum(actual) from experience where study = 'termination'"}
  omit: members
  titles: {data: The census}
"""
LETTER = """
# Findings

We saw **{{ left }}** leave, or {{ termination.observed | percent }} a year.

1. `{{ literal }}`
2. <script>alert(1)</script> [a link](http://example.org)

{{ exhibit: Exits by year }}
"""


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = small_study(tmp_path_factory.mktemp("own"), REPORT)
    write(folder / "letter.md", LETTER)
    write(folder / "peers.csv", f'System,Rate\n"{MARKUP}",7.25%\n{FORMULA},6.5%')
    run(folder)
    return folder / "data_lake/reports"


@pytest.mark.parametrize("page", ["study.html", "summary.html"])
def test_text_quotes_computed_figures_and_otherwise_stays_text(reports, page):
    source, text = (reports / page).read_text(encoding="utf-8"), words(reports / page)
    assert "We saw 8 leave, or 6.9% a year" in text  # of 60, and then of 56
    assert (
        "{{ literal }}" in text and "<script>alert(1)</script> a link (http://example.org)" in text
    )
    assert "<script" not in source and 'href="http' not in source
    assert text.count("Exits by year Year Exits 2021 6 2022 6") == 1


def test_sections_are_placed_renamed_and_left_out(reports):
    source = (reports / "study.html").read_text(encoding="utf-8")
    headings = re.findall(r"<h2><span>\d+</span>(.*?)</h2>", source)
    assert headings[:3] == ["Letter", "Recommendations and their cost", "Demographic assumptions"]
    assert "The census" in headings and "The members" not in headings
    text = words(reports / "study.html")
    assert "To set rates at 31 December 2022" in text and "to complete: whom it is for" in text
    assert f"Peers System Rate {MARKUP} 7.25% {FORMULA} 6.50%" in text


def test_the_word_document_has_real_headings_tables_and_figures(reports):
    document = docx.Document(reports / "study.docx")
    headings = [(p.style.name, p.text) for p in document.paragraphs if "Heading" in p.style.name]
    assert headings[:2] == [("Heading 1", "1  Letter"), ("Heading 2", "Findings")]
    rows = [[cell.text for cell in row.cells] for table in document.tables for row in table.rows]
    assert [MARKUP, "7.25%"] in rows and ["2021", "6"] in rows
    assert len(document.inline_shapes) == (reports / "study.html").read_text("utf-8").count("<img")


def test_the_workbook_has_the_exhibits_as_numbers_and_what_the_report_omits(reports):
    book = fastexcel.read_excel(reports / "study.xlsx")
    rows = book.load_sheet("Termination", header_row=None, dtypes="string").to_polars().rows()
    assert (FORMULA, "0.065") in [row[:2] for row in rows] and "The members" in book.sheet_names


def test_the_current_rates_are_printed_beside_the_recommended(reports):
    text = words(reports / "study.html").partition("Appendix: the rates These are")[2]
    assert re.search(r"Termination Age Current Recommended [\d–]+ 10\.0+%", text)


def material(text, figures=None, **report):
    settings, problems = Report(sections={"title": "Own", "file": "own.md"}, **report), Problems()
    own = own_material(
        settings, {"Own": text}, Quoting(figures or {}), lambda *_: Text(""), problems
    )
    problems.raise_any()
    return own


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "One\n\nand\ntwo {{ ternination.ae }}",
            "own.md, line 4: this study has no figure `ternination.ae`.\n  Fix: did you mean "
            "`termination.ae`?",
        ),
        ("{{ termination.ae | percnt }}", "`percent`"),
        ("{{ termination.ae }", "braces"),
        ("{{ exhibit: None }}", "no exhibit `None`"),
        ("![x](y.png)", "no images"),
    ],
)
def test_a_mistake_in_the_text_is_refused_at_its_line(text, expected):
    assert expected in refusal(material, text, {"termination.ae": (1.0, "percent")})


def test_a_quoted_figure_is_never_read_as_markdown():
    figures = {
        "name": ("*A* | B", "text"),
        "cost": (-2_500_000.0, "money"),
        "rate": (-0.0125, "points"),
    }
    [block] = (
        material("{{ name }}: {{ cost }}, {{ cost | size }}, {{ rate }}", figures)
        .sections["Own"]
        .blocks
    )
    assert [run.text for run in block.runs] == [
        "*A* | B: −$2.50 million, $2.50 million, −1.25 points"
    ]


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("from read_csv('{secret}')", "only the result tables"),
        ("from '{secret}'", "only the result tables"),
        ("from glob('{folder}/*')", "only the result tables"),
        ("copy (select 1) to '{folder}/out.csv'", "one query"),
        ("set enable_external_access = true; select 1", "one query"),
        ("select random()", "same report"),
        ("from range(5000)", "2,000 rows"),
        ("select nonsense from impact", "nonsense"),
    ],
)
def test_a_query_reads_the_results_and_nothing_else(sql, expected, tmp_path):
    secret = write(tmp_path / "secret.csv", "a\n1")
    pl.DataFrame({"assumption": ["x"]}).write_parquet(own := tmp_path / "impact.parquet")
    with results_only({"impact": [own]}) as connection:
        assert answer(connection, "from impact", "here").item() == "x"
        assert expected in refusal(
            answer, connection, sql.format(secret=secret, folder=tmp_path), "here"
        )


LONG = pl.DataFrame({"age": [30.0, 30.0, 40.0], "sex": ["M", "F", "M"], "rate": [0.1, 0.3, 0.2]})


def test_a_crosstab_has_a_column_for_each_value_and_never_drops_a_row():
    exhibit = Exhibit(title="T", sql="-", show="heat_map", formats={"*": "percent"})
    table = exhibit_block(exhibit, LONG, {}, "")
    assert [[table.cell(row, column) for column in table.columns] for row in table.rows] == [
        ["30", "10.0%", "30.0%"],
        ["40", "20.0%", "–"],
    ]
    assert table.rows[1]["_shades"] == pytest.approx({"1": -0.5})
    assert "two values" in refusal(exhibit_block, exhibit, pl.concat([LONG, LONG]), {}, "")
    misnamed = exhibit.model_copy(update={"formats": {"rat": "rate"}})
    assert "`rate`" in refusal(exhibit_block, misnamed, LONG, {}, "")


@pytest.mark.parametrize(
    "text",
    [
        'Year,Code,Assets,Return\n2023,007,"1,234.5",(4.1%)\n\n2024,12,980.0,11.6%',
        "\ufeffYear;Code;Assets;Return\r\n2023;007;1.234,5;-4,1%\r\n2024;12;980,0;11,6%",
    ],
)
def test_a_files_figures_are_shown_as_they_were_written(text, tmp_path):
    write(tmp_path / "e.csv", text)
    report = Report(exhibits={"title": "T", "file": "e.csv"})
    read = read_material(tmp_path, report, Problems())
    table = exhibit_block(report.exhibits[0], pl.DataFrame(read.tables["T"]), read.written["T"], "")
    assert [table.cell(table.rows[0], column) for column in table.columns] == [
        "2023",
        "007",
        "1,234.5",
        "−4.1%",
    ]


def test_lists_of_numbers_in_a_file_stay_text_and_a_number_cannot_be_labelled(tmp_path):
    write(tmp_path / "e.csv", 'Tiers,Codes\n1,"1,2"\n"3, 4","2,3"')
    read = read_material(tmp_path, Report(exhibits={"title": "T", "file": "e.csv"}), Problems())
    assert read.tables["T"] == {"Tiers": ["1", "3, 4"], "Codes": ["1,2", "2,3"]}
    with pytest.raises(ValueError, match="throughout the report"):
        Report(labels={"2": "Police"})


def test_own_sections_keep_their_order_and_none_is_lost_with_its_neighbour():
    places = {
        "A": {"after": "data"},
        "B": {"after": "data"},
        "C": {"within": "gasb"},
        "D": {"replaces": "certification"},
        "E": {"within": "A"},
    }
    report = Report(
        sections=[{"title": t, "file": "x", **p} for t, p in places.items()],
        order=["certification"],
    )
    own = replace(material(""), sections={t: Section(t, [Text(t)], key=t) for t in places})
    built_in = [
        Section(key, [Text("")] * (key != "exhibits"), key=key)
        for key in ("summary", "exhibits", "data", "certification")
    ]
    assert [s.title for s in every(arranged(built_in, report, own))] == [
        "D",
        "summary",
        "C",
        "data",
        "A",
        "E",
        "B",
    ]


def test_a_label_replaces_a_code_only_where_it_is_a_word():
    [section] = relabelled(
        [Section("joint_50", [Text("Joint 50, joint_500, a/joint_50.csv")])], {"joint_50": "half"}
    )
    assert (section.title, section.blocks[0].text) == ("half", "Half, joint_500, a/joint_50.csv")


@pytest.mark.parametrize(
    ("report", "expected"),
    [
        ("{sections: {title: A, file: a.md, after: inflaton}}", "`inflation`"),
        ("{sections: {title: A, file: absent.md}}", "absent.md"),
        ("{omit: summary}", "warnings"),
        ("{exhibits: {title: A}}", "`sql`, or a `file`"),
    ],
)
def test_a_mistake_in_the_reports_keys_is_refused(report, expected, tmp_path):
    assert expected in refusal(loaded_study, small_study(tmp_path, f"report: {report}"))


def test_an_untidy_figure_is_not_taken_for_the_name_of_a_series():
    rows = pl.DataFrame({"Year": [1, 2, 3], "Ours": ["7.9%", "7.5%", "7.0%*"], "Peers": [0.06] * 3})
    exhibit = Exhibit.model_validate({"title": "Returns", "file": "r.csv", "show": "lines"})
    assert "mostly figures" in refusal(exhibit_block, exhibit, rows, {}, "")
