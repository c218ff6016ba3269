"""A user's Dataset as one of the program's products, whatever its order of axes and its units."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import log
from tomo_hpc.api.provenance import PROVENANCE, lost_attributes, parts_in
from tomo_hpc.api.to_dataset import UNITS
from tomo_hpc.data.grid import Frame, Grid
from tomo_hpc.data.volumes import (
    BOUNDARIES,
    ESTIMATES,
    ImageGathers,
    Model,
    StackingVelocity,
    Volume,
)
from tomo_hpc.errors import InputError
from tomo_hpc.formats import exports, hdf5, models, volumes
from tomo_hpc.formats.units import DEGREES, LENGTHS, SPEEDS, TIMES, spelled
from tomo_hpc.lazy import xr

_PLAN = ("x", "y")
_FACTORS = {"m": LENGTHS, "s": TIMES, "m/s": SPEEDS, "degrees": DEGREES, "1": {"1": 1.0, "%": 0.01}}
_GATHER_AXES = ("azimuth", "offset")


def product_of(dataset: xr.Dataset, place: str) -> str:
    """What it holds, by its variables and its axes."""
    by_variable = {"vp": "model", "vnmo": "stacking_velocity", "frozen": "mask"}
    by_variable |= {"checkerboard": "resolution", "base": "layers"}
    if product := next((by_variable[name] for name in by_variable if name in dataset), None):
        return product
    if "amplitude" not in dataset:
        if any(name in dataset for name in exports.FIELDS):
            return "model"
        raise InputError(
            f"{place}: has none of the variables {', '.join(by_variable)} and amplitude. "
            "docs/formats.md gives those of each product."
        )
    if "trace" in dataset.coords:
        return "gathers"
    if "offset" in dataset.coords:
        return "image_gathers"
    return str(dataset.attrs.get("product", "image" if "z" in dataset.coords else "stack"))


class Fields:
    """The variables of a Dataset on a ``grid`` whose axes rise, in the program's order and units.

    ``place`` names it in messages. Its ``vertical`` axis is z or t, and ``further`` axes come before
    that. It ``has_datum`` if the elevation of z = 0 is known, and no mere default.
    """

    def __init__(self, dataset: xr.Dataset, place: str, further: tuple[str, ...] = ()) -> None:
        if not isinstance(dataset, xr.Dataset):
            raise InputError(
                f"{place}: is a {type(dataset).__name__}. Give a whole Dataset, as `load` returns "
                'it, and change its variables as in `model["vp"] *= 1.05`.'
            )
        if np.max(dataset.attrs.get("format_version", 1)) > hdf5.FORMAT_VERSION:
            raise InputError(f"{place}: was written by a later tomo-hpc. Upgrade to read it.")
        self.place, self.vertical = place, "t" if "t" in dataset.coords else "z"
        self.axes = (*_PLAN, *further, self.vertical)
        self.made_with = parts_in(place, dataset.attrs, dataset.coords.get(PROVENANCE))
        if "y" not in dataset.coords and "y" not in dataset.dims:
            dataset = dataset.assign_coords(y=((), 0.0, {"units": "m"}))
        self._dataset = self._rising(dataset)
        self._factors: dict[str, float] = {}
        x, y, z = (
            hdf5.even_axis(place, name, self._dataset[name].values.ravel(), self._factor(name))
            for name in (*_PLAN, self.vertical)
        )
        self.grid = Grid(x, y, z, self._frame())
        self.has_datum = bool(self.grid.frame.datum) or "elevation" in dataset.coords

    def __contains__(self, name: str) -> bool:
        return name in self._dataset.variables

    def _rising(self, dataset: xr.Dataset) -> xr.Dataset:
        for name in self.axes:
            # For a dimension with no coordinate, `get` would make one up by counting.
            axis = dataset[name] if name in dataset.coords else None
            if axis is None or axis.dims not in ((), (name,)) or axis.dtype.kind not in "iuf":
                raise InputError(
                    f"{self.place}: needs numbers as its coordinate {name}, but its coordinates are "
                    f"{', '.join(map(str, dataset.coords)) or 'none'}. Give it with `assign_coords`."
                )
            if not axis.size:
                raise InputError(
                    f"{self.place}: has no samples along {name}. Check your selection."
                )
            if axis.attrs.get("positive") == "up":
                raise InputError(
                    f"{self.place}: its {name} is positive up. Give depths, positive down."
                )
            if axis.ndim and (np.diff(axis.values) < 0).any():
                dataset = dataset.isel({name: np.argsort(axis.values)})
        return dataset

    def _frame(self) -> Frame:
        attributes, coordinates = self._dataset.attrs, self._dataset.coords
        if "east" in coordinates and not attributes.keys() & {"origin", "angle"}:
            raise lost_attributes(self.place, "the `origin` and the `angle` of its grid")
        if "elevation" in coordinates and "datum" not in attributes:
            raise lost_attributes(self.place, "its `datum`")
        try:
            east, north = np.asarray(attributes.get("origin", (0, 0)), float).tolist()
            angle, datum = (float(attributes.get(name, 0)) for name in ("angle", "datum"))
        except (TypeError, ValueError):
            east = north = angle = datum = np.nan
        if not np.isfinite([east, north, angle, datum]).all():
            raise InputError(
                f"{self.place}: in its attrs, `origin` must be two numbers, and `angle` and `datum` "
                "one each."
            )
        return Frame((east, north), angle, datum)

    def _factor(self, name: str) -> float:
        """What takes a variable to the program's unit."""
        if name not in self._factors:
            own, unit = UNITS.get(name, "1"), str(self._dataset[name].attrs.get("units", ""))
            known = _FACTORS.get(own, {own: 1.0})
            if name in ("amplitude", "frozen"):
                unit = ""  # their scale does not count, and a mask inherits the unit of its source
            elif not unit and own != "1":
                log.say(f"{self.place}: taking {name} as {own}, since it has no attribute `units`")
            elif unit and spelled(unit) not in known:
                raise InputError(
                    f"{self.place}: {name} is in '{unit}'. Convert it to one of {', '.join(known)}, "
                    "and say so in its attribute `units`."
                )
            self._factors[name] = known[spelled(unit)] if unit else 1.0
        return self._factors[name]

    def axis(self, name: str) -> np.ndarray:
        """The coordinates along a ``further`` axis, which need not be even."""
        return self._dataset[name].values.ravel() * self._factor(name)

    def reader(self, name: str, axes: tuple[str, ...]) -> Callable[[slice, slice], np.ndarray]:
        """What reads slices of x and y as float32. A variable is constant along any axis it lacks."""
        if name not in self:
            present = ", ".join(map(str, self._dataset)) or "none"
            raise InputError(
                f"{self.place}: has no variable {name} (it has: {present}). docs/formats.md gives "
                "those of each product."
            )
        variable, factor = self._dataset[name].variable, self._factor(name)
        if extra := [str(axis) for axis in variable.dims if axis not in axes]:
            raise InputError(
                f"{self.place}: {name} may vary along {', '.join(axes)}, but not along {extra[0]}. "
                f"Choose one, as in `.isel({extra[0]}=0)`."
            )
        if variable.dtype.kind not in "biuf":
            raise InputError(f"{self.place}: {name} must hold real numbers, not {variable.dtype}.")
        whole = {axis: self._dataset[axis].size for axis in axes}

        def read(xs: slice, ys: slice) -> np.ndarray:
            slices = dict(zip(_PLAN, (xs, ys)))
            sizes = whole | {axis: len(range(whole[axis])[slices[axis]]) for axis in _PLAN}
            part = variable.isel(slices, missing_dims="ignore").set_dims(sizes)
            return np.array(part.values * factor, np.float32, order="C")

        return read

    def arrays(self, names: Iterable[str], needed: str = "") -> dict[str, np.ndarray]:
        """Whole, those of the ``names`` that it has, and in any case the one that is ``needed``."""
        found = {}
        for name in (name for name in names if name in self or name == needed):
            is_map = name in (*BOUNDARIES, "cdp")
            axes = _PLAN if is_map else self.axes[:-1] if name == "fold" else self.axes
            found[name] = self.reader(name, axes)(slice(None), slice(None))
            if name in BOUNDARIES and not np.isfinite(found[name]).all():
                raise InputError(f"{self.place}: its {name} has gaps. Give each column a depth.")
        return found

    def expect(self, vertical: str, names: Iterable[str]) -> None:
        """Refuse another ``vertical`` axis than one of these, and warn of unknown variables."""
        if self.vertical not in vertical:
            domain = "depth" if vertical == "z" else "time"
            raise InputError(f"{self.place}: must be in {domain}, with the coordinate {vertical}.")
        if ignored := sorted(set(map(str, self._dataset.data_vars)) - set(names)):
            log.warn(f"{self.place}: ignoring the variables {', '.join(ignored)}")


