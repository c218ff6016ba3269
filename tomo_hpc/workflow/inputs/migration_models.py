"""Saying which model migrated an input that does not hold its own."""

import re
from pathlib import Path

from tomo_hpc import log
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.text import is_text, read_text

MIGRATED = ("image_gathers", "rmo_picks", "horizons")
"""The products whose depths belong to the model that they were migrated with."""

LOST = "lost_migration_model"
"""The attribute, of a file or of a user's object, that gives the sign of such a loss in words."""


def holds_model(path: Path) -> bool:
    """Whether a file carries its migration model. Not collective."""
    if not hdf5.is_hdf5(path):
        return False
    with hdf5.reading(path, None) as file:
        return "migration_model" in file


def sign_of_loss(path: Path) -> str | None:
    """What shows that a file's contents may have had a migration model of their own, if anything."""
    if hdf5.is_hdf5(path):
        with hdf5.reading(path, None) as file:
            if LOST in file.attrs:
                return str(file.attrs[LOST])
            headings = list(file)
    else:
        text = read_text(path, 4096) if is_text(path) else ""
        headings = re.findall(r"\w+", text.partition("\n")[0])
        if headings[-1:] == ["format_version"]:
            return "they were exported as CSV, which keeps none"
    if "provenance" in headings:
        return "they were saved from a DataFrame, whose column `provenance` does not keep it"
    return None


def mark_loss(path: Path, sign: str) -> None:
    """Leave a ``sign_of_loss`` in an HDF5 file, unless it holds its model. On one rank."""
    if not holds_model(path):
        with hdf5.open_file(path, "r+") as file:
            file.attrs[LOST] = sign


def say_assumed(name: str, paths: list[Path], file: Path | None) -> None:
    """Log that the input model, in any ``file``, stands in for one that ``paths`` do not hold."""
    if holds_model(paths[0]):
        return
    model = file.name if file else "a function of depth"
    for path in paths:
        if sign := sign_of_loss(path):
            return log.warn(
                f"{path.name}: taking these {name} as migrated with the input model, {model}, but "
                f"they may have lost their own: {sign}. Give this input its `migration_model`."
            )
    log.say(
        f"{name}: taken as migrated with the input model, {model}; `migration_model` says otherwise"
    )
