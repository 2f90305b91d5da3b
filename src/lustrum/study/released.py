"""Takes an adopted release's recommended basis as a study's current one."""

import os
from collections.abc import Mapping
from pathlib import Path

from lustrum.errors import InputError
from lustrum.lake.releases import changed_files, find_release
from lustrum.study.document import STUDY_FILE, Items, Keys, at_line, read_yaml

BASIS_FILE = "basis.yaml"


def _moved(value: object, line: int, paths: Mapping[str, str], key: str = "") -> object:
    """The same values, as if written on the line that names the release, with its own files."""
    if isinstance(value, Keys):
        keys = Keys(line)
        keys.update({name: _moved(item, line, paths, name) for name, item in value.items()})
        keys.lines = dict.fromkeys(value, line)
        return keys
    if isinstance(value, Items):
        items = Items(line)
        items += [_moved(item, line, paths, key) for item in value]
        items.lines = [line] * len(value)
        return items
    return paths.get(str(value).replace("\\", "/"), value) if key in ("table", "scale") else value


def take_released_basis(document: Keys, folder: Path, lake: Path) -> None:
    own = document.get("assumptions")
    if not isinstance(own, Keys) or not isinstance(name := own.get("release"), str):
        return
    line = own.lines["release"]
    release, manifest = find_release(lake, folder, name, f"{at_line(line)}, assumptions.release")
    if problems := list(changed_files(release, manifest)):
        raise InputError(*problems)
    root = Path(os.path.relpath(release, folder)).as_posix()
    copies = {name: f"{root}/{path}" for name, path in manifest["copies"].items()}
    tables = {path: f"{root}/{path}" for path in manifest["outputs"] if path.startswith("tables/")}
    rivals = {"salary_increase", "merit_increase"}
    # An assumption that the release did not study is as its own study file had it.
    for file, paths in ((f"tables/{BASIS_FILE}", copies | tables), (STUDY_FILE, copies)):
        adopted = read_yaml(folder, f"{root}/{file}").get("assumptions")
        for key, value in adopted.items() if isinstance(adopted, Keys) else ():
            if key not in own and not (key in rivals and rivals & own.keys()):
                own[key], own.lines[key] = _moved(value, line, paths), line


def released_years(name: str | None, folder: Path, lake: Path) -> tuple[int, ...]:
    return (
        tuple(find_release(lake, folder, name, STUDY_FILE)[1]["headline"]["snapshots"])
        if name
        else ()
    )
