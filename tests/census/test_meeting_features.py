"""Where two features of the census meet, no row, death or digit is lost."""

from datetime import date

import pytest
from quality_studies import cells, every_finding, exits, opened

from lustrum.reporting.cautions import census_warnings
from lustrum.reporting.membership import trend_section
from support import refusal

HEADER = "member_id,status,sex,birth_date,salary\n"
ACTIVES = HEADER + "1,active,F,1980-01-01,60000\n2,active,M,1981-01-01,\n"
PAYEES = "member_id,status,sex,birth_date,benefit\n"
BOTH = PAYEES + "1,retired,M,1950-01-01,900\n1,beneficiary,M,1950-01-01,100\n"
OTHER = "9,retired,F,1951-01-01,500\n"


def rows(folder, census, files, year=2022):
    return opened(folder, census, files).census_rows(year).file("rows.parquet").frame()


@pytest.mark.parametrize("columns", ["benefit", "benefit,benefit_start_date"])
def test_a_second_table_in_a_file_is_refused(tmp_path, columns):
    text = f"{ACTIVES}member_id,status,sex,birth_date,{columns}\n3,retired,F,1950-01-01,9000"
    text += ",2015-01-01" * columns.count(",") + "\n"
    message = refusal(rows, tmp_path, "{files: 2022.csv}", {"2022.csv": text})
    assert "header with other columns" in message


def test_a_member_who_is_removed_from_a_census_of_ages_has_not_died(tmp_path):
    text = "member_id,status,sex,age\n1,retired,M,{0}\n2,retired,F,{0}\n"
    files = {"c2021.csv": text.format(70), "c2022.csv": text.format(71)}
    files["fixes.csv"] = "year,member_id,column,value,reason\n2022,1,remove,,A test record\n"
    census = "{files: c*.csv, corrections: fixes.csv, missing: {retired: deceased}}"
    assert exits(opened(tmp_path, census, files)) == {}


@pytest.mark.parametrize("later", ["1,deceased,M,1950-01-01,\n" * 2, "1,deceased,,,\n"])
def test_a_death_closes_both_records_however_it_is_written(tmp_path, later):
    files = {"c2021.csv": BOTH + OTHER, "c2022.csv": PAYEES + later + OTHER}
    assert exits(opened(tmp_path, "{files: c*.csv}", files)) == {
        ("retiree_mortality", 2022): 1,
        ("beneficiary_mortality", 2022): 1,
    }


def test_children_who_are_set_aside_do_not_hide_their_fathers_death(tmp_path):
    children = "1,beneficiary,F,2010-01-01,10\n1,beneficiary,M,2012-01-01,10\n"
    files = {"c2021.csv": PAYEES + "1,retired,M,1950-01-01,900\n" + OTHER}
    files["c2022.csv"] = PAYEES + children + OTHER
    flow = opened(tmp_path, "{files: c*.csv, missing: {retired: deceased}}", files)
    assert exits(flow) == {("retiree_mortality", 2022): 1}


def test_a_fixed_width_file_that_is_cut_in_its_last_line_is_refused(tmp_path):
    layout = "{member_id: 1, status: 2-8, sex: 9, birth_date: 10-19, benefit: 20-25}"
    text = "".join(f"{n}retiredF1950-01-01 24000\n" for n in range(3))
    census = f"{{files: 2022.txt, layout: {layout}}}"
    assert rows(tmp_path, census, {"2022.txt": text[:-1]})["benefit"].sum() == 72_000
    assert "cut short" in refusal(rows, tmp_path, census, {"2022.txt": text[:-3]})


def test_a_default_status_settles_a_century_and_whose_life_it_is(tmp_path):
    text = "member_id,sex,birth_date,benefit_start_date\n1,F,03-MAY-18,2020-01-01\n"
    for census in (
        "{files: 2022.csv, %s}",
        "{files: 2022.csv, shape: lives, years: 2021-2022, %s}",
    ):
        read = rows(tmp_path, census % "defaults: {status: beneficiary}", {"2022.csv": text})
        assert read.select("status", "birth_date").rows() == [("beneficiary", date(2018, 5, 3))]


