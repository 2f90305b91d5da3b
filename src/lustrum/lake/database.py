"""In-memory DuckDB. A database file's lock would break concurrent runs and readers."""

import atexit
import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import jinja2
import polars as pl

from lustrum.lake.memory import memory_limit
from lustrum.lake.store import blank_columns

_QUIET = "set enable_progress_bar = false; set python_enable_replacements = false"
Relation = pl.DataFrame | Path | Sequence[Path]


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: object) -> str:
    return "'" + str(value).replace("'", "''") + "'"


def _select(path: Path) -> str:
    named = blank_columns(path).items()
    columns = ", ".join(f"null::{kind} as " * bool(kind) + identifier(name) for name, kind in named)
    return (
        f"select {columns or '*'} from read_parquet({literal(glob.escape(str(path)))}, "
        "hive_partitioning = false)"
    )


def _add(connection: duckdb.DuckDBPyConnection, relations: Mapping[str, Relation]) -> None:
    for name, relation in relations.items():
        if isinstance(relation, pl.DataFrame):
            connection.register(name, relation.to_arrow())
        else:
            selects = map(_select, [relation] if isinstance(relation, Path) else relation)
            connection.execute(
                f"create temporary view {identifier(name)} as {' union all by name '.join(selects)}"
            )


@contextmanager
def connect(relations: Mapping[str, Relation]) -> Iterator[duckdb.DuckDBPyConnection]:
    config = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    with (
        TemporaryDirectory(prefix="lustrum-") as spill,
        duckdb.connect(config={**config, "temp_directory": spill}) as connection,
    ):
        connection.execute(_QUIET)
        connection.execute(f"set threads = {pl.thread_pool_size()}")
        if limit := memory_limit():  # the rest is for the frames around it
            connection.execute(f"set memory_limit = '{limit // 4}B'")
        _add(connection, relations)
        yield connection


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


@dataclass(frozen=True)
class Database:
    connection: duckdb.DuckDBPyConnection

    def add(self, relations: Mapping[str, Relation]) -> None:
        _add(self.connection, relations)

    def run(self, name: str, **settings: object) -> pl.DataFrame:
        """Runs a file from sql/. Users' text enters it only through `identifier` and `literal`."""
        return to_frame(self.connection.sql(_templates().get_template(name).render(settings)))


def _start(opened: ExitStack) -> duckdb.DuckDBPyConnection:
    connection = opened.enter_context(connect({}))
    connection.execute("set enable_external_file_cache = false")  # it would grow with the years
    connection.execute(_templates().get_template("macros.sql").render())
    return connection


@cache
def _shared(process: int) -> duckdb.DuckDBPyConnection:
    """Starting DuckDB takes as long as a small query, so the steps of one process share it."""
    opened = ExitStack()
    atexit.register(opened.close)
    return _start(opened)


@contextmanager
def open_database(relations: Mapping[str, Relation]) -> Iterator[Database]:
    """Its relations are its own, and go when it closes."""
    with ExitStack() as opened:
        # DuckDB keeps some freed memory until it stops.
        started = _start(opened) if memory_limit() else _shared(os.getpid())
        connection = opened.enter_context(started.cursor())
        connection.execute(_QUIET)
        _add(connection, relations)
        yield Database(connection)