def model_of(fields: Fields) -> Model:
    """Checked as one from a file is."""
    names = (*models.UNITS, *ESTIMATES, *BOUNDARIES)
    fields.expect("z", names)
    arrays = fields.arrays(names, "vp")
    arrays |= {name: arrays[name].astype(float) for name in BOUNDARIES if name in arrays}
    return models.checked(Path(fields.place), fields.grid, arrays, fields.has_datum)


def velocity_of(fields: Fields) -> StackingVelocity:
    """Checked likewise."""
    fields.expect("t", volumes.VELOCITY_UNITS)
    parts: dict[str, Any] = fields.arrays(volumes.VELOCITY_UNITS, "vnmo")
    parts |= {
        k: v for k, v in fields.made_with.items() if k in ("floating", "resolution", "azimuth")
    }
    return volumes.checked_velocity(Path(fields.place), StackingVelocity(fields.grid, **parts))


def volume_of(fields: Fields, product: str) -> Volume:
    """A stack or an image, whose amplitudes stay where they are."""
    fields.expect("t" if product == "stack" else "zt", ("amplitude", "surface"))
    maps = fields.arrays(("surface", "cdp"))
    volume = Volume(
        fields.grid,
        _without_gaps(fields.reader("amplitude", fields.axes)),
        in_time=fields.vertical == "t",
        surface=maps.get("surface"),
        floating=fields.made_with.get("floating"),
    )
    return replace(volume, cdp=maps["cdp"].astype(int)) if "cdp" in maps else volume


def image_gathers_of(dataset: xr.Dataset, place: str) -> tuple[ImageGathers, Model | None]:
    """Likewise, with the model that they were migrated with, if that is known."""
    fields = Fields(dataset, place, _GATHER_AXES)
    fields.expect("zt", ("amplitude", "fold", "surface"))
    arrays = fields.arrays(("fold", "surface"))
    gathers = ImageGathers(
        fields.grid,
        fields.axis("offset"),
        fields.axis("azimuth"),
        arrays.get("fold"),
        fields.vertical == "t",
        dataset.attrs.get("indexed_by") == "shot",
        fields.made_with.get("levels"),
        arrays.get("surface"),
        read=_without_gaps(fields.reader("amplitude", fields.axes)),
    )
    return gathers, fields.made_with.get("migration_model")


def _without_gaps(
    read: Callable[[slice, slice], np.ndarray],
) -> Callable[[slice, slice], np.ndarray]:
    """`where` mutes with NaN, and the program with zeros."""
    return lambda xs, ys: np.nan_to_num(read(xs, ys), copy=False)