def test_codes_that_differ_only_in_case_keep_their_own_meanings(tmp_path):
    text = PAYEES + "1,D,F,1950-01-01,\n2,d,F,1950-01-01,5\n"
    census = "{files: 2022.csv, codes: {status: {D: deceased, d: disabled}}}"
    assert rows(tmp_path, census, {"2022.csv": text})["status"].to_list() == [
        "deceased",
        "disabled",
    ]


def test_annual_amounts_are_not_multiplied_by_twelve(tmp_path):
    files = {"2022.csv": PAYEES + ",,,YYYY-MM-DD,annual\n" + OTHER}
    assert "out of `census.monthly`" in refusal(
        rows, tmp_path, "{files: 2022.csv, monthly: benefit}", files
    )


def test_a_blank_salary_is_no_part_of_the_average(tmp_path):
    files = {"2022.csv": ACTIVES}
    flow = opened(tmp_path, "{files: 2022.csv, defaults: {service: 5}}", files)
    *_, amounts = trend_section({2022: flow.accepted_census(2022).summary}).tables()
    assert amounts.rows[0]["average_salary"] == 60_000


EXACT = "format: 2\nquality: {max_set_aside: 1}\nconventions: {exposure: exact}"
PAID = "member_id,status,sex,birth_date,benefit_start_date,death_date,benefit\n"
WORKED = "member_id,status,sex,birth_date,hire_date,exit_date,exit_reason,death_date,salary\n"
WORKING = "1,active,M,1980-01-01,2010-01-01,,,,50000\n"
LIVES = "{files: lives.csv, shape: lives, years: 2020-2022%s}"


def years_of(header, *texts, other=None):
    """A file for each year to 2022, each with one more member who stays."""
    other = other or "9,retired,F,1951-01-01,2015-01-01,,{}\n"
    years = range(2023 - len(texts), 2023)
    return {f"c{y}.csv": header + t + other.format(y) for y, t in zip(years, texts, strict=True)}


def days(flow, study, year):
    return round(cells(flow).filter(study=study, year=year)["central_exposure"].sum() * 365)


@pytest.mark.parametrize(
    ("census", "text"),
    [
        ("monthly: benefit", PAYEES + ",,,,(monthly at year end)\n1,retired,F,1950-01-01,75\n"),
        ("", "member_id,status,sex,Date of,Annual\n{0}1,retired,F,1950-01-01,400\n" * 2),
    ],
)
def test_headings_that_only_look_like_another_table_or_unit_are_read(tmp_path, census, text):
    text = text.format(PAYEES).replace("400", "500", 1)
    read = rows(tmp_path, f"{{files: 2022.csv, {census}}}", {"2022.csv": text})
    assert read["benefit"].sum() == 900


def test_a_second_header_is_seen_however_it_spells_the_id(tmp_path):
    text = PAYEES + OTHER + "Member ID,status,sex,birth_date,salary\n3,active,F,1980-01-01,60000\n"
    message = refusal(rows, tmp_path, "{files: 2022.csv}", {"2022.csv": text})
    assert "row 3" in message
    assert "header with other columns" in message


def test_a_fixed_width_file_may_have_its_own_heading_and_a_total(tmp_path):
    layout = "{member_id: 1-9, status: 10-16, sex: 17, birth_date: 18-27, benefit: 28-33}"
    body = "".join(f"{n:09}retiredF1950-01-01 24000\n" for n in range(3))
    files = {"2022.txt": "member_idStatus SBorn      Amount\n" + body, "p.txt": body + "TOTAL 3"}
    files["p.sql"] = "select * from p where sex is not null"
    prepared = (
        f"{{years: 2022, prepare: p.sql, sources: {{p: {{files: p.txt, layout: {layout}}}}}}}"
    )
    for census in (f"{{files: 2022.txt, layout: {layout}}}", prepared):
        assert rows(tmp_path, census, files)["benefit"].sum() == 72_000


