"""Hashes of settings and code, from which a step's staleness is decided."""

import ast
import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from datetime import date
from functools import cache
from importlib import metadata, resources
from pathlib import Path
from typing import Protocol, cast, runtime_checkable

import numpy as np
from pydantic import BaseModel

# The libraries whose version could change a stored result.
LIBRARIES = (
    "duckdb",
    "fastexcel",
    "great-expectations",
    "matplotlib",
    "numpy",
    "pandas",
    "polars",
    "pyarrow",
    "pymort",
    "scipy",
)
_IMPORT = re.compile(r"^[ \t]*(from lustrum[\w.]* import (?:\([^)]*\)|.+))", re.MULTILINE)
_RESOURCE = re.compile(r"""["']([\w-]+\.(?:sql|json|html|css))["']""")


@runtime_checkable
class Digestible(Protocol):
    def digest(self) -> str: ...


def _plain(value: object) -> object:
    if hasattr(type(value), "digest"):  # several times quicker than testing for the protocol
        return cast(Digestible, value).digest()
    if isinstance(value, BaseModel):  # a key may act by being written, even at its default
        return [dict(value), sorted(value.model_fields_set)]
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"A step cannot depend on a {type(value).__name__}.")


def fingerprint(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=_plain).encode()).hexdigest()


@cache
def versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("lustrum", *LIBRARIES)}


def _folder(package: str) -> Path:
    return Path(str(resources.files(package).joinpath("__init__.py"))).parent


def resource_folders() -> list[Path]:
    templates = _folder("lustrum") / "reporting" / "templates"
    return [_folder("lustrum.sql"), _folder("lustrum.expectations"), templates]


def _module_file(module: str) -> Path:
    return _folder("lustrum").joinpath(*module.split(".")[1:]).with_suffix(".py")


@cache
def _source(path: Path) -> tuple[str, frozenset[Path]]:
    """A file's text, with the modules that it imports and the SQL, suites and pages it names."""
    text = path.read_text(encoding="utf-8")
    used = {folder / name for name in _RESOURCE.findall(text) for folder in resource_folders()}
    for statement in _IMPORT.findall(text):
        for node in ast.parse(statement).body:
            if isinstance(node, ast.ImportFrom) and node.module:
                used.add(_module_file(node.module))
                used.update(_module_file(f"{node.module}.{alias.name}") for alias in node.names)
    return text, frozenset(file for file in used if file.is_file())


def code_files(module: str) -> set[Path]:
    files, waiting = set(), {_module_file(module)}
    while waiting:
        path = waiting.pop()
        files.add(path)
        waiting |= _source(path)[1] - files
    return files


@cache
def code_fingerprint(module: str) -> str:
    return fingerprint([sorted(_source(path)[0] for path in code_files(module)), versions()])
