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
_NEARLY_FULL = 2**18


def read_json(path: Path) -> Any:
    """The file's value, or None where it is absent or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None


def json_bytes(value: object) -> bytes:
    return json.dumps(value, indent=1, allow_nan=False).encode() + b"\n"


def read_frame(path: Path, columns: list[str] | None = None) -> pl.DataFrame:
    return pl.read_parquet(path, columns=columns, glob=False, hive_partitioning=False)


def write_frame(frame: pl.DataFrame, path: Path) -> None:
    frame.write_parquet(path, compression="snappy", statistics=False, row_group_size=2**17)


@dataclass
class Lake:
    root: Path
    progress: Callable[[str], None] = lambda name: None  # told of each step that is built
    looking: bool = False  # while true, nothing is built
    used: set[Path] = field(default_factory=set)  # the folders of the steps that were asked for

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
