"""Where a study and its lake are. The command line loads this, so it imports nothing heavy."""

from os import PathLike
from pathlib import Path


def places(study: str | PathLike[str], lake: str | PathLike[str] | None) -> tuple[Path, Path]:
    """The study's folder, which may be named by its study file, and its lake."""
    path = Path(study)
    folder = path.parent if path.name == "study.yaml" and path.is_file() else path
    return folder, Path(lake or folder / "data_lake")
