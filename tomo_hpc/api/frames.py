"""Tables as pandas DataFrames, and a user's DataFrame as a file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from tomo_hpc import log
from tomo_hpc.api.provenance import PROVENANCE, parts_in, provenance_of
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5, levels, picks
from tomo_hpc.formats.columns import Column, Layout, key_of, unit_of
from tomo_hpc.formats.models import add_migration_model
from tomo_hpc.formats.units import spelled
from tomo_hpc.lazy import pd
from tomo_hpc.workflow.inputs import recognition

LAYOUTS = {"local_picks": picks.LAYOUTS["local_picks"]} | recognition.LAYOUTS
"""Those of the tables that can be read, the most demanding first."""

# A column that only one of the tables has which the program writes and never reads.
_RESULTS = {
    "residual_after": "residuals",
    "predicted_z": "moveout",
    "p50": "depths",
    "ray": "rays",
    "mistie": "ties",
    "iteration": "history",
}
_LENGTH = re.compile(r"(reflector_)?[xyz]|predicted_z|offset|p[159]0|lateral_std|mistie.*|md|tvdss")
_RESULT_UNITS = {"t0": "s", "time": "s", "seconds": "s", "azimuth": "deg"}
# Whole tables have one value of each. As columns they outlive merges, which attrs do not.
_CONSTANTS = ("datum", "resolution", "format_version")


def result_in(headings: Any) -> str | None:
    """Which of the tables that no step reads has these headings, if any."""
    return next((product for name, product in _RESULTS.items() if name in headings), None)


def product_of(frame: pd.DataFrame, place: str) -> str:
    """What it holds, by its columns. Where they fit several tables, it stays what it was."""
    headings = list(map(str, frame.columns))
    fitting = [name for name, layout in LAYOUTS.items() if not layout.missing(headings)]
    if "well" in headings:
        fitting = [name for name in fitting if name != "horizons"]
    if not (product := result_in(headings) or next(iter(fitting), None)):
        raise InputError(
            f"{place}: its columns, {', '.join(headings)}, are those of no table. docs/formats.md "
            "lists them."
        )
    loaded_as = frame.attrs.get("product")
    return loaded_as if loaded_as in fitting else product


def frame_of(
    product: str,
    columns: Mapping[str, np.ndarray],
    datum: float | None = None,
    resolution: float = 0.0,
    **made_with: Any,
) -> pd.DataFrame:
    """Of ``columns`` in the program's units, whose z counts from the elevation ``datum`` (m)."""
    provenance = provenance_of(**made_with)
    constants = {"datum": datum, "resolution": resolution or None}
    constants |= {name: int(fingerprint) for name, fingerprint in provenance.items()}
    frame = pd.DataFrame(
        {**columns, **{name: value for name, value in constants.items() if value is not None}}
    )
    units = {name: unit for name in frame.columns if (unit := _own_unit(product, name))}
    frame.attrs = {"product": product, "units": units, **provenance}
    return frame


def result_frame(path: Path, product: str) -> pd.DataFrame:
    """A table that the program wrote and has no reader for, as HDF5 or CSV."""
    if hdf5.is_hdf5(path):
        with hdf5.reading(path, product) as file:
            datum, unit = hdf5.read_datum(file), file.attrs.get("residual_unit")
        frame = frame_of(product, hdf5.whole_table(path, product), datum)
    else:
        try:
            text = pd.read_csv(path, dtype=dict.fromkeys(("horizon", "well"), str))
        except ValueError as error:
            raise InputError(f"{path}: cannot be read as CSV ({str(error).strip()}).") from error
        frame, unit = (
            frame_of(product, dict(text.drop(columns="format_version", errors="ignore"))),
            None,
        )
    if product == "residuals" and (unit or "z" not in frame):
        # Those of RMO picks may be in either, which only the HDF5 file says.
        frame.attrs["units"] |= dict.fromkeys(("residual_before", "residual_after"), unit or "s")
    return frame


def _own_unit(product: str, name: str) -> str | None:
    if product in LAYOUTS and (column := LAYOUTS[product].match([name]).get(0)):
        return next(iter(column.units or ()), None)
    is_length = name in ("datum", "resolution") or _LENGTH.fullmatch(name)
    return "m" if is_length else _RESULT_UNITS.get(name)


def stated_unit(frame: pd.DataFrame, heading: Any) -> str:
    """That of a column by its heading, as in "t0 (ms)", or else by the attribute; or nothing."""
    return unit_of(str(heading)) or spelled(frame.attrs.get("units", {}).get(heading, ""))