def test_a_widow_who_dies_in_her_first_year_is_a_beneficiary_in_a_file_of_lives(tmp_path):
    lives = PAID + "1,retired,M,1938-01-01,2000-01-01,2022-01-31,100\n"
    lives += "1,beneficiary,F,1940-01-01,2022-02-01,2022-09-30,100\n"
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert exits(flow) == {("retiree_mortality", 2022): 1, ("beneficiary_mortality", 2022): 1}
    assert days(flow, "beneficiary_mortality", 2022) == 242  # February to September


def test_a_default_status_of_beneficiary_holds_beside_the_late_members_exit(tmp_path):
    lives = "member_id,sex,birth_date,exit_date,benefit_start_date,death_date,benefit\n"
    lives += "1,F,1940-01-01,2010-05-31,2010-06-01,2022-05-01,100\n"
    flow = opened(tmp_path, LIVES % ", defaults: {status: beneficiary}", {"lives.csv": lives})
    assert exits(flow) == {("beneficiary_mortality", 2022): 1}


def test_a_file_of_lives_skips_years(tmp_path):
    files = {"lives.csv": PAID + "9,retired,F,1951-01-01,2015-01-01,,500\n"}
    census = "{files: lives.csv, shape: lives, years: 2019-2022, skip_years: [2020]}"
    assert list(opened(tmp_path, census, files).study.plan_years) == [2022]


def test_one_row_dates_the_deaths_of_both_records(tmp_path):
    both = "1,retired,M,1950-01-01,,,900\n1,beneficiary,M,1950-01-01,,,100\n"
    files = years_of(PAID, both, both, "1,deceased,M,1950-01-01,,2021-03-01,\n")
    assert exits(opened(tmp_path, "{files: c*.csv}", files)) == {
        ("retiree_mortality", 2021): 1,
        ("beneficiary_mortality", 2021): 1,
    }


@pytest.mark.parametrize("more", ["format: 2", EXACT])
def test_a_late_report_of_an_exit_and_a_death_counts_as_a_prompt_one(tmp_path, more):
    dead = "1,deceased,M,1980-01-01,2010-01-01,2021-03-01,termination,2021-11-01,\n"
    other = "9,active,F,1985-01-01,2010-01-01,,,,5{}\n"
    late, prompt = (
        opened(tmp_path / name, "{files: c*.csv}", years_of(WORKED, *texts, other=other), more)
        for name, texts in (("late", (WORKING, WORKING, dead)), ("prompt", (WORKING, dead, "")))
    )
    assert exits(late) == {("termination", 2021): 1}
    assert cells(late).equals(cells(prompt))


def test_a_new_members_exit_is_restated_as_a_disability(tmp_path):
    row = "1,{},M,1980-01-01,2021-02-01,2021-10-01,{},,\n"
    texts = "", row.format("terminated", "termination"), row.format("disabled", "")
    files = years_of(WORKED, *texts, other="9,active,F,1985-01-01,2010-01-01,,,,5{}\n")
    flow = opened(tmp_path, "{files: c*.csv}", files, EXACT)
    assert days(flow, "termination", 2021) == 365 + 243
    assert exits(flow) == {}


def test_those_who_were_set_aside_are_not_exposed_next_year_only_if_they_live(tmp_path):
    alive = "1,retired,M,{0},2015-01-01,,900\n2,retired,M,{0},2015-01-01,,900\n"
    later = "1,retired,M,1950-01-01,2015-01-01,,900\n2,deceased,M,1950-01-01,,2022-06-01,\n"
    files = years_of(PAID, alive.format("1950-01-01"), alive.format(""), later)
    flow = opened(tmp_path, "{files: c*.csv}", files, EXACT)
    assert (exits(flow), days(flow, "retiree_mortality", 2022)) == ({}, 365)


@pytest.mark.parametrize("partial", ["spread", "middle"])
def test_deaths_that_are_dated_by_year_stay_in_the_plan_year_that_reports_them(tmp_path, partial):
    alive, dead = (
        "".join(f"{n},{status},M,1950-01-01,,{died},900\n" for n in range(10, 30))
        for status, died in (("retired", ""), ("deceased", 2021))
    )
    census = f"{{files: c*.csv, as_of: 09-30, partial_dates: {partial}}}"
    flow = opened(tmp_path, census, years_of(PAID, alive, dead))
    assert exits(flow) == {("retiree_mortality", 2022): 20}


