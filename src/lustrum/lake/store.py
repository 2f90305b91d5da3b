"""The lake's folder, its format version, and writes that happen whole or not at all."""

import json
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock

from lustrum.errors import LustrumError, refuse

FORMAT = 1
_COLUMNS, _LARGE = "lustrum.columns", 1000
_BLANK_TYPES = {"varchar": pl.String(), "date": pl.Date(), "double": pl.Float64()}
_NEARLY_FULL = 2**18


def read_json(path: Path) -> Any:
    """The file's value, or None where it is absent or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def json_bytes(value: object) -> bytes:
    return json.dumps(value, indent=1, allow_nan=False).encode() + b"\n"


def blank_columns(path: Path) -> dict[str, str]:
    """Every column in order, with the type of each that was left out for being blank."""
    with path.open("rb") as stream:
        blanks: dict[str, str] = json.loads(pl.read_parquet_metadata(stream).get(_COLUMNS, "{}"))
    return blanks


def scan_frame(path: Path) -> pl.LazyFrame:
    every = blank_columns(path)
    blanks = {name: pl.lit(None, _BLANK_TYPES[kind]) for name, kind in every.items() if kind}
    frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    return frame.with_columns(**blanks).select(list(every)) if blanks else frame


def read_frame(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    return scan_frame(path).select(columns or pl.all()).collect(engine="in-memory")


def write_frame(frame: pl.DataFrame, path: Path) -> None:
    """Most plans fill few of the census's columns. A large frame's blank ones are only named."""
    kinds = {dtype: kind for kind, dtype in _BLANK_TYPES.items()}
    large = frame.height >= _LARGE
    blanks = frame.null_count().row(0) if frame.width else ()
    every = {
        name: kinds.get(dtype, "") if large and count == frame.height else ""
        for (name, dtype), count in zip(frame.schema.items(), blanks, strict=True)
    }
    frame.drop(name for name, kind in every.items() if kind).write_parquet(
        path,
        compression="lz4",
        statistics=False,
        row_group_size=2**17,
        metadata={_COLUMNS: json.dumps(every)},
    )


@dataclass
class Lake:
    root: Path
    listener: Callable[[str], None] = lambda text: None  # told how the work is going
    built: list[str] = field(default_factory=list)  # the names of the steps that were built
    looking: bool = False  # while true, nothing is built
    used: set[Path] = field(default_factory=set)  # the folders of the steps that were asked for

    def progress(self, step: str) -> None:
        self.built.append(step)
        self.listener(step)

    @contextmanager
    def only_looking(self) -> Iterator[None]:
        self.looking = True
        try:
            yield
        finally:
            self.looking = False

    @contextmanager
    def explaining_failure(self) -> Iterator[None]:
        """Each library has its own error for a full disk, so the disk itself is asked."""
        try:
            yield
        except LustrumError:
            raise
        except Exception as error:
            full = self.root.is_dir() and shutil.disk_usage(self.root).free < _NEARLY_FULL
            if full or re.search(
                "No space left|File too large|disk is full|quota exceeded", str(error)
            ):
                fix = (
                    "free some space, with `lustrum clean` say, and run again. Earlier results "
                    "are intact."
                )
                raise refuse(str(self.root), "the disk is full.", fix) from error
            if isinstance(error, PermissionError):
                fix = "close any program that has it open, and check its permissions."
                raise refuse(str(error.filename or self.root), "cannot be written.", fix) from error
            raise

    def require_known_format(self) -> None:
        marker = read_json(self.root / "lake.json")
        found = marker.get("format") if isinstance(marker, dict) else None
        if isinstance(found, int) and found > FORMAT:
            raise refuse(
                str(self.root / "lake.json"),
                f"the lake has format {found}, and this Lustrum reads up to format {FORMAT}.",
                "upgrade Lustrum, or give another folder with --lake.",
            )

    def create(self) -> None:
        self.require_known_format()
        try:
            if read_json(self.root / "lake.json") != {"format": FORMAT}:
                self.write("lake.json", json_bytes({"format": FORMAT}))
        except OSError as error:
            raise refuse(
                str(self.root),
                f"the lake cannot be written ({error.strerror}).",
                "give a writable folder with --lake.",
            ) from error

    def lock(self, name: str) -> FileLock:
        (self.root / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / "locks" / name)

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """A folder on the lake's own disk, so that a rename out of it is atomic."""
        folder = self.root / "scratch" / uuid.uuid4().hex
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def write(self, name: str, data: bytes) -> None:
        target = self.root / name
        with self.scratch() as folder:
            target.parent.mkdir(parents=True, exist_ok=True)
            (folder / "new").write_bytes(data)
            (folder / "new").replace(target)