def known_columns(frame: pd.DataFrame, layout: Layout, place: str) -> dict[Any, Column]:
    """The layout's column for each heading that names one."""
    headings = list(map(str, frame.columns))
    found = layout.match(headings)
    if missing := layout.missing(headings):
        raise InputError(f"{place}: has no column {missing}. {layout.advice}")
    if len({column.name for column in found.values()}) < len(found):
        twice = [headings[i] for i in found if list(found.values()).count(found[i]) > 1]
        raise InputError(f"{place}: {' and '.join(twice)} name the same column. Drop one.")
    if not len(frame):
        raise InputError(f"{place}: has no rows. Check your selection.")
    return {frame.columns[index]: column for index, column in found.items()}


def values_of(frame: pd.DataFrame, heading: Any, column: Column, place: str) -> np.ndarray:
    """One column, as text or as numbers in its stated unit. Rows count from 1 in messages."""
    series = frame[heading]
    if column.text:
        if (blank := series.isna().to_numpy()).any() and not column.may_be_null:
            raise InputError(f"{place}, row {blank.argmax() + 1}: has no {heading}. Name it.")
        return np.where(blank, "", series.to_numpy(object).astype(str))
    numbers = pd.to_numeric(series, errors="coerce").to_numpy(float, na_value=np.nan)
    if (
        wrong := series.notna().to_numpy() & (np.isnan(numbers) | (series.dtype.kind in "mM"))
    ).any():
        row = int(wrong.argmax())
        raise InputError(
            f"{place}, row {row + 1}: {heading} is '{series.iloc[row]}'. Give a plain number."
        )
    return numbers


def without_index(frame: pd.DataFrame) -> pd.DataFrame:
    """With any columns that `set_index` or `groupby` took away put back."""
    names = [name for name in frame.index.names if name and name not in frame.columns]
    return frame.reset_index(names) if names else frame


def write_frame(path: Path, frame: pd.DataFrame, product: str, place: str) -> None:
    """As an HDF5 table, whose reader will convert and check it as it does any file. On one rank."""
    frame = without_index(frame)
    known = known_columns(frame, LAYOUTS[product], place)
    ignored = [str(name) for name in frame.columns if name not in (*known, *_CONSTANTS, PROVENANCE)]
    if ignored:
        log.warn(f"{place}: ignoring the columns {', '.join(ignored)}")
    made_with = parts_in(place, frame.attrs, frame.get(PROVENANCE))
    datum, resolution, version = (_constant(frame, name, place) for name in _CONSTANTS)
    if (version or 1) > hdf5.FORMAT_VERSION:
        raise InputError(f"{place}: was written by a later tomo-hpc. Upgrade to read it.")
    # Another name may mean another sign or datum, as `elevation` does for z, so it is kept.
    names = {
        heading: column.name
        if key_of(str(heading)) == key_of(column.name)
        else key_of(str(heading))
        for heading, column in known.items()
    }
    with hdf5.writing(path, product, columns=list(names.values())) as file:
        for heading, column in known.items():
            values, unit = values_of(frame, heading, column, place), stated_unit(frame, heading)
            file[names[heading]] = values.astype(h5py.string_dtype()) if column.text else values
            if column.units and unit:
                file[names[heading]].attrs["units"] = unit
            elif column.units:
                # The stamp would vouch for the program's units. Without it the reader says its own.
                file.attrs.pop("product", None)
        stated = {"datum": datum, "resolution": resolution}
        file.attrs.update({name: value for name, value in stated.items() if value is not None})
        if datum or "s_elevation" in file:
            hdf5.mark_as_version_2(file)
        if "levels" in made_with:
            levels.write_levels(file, levels.STATIONS, made_with["levels"])
        if "migration_model" in made_with:
            add_migration_model(file, made_with["migration_model"])


def _constant(frame: pd.DataFrame, name: str, place: str) -> float | None:
    if name not in frame:
        return frame.attrs.get(name)
    values = values_of(frame, name, Column(name), place)
    values = np.unique(values[np.isfinite(values)])
    if len(values) > 1 and name == "datum":
        raise InputError(
            f"{place}: its rows have the datums {values[0]:g} and {values[-1]:g} m. Refer all z to "
            "one, and put that in the column `datum`."
        )
    return float(values[-1]) if len(values) else None
