"""Small censuses for the tests of data quality."""

from support import make_study, member

STUDY = """
census:
  files: census/*
{census}
quality: {quality}
assumptions: {{termination: {{rate: 0.1}}, retiree_mortality: {{rate: 0.05}}}}
"""


def study(folder, years, census="", quality="{max_set_aside: 1}"):
    return make_study(folder, STUDY.format(census=f"  {census}", quality=quality), years)


def crowd(year, count=20):
    return [member(f"c{i}", salary=50_000 + year) for i in range(count)]


def active(name, **others):
    return member(name, **{"salary": 50_000, **others})


def retiree(name, **others):
    return member(
        name, **{"status": "retired", "birth_date": "1950-01-01", "benefit": 20_000, **others}
    )


def findings(flow, year):
    return flow.accepted_census(year).file("findings.parquet").frame()