@pytest.mark.parametrize("more", ["format: 2", EXACT])
@pytest.mark.parametrize("later", ["2021-12-31", "2022-01-01"])
def test_an_exit_on_the_snapshots_own_day_is_counted_once(tmp_path, more, later):
    row = "1,{},M,1980-01-01,2010-01-01,{},termination,,50000\n"
    texts = WORKING, row.format("active", "2021-12-31"), row.format("terminated", later)
    files = years_of(WORKED, *texts, other="9,active,F,1985-01-01,2010-01-01,,,,5{}\n")
    flow = opened(tmp_path, "{files: c*.csv}", files, more)
    assert exits(flow) == {("termination", 2021): 1}
    assert cells(flow).filter(study="termination", year=2022)["exposure"].sum() == pytest.approx(1)


def test_a_disability_after_a_rehire_leaves_the_earlier_termination(tmp_path):
    gone = "1,terminated,M,1980-01-01,2010-01-01,2021-03-01,termination,,\n"
    disabled = "1,disabled,M,1980-01-01,2022-02-01,2022-09-01,disability,,\n"
    other = "9,active,F,1985-01-01,2010-01-01,,,,5{}\n"
    flow = opened(
        tmp_path, "{files: c*.csv}", years_of(WORKED, WORKING, gone, disabled, other=other)
    )
    assert exits(flow) == {("termination", 2021): 1}


def test_a_repeated_row_of_her_husbands_does_not_cost_a_widow_her_first_year(tmp_path):
    his = "1,retired,M,1938-01-01,2000-01-01,,100\n"
    later = "1,deceased,M,1938-01-01,,2022-01-31,\n1,beneficiary,F,1940-01-01,2022-02-01,,50\n"
    flow = opened(tmp_path, "{files: c*.csv}", years_of(PAID, his * 2, later), EXACT)
    assert days(flow, "beneficiary_mortality", 2022) == 334


@pytest.mark.parametrize(("dead", "doubts"), [("deceased", 1), ("beneficiary", 0)])
def test_a_dead_payee_who_may_have_been_a_widow_is_pointed_out(tmp_path, dead, doubts):
    lives = PAID + "1,beneficiary,F,1940-01-01,2010-01-01,,100\n"
    lives += f"2,{dead},F,1940-01-01,2010-01-01,2022-05-01,100\n"
    findings = every_finding(opened(tmp_path, LIVES % "", {"lives.csv": lives}))
    assert findings.filter(rule="kind_of_payee_unknown")["member_id"].n_unique() == doubts


def test_a_widow_is_not_exposed_before_the_late_members_exit(tmp_path):
    lives = "member_id,status,sex,birth_date,exit_date,exit_reason,benefit\n"
    lives += (
        "1,beneficiary,F,1940-01-01,2022-07-01,death,100\n9,retired,F,1940-01-01,2005-01-01,,9\n"
    )
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert [days(flow, "beneficiary_mortality", year) for year in (2021, 2022)] == [0, 183]


def test_a_retirement_from_the_drop_begins_a_retirees_exposure(tmp_path):
    row = "1,{},M,1960-01-01,1990-01-01,{},50000\n"
    texts = row.format("drop", ",,"), row.format("deceased", "2022-03-31,retirement,2022-10-01")
    files = years_of(WORKED, *texts, other="9,active,F,1985-01-01,2010-01-01,,,,5{}\n")
    flow = opened(tmp_path, "{files: c*.csv}", files, EXACT)
    assert exits(flow) == {("retiree_mortality", 2022): 1}
    assert days(flow, "retiree_mortality", 2022) == 184


def test_a_late_disability_restates_the_last_spell(tmp_path):
    first = "1,terminated,M,1980-01-01,2010-01-01,2020-03-01,termination,,\n"
    second = "1,{},M,1980-01-01,2021-02-01,2021-09-01,{},,\n"
    texts = (
        WORKING,
        first,
        second.format("terminated", "termination"),
        second.format("disabled", ""),
    )
    files = years_of(WORKED, *texts, other="9,active,F,1985-01-01,2010-01-01,,,,5{}\n")
    assert exits(opened(tmp_path, "{files: c*.csv}", files, EXACT)) == {("termination", 2020): 1}


