"""A correction mends the row that it names, and no other."""

import polars as pl
import pytest
from quality_studies import active, crowd, findings, retiree, study

from support import census_text, refusal, workflow, write

CORRECTIONS = """
year,member_id,row,column,value,reason
2022,coded,,status,retired,The plan says Z is a retiree
all,born,,birth_date,1981-02-03,Birth certificate
2022,,4,member_id,found,From the payroll office
2022,test,,remove,,A test record
"""


def test_corrections_mend_rows_and_are_recorded_with_their_reasons(tmp_path):
    write(tmp_path / "fixes.csv", CORRECTIONS)
    rows = [
        retiree("coded", status="Z"),
        active("born", birth_date="?"),
        active(""),
        active("test", status="??"),
    ]
    flow = workflow(study(tmp_path, {2022: rows}, "corrections: fixes.csv"))
    flow.require_corrections_used()
    census = flow.census(2022).frame().select("member_id", "status", pl.col("birth_date").dt.year())
    assert census.rows() == [
        ("coded", "retired", 1950),
        ("born", "active", 1981),
        ("found", "active", 1980),
    ]
    assert findings(flow, 2022).select("rule", "original", "detail").rows() == [
        ("corrected", "Z", "now retired: The plan says Z is a retiree"),
        ("corrected", "?", "now 1981-02-03: Birth certificate"),
        ("corrected", None, "now found: From the payroll office"),
        ("removed", None, "A test record"),
    ]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("2022,c1,salary,5,", "gives no reason"),
        ("2022,c1,salry,5,Why", "did you mean `salary`"),
        ("2022,c1,birth_date,01/02/1980,Why", "not clearly a date"),
        ("2022,nobody,salary,5,Why", "matches no row"),
    ],
)
def test_a_faulty_correction_is_refused_by_its_row(tmp_path, line, expected):
    write(tmp_path / "fixes.csv", f"year,member_id,column,value,reason\n{line}\n")
    folder = study(tmp_path, {2022: crowd(0)}, "corrections: fixes.csv")
    message = refusal(lambda: workflow(folder).require_corrections_used())
    assert "fixes.csv, row 2" in message and expected in message


def two_records(folder, line, apart=False):
    write(folder / "fixes.csv", f"year,member_id,row,column,value,reason\n{line},Why\n")
    rows = [retiree("both"), retiree("both", status="beneficiary", benefit=7_000)]
    if apart:
        write(folder / "census/survivors_2022.csv", census_text([rows.pop()]))
    return workflow(study(folder, {2022: rows}, "corrections: fixes.csv")).census(2022).frame()


@pytest.mark.parametrize(
    ("line", "apart"),
    [
        ("2022,both,,benefit,21000", False),
        ("2022,both,,benefit,21000", True),
        ("all,both,,status,disabled", False),
        ("2022,both,,remove,", False),
        ("2022,,2,benefit,21000", True),
    ],
)
def test_a_correction_that_fits_two_records_is_refused(tmp_path, line, apart):
    message = refusal(two_records, tmp_path, line, apart)
    assert "fixes.csv, row 2" in message and "give its `row`" in message


def test_a_row_picks_one_record_and_a_date_of_birth_is_true_of_both(tmp_path):
    assert two_records(tmp_path, "2022,both,2,benefit,21000")["benefit"].to_list() == [21000, 7000]
    born = two_records(tmp_path, "all,both,,birth_date,1951-01-01")["birth_date"]
    assert born.dt.year().to_list() == [1951, 1951]
