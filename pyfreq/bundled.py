"""Where the folders that ship with the package are."""

from pathlib import Path
from typing import Literal


def bundled_folder(name: Literal["cases", "julia"]) -> Path:
    """The folder inside an installed wheel, or beside the package in a checkout."""
    package = Path(__file__).resolve().parent
    in_wheel = package / "_bundled" / name
    return in_wheel if in_wheel.is_dir() else package.parent / name
