"""In-memory DuckDB. A database file's lock would break concurrent runs and readers."""

import glob
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources
from pathlib import Path

import duckdb
import jinja2
import polars as pl

Relation = pl.DataFrame | Path | Sequence[Path]


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"


def connect(relations: Mapping[str, Relation]) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    )
    connection.execute("SET enable_progress_bar = false; SET python_enable_replacements = false")
    for name, relation in relations.items():
        if isinstance(relation, pl.DataFrame):
            connection.register(name, relation.to_arrow())
            continue
        paths = [relation] if isinstance(relation, Path) else relation
        files = ", ".join(literal(glob.escape(str(path))) for path in paths)
        connection.execute(
            f"CREATE VIEW {identifier(name)} AS "
            f"FROM read_parquet([{files}], union_by_name = true, hive_partitioning = false)"
        )
    return connection


def to_frame(result: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    return pl.DataFrame(result.to_arrow_table())


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(
            lambda name: resources.files("lustrum.sql").joinpath(name).read_text(encoding="utf-8")
        ),
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(identifier=identifier, literal=literal)
    return environment


def run_sql(name: str, relations: Mapping[str, Relation], **settings: object) -> pl.DataFrame:
    """Runs a file from sql/. Users' text enters it only through `identifier` and `literal`."""
    with connect(relations) as connection:
        connection.execute(_templates().get_template("macros.sql").render())
        return to_frame(connection.sql(_templates().get_template(name).render(settings)))