def test_a_disabled_life_who_is_paid_and_dies_in_one_year_is_not_a_retiree(tmp_path):
    lives = PAID + "1,disabled,F,1960-01-01,2021-02-01,2021-10-15,100\n"
    lives += "9,retired,F,1951-01-01,2015-01-01,,5\n"
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert (exits(flow), days(flow, "retiree_mortality", 2021)) == ({}, 365)


def test_a_retiree_who_once_went_back_to_work_is_a_retiree_again(tmp_path):
    lives = (
        "member_id,sex,birth_date,hire_date,exit_date,exit_reason,benefit_start_date,death_date\n"
    )
    lives += "1,F,1945-01-01,1980-01-01,2005-06-30,retirement,2005-07-01,2022-05-01\n"
    lives += "1,F,1945-01-01,2008-01-01,2009-06-30,termination,,\n"
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert exits(flow) == {("retiree_mortality", 2022): 1}
    assert days(flow, "retiree_mortality", 2021) == 365


SPELLS = "member_id,status,sex,birth_date,hire_date,exit_date,exit_reason,"
SPELLS += "benefit_start_date,death_date\n"


@pytest.mark.parametrize(
    ("first", "second", "paid", "deaths"),
    [
        ("2005-06-30,retirement,,", "2008-01-01,2009-06-30,termination,,2022-05-01", 121, 1),
        ("2005-06-30,retirement,,", "2008-01-01,2022-03-31,termination,,2022-10-01", 184, 1),
        ("2005-06-30,termination,2040-01-01,", "2008-01-01,2021-06-30,termination,,", 0, 0),
        ("2005-06-30,disability,2005-07-01,", "2008-01-01,2021-06-30,termination,,", 0, 0),
        ("2005-06-30,disability,,", ",,,2005-07-01,2022-05-01", 0, 0),
    ],
)
def test_a_second_row_keeps_the_kind_and_start_of_the_first_rows_pension(
    tmp_path, first, second, paid, deaths
):
    lives = f"{SPELLS}1,,F,1960-01-01,1980-01-01,{first}\n1,,F,1960-01-01,{second}\n"
    lives += "9,,F,1951-01-01,,,,2015-01-01,\n"
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert days(flow, "retiree_mortality", 2022) == 365 + paid
    assert exits(flow).get(("retiree_mortality", 2022), 0) == deaths


def test_a_widows_death_is_not_that_of_the_child_who_is_paid_after_her(tmp_path):
    lives = PAID + "1,beneficiary,F,1950-01-01,2005-01-01,2015-03-10,100\n"
    lives += "1,beneficiary,M,1990-01-01,2015-04-01,,60\n"
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert days(flow, "beneficiary_mortality", 2022) == 365


@pytest.mark.parametrize(
    ("rows", "paid", "retirements"),
    [
        ([",,,2022-01-01,"], [0, 365], 0),
        (["1990-01-01,2021-12-31,,2022-07-01,", "2022-01-01,2022-06-30,,2022-07-01,"], [0, 184], 1),
        (["1990-01-01,2015-06-30,termination,,", ",,,2022-07-01,"], [0, 184], 0),
    ],
)
def test_a_pension_is_exposed_from_its_first_day_however_its_rows_lie(
    tmp_path, rows, paid, retirements
):
    lives = SPELLS + "".join(f"1,retired,F,1960-01-01,{row}\n" for row in rows)
    lives += "9,retired,F,1951-01-01,,,,2015-01-01,\n"
    flow = opened(tmp_path, LIVES % "", {"lives.csv": lives}, EXACT)
    assert [days(flow, "retiree_mortality", year) - 365 for year in (2021, 2022)] == paid
    assert sum(n for (study, _), n in exits(flow).items() if study == "retirement") == retirements


def test_a_rehire_whose_earlier_row_was_bare_is_exposed(tmp_path):
    head = "member_id,status,sex,birth_date,hire_date\n" + "a,active,F,1980-01-01,2010-01-01\n"
    files = {
        "2020.csv": head + "x,terminated,,,\n",
        "2021.csv": head + "x,active,M,1990-01-01,2021-01-01\n",
    }
    more = "format: 2\nconventions: {exposure: exact}"
    counted = cells(opened(tmp_path, "{files: '20*.csv'}", files, more))
    his = counted.filter(study="termination", sex="M")
    assert his["exposure"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("row", "status"),
    [
        ("beneficiary,2003-05-31,,2021-05-31,2015-03-10", "terminated"),  # the parent's death
        ("beneficiary,2003-05-31,2015-03-01,2021-05-31,2015-03-10", "terminated"),
        ("retired,1950-05-31,,1999-12-31,", "retired"),  # 9999-12-31, in two digits
    ],
)
def test_whether_a_pension_has_ended(tmp_path, row, status):
    head = "member_id,sex,status,birth_date,benefit_start_date,benefit_end_date,death_date\n"
    files = {"2021.csv": f"{head}x,F,{row}\n"}
    assert opened(tmp_path, "{files: '20*.csv'}", files).census(2021).frame()["status"][0] == status


def test_an_entry_whose_own_monthly_leaves_out_a_shared_one_is_warned_of(tmp_path):
    text = "member_id,status,sex,birth_date,salary,benefit\nx,retired,F,1950-01-01,,2000\n"
    census = "{monthly: benefit, files: [{files: '20*.csv', monthly: salary}]}"
    flow = opened(tmp_path, census, {"2021.csv": text})
    [warning] = census_warnings(
        flow.study.settings, {2021: flow.census_rows(2021)}, {2021: flow.accepted_census(2021)}
    )
    assert "`benefit` is read as an annual benefit in 2021.csv" in warning


def test_a_new_beneficiary_is_not_exposed_from_the_late_members_exit(tmp_path):
    head = "member_id,status,sex,birth_date,exit_date\n" + "a,retired,F,1950-01-01,\n"
    files = {"2020.csv": head, "2021.csv": head + "w,beneficiary,F,1950-01-01,2002-06-30\n"}
    more = "format: 2\nconventions: {exposure: exact}"
    counted = cells(opened(tmp_path, "{files: '20*.csv'}", files, more))
    hers = counted.filter(study="beneficiary_mortality")
    assert hers["exposure"].sum() == pytest.approx(182 / 365)


def test_a_short_return_under_the_first_hire_date_is_counted_where_service_shows_it(tmp_path):
    head = "member_id,sex,birth_date,hire_date,status,exit_date,service,benefit_start_date\n"
    born = "F,1960-01-01,2010-09-20"
    files = {
        "2021.csv": f"{head}back,{born},deferred,2019-08-31,9,\n"
        f"redated,{born},deferred,2019-08-31,9,\njuly,{born},active,,11,\n",
        "2022.csv": f"{head}back,{born},retired,2022-10-31,9.3,2022-11-01\n"
        f"redated,{born},retired,2022-10-31,9,2022-11-01\njuly,{born},retired,,12,2023-01-01\n",
    }
    flow = opened(
        tmp_path, "{files: '20*.csv'}", files, "format: 2\nconventions: {exposure: exact}"
    )
    retiring = cells(flow).filter(study="retirement")
    assert retiring["actual"].sum() == 2
    # One from 2 July through October, and the other all year.
    assert retiring["central_exposure"].sum() == pytest.approx(122 / 365 + 1)


def test_a_disability_after_a_short_return_leaves_the_earlier_termination(tmp_path):
    head = "member_id,sex,birth_date,hire_date,status,exit_date,exit_reason,service\n"
    head += "x,F,1980-01-01,2009-09-20,"
    files = {
        "2020.csv": f"{head}active,,,11\n",
        "2021.csv": f"{head}deferred,2021-03-31,termination,11.25\n",
        "2022.csv": f"{head}disabled,2022-10-31,disability,11.75\n",
    }
    counted = cells(opened(tmp_path, "{files: '20*.csv'}", files))
    assert counted.filter(study="termination", year=2021)["actual"].sum() == 1
