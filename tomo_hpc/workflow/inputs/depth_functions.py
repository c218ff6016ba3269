"""A starting model that the flow gives as a function of depth, over all of its other inputs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.lattice import area_around
from tomo_hpc.data.picks import Horizons, RmoPicks, StackPicks
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.tilt import ANGLES
from tomo_hpc.data.volumes import SEA_WATER, Model, model_steps
from tomo_hpc.errors import InputError
from tomo_hpc.formats.datums import counted_from
from tomo_hpc.formats.models import checked
from tomo_hpc.formats.units import LENGTHS, SPEEDS
from tomo_hpc.options.base import THOMSEN_BOUNDS
from tomo_hpc.options.inputs import ModelInput
from tomo_hpc.workflow.inputs.ground import Ends, reaching_up

NO_FILE = Path("the `model` under `inputs`")
"""What messages call such a model."""

_BYTES_PER_CELL = 24  # of all fields, and of the copy that a node shares
_MARGIN = 1500.0  # m; rays reach this far beyond the picks


def model_of_depth(source: ModelInput, others: list[Any], ends: list[Ends], datum: float) -> Model:
    """Up to the highest of the rays' ``ends``, and with water above a known seabed.

    ``others`` are the flow's seismic data, picks and horizons, on its ``datum`` (m).
    """
    own_zero = 0.0 if source.datum is None else datum - source.datum
    length, speed = LENGTHS[source.length_units or "m"], SPEEDS[source.units or "m/s"]

    def velocity(z: np.ndarray) -> np.ndarray:
        z = z - own_zero
        if source.table:
            depths, values = np.array(source.table).T
            return speed * np.interp(z, length * depths, values)
        # Far above its datum, a gradient would run out of velocity.
        top = speed * (source.v0 or 0)
        return np.maximum(top + source.k * z, np.where(z < 0, top / 2, -np.inf))

    if not others and not (source.x and source.depth):
        raise InputError(
            f"{NO_FILE}: no other input gives its extent. Give `x`, `y` in 3D, and `depth`."
        )
    area = _area(source, others, length)
    gathers = next((other for other in others if isinstance(other, Gathers)), None)
    spread = gathers.survey.longest_offset if gathers else np.inf
    breaks = next((other for other in others if isinstance(other, FirstBreaks)), None)
    spread = min(spread, float(breaks.distance.max())) if breaks and not gathers else spread
    steps = length * np.array(source.spacing) if source.spacing else model_steps(area, spread)
    levels = np.concatenate([own.points[:, 2] for own in ends] or [np.zeros(1)])
    if source.depth:
        depth = length * source.depth + own_zero
    else:
        start = float(np.median(levels).round())
        depth = start + 1.25 * max(_deepest(other, velocity, start) for other in others)
    x, y = (
        Axis(a.start, float(step), int(np.ceil(a.length / step - 1e-6)) + 1)
        for a, step in zip(area.axes[:2], steps)
    )
    z = Axis(0.0, float(steps[2]), max(int(np.ceil(depth / steps[2])), 0) + 1)
    grid = counted_from(Grid(x, y, reaching_up(z, levels.min()), area.frame), datum)
    parallel.refuse_unless_room(
        _BYTES_PER_CELL * grid.size,
        f"{NO_FILE}: its {grid.describe()}",
        "Widen `spacing`, or check the coordinates.",
    )
    profiles = {"vp": velocity(grid.z.values)}
    profiles |= {name: value for name in THOMSEN_BOUNDS if (value := getattr(source, name))}
    profiles |= {name: value for name in ANGLES if (value := getattr(source, name)) is not None}
    fields = {name: np.full(grid.shape, values, np.float32) for name, values in profiles.items()}
    model = checked(NO_FILE, grid, fields, has_datum=True)
    if not gathers or not gathers.survey.terrain.seabed:
        return model
    seabed = gathers.survey.terrain.seabed.on(grid)
    for name, values in model.fields().items():
        values[grid.z.values < seabed[..., None]] = SEA_WATER if name == "vp" else 0
    return replace(model, seabed=seabed)


def _area(source: ModelInput, others: list[Any], length: float) -> Grid:
    point = Axis(0.0, 1.0, 1)
    if source.x:
        x, y = (
            Axis(length * r[0], length * (r[1] - r[0]), 2) if r else point
            for r in (source.x, source.y)
        )
        return Grid(x, y, point)
    grids = [other.grid for other in others if hasattr(other, "grid")]
    points = [grid.corners() for grid in grids]
    points += [other.survey.station_corners() for other in others if isinstance(other, Gathers)]
    points += [
        np.column_stack([other.x, other.y]) for other in others if not hasattr(other, "grid")
    ]
    breaks = [other for other in others if isinstance(other, FirstBreaks)]
    points += [np.column_stack(xy) for own in breaks for xy in ((own.sx, own.sy), (own.gx, own.gy))]
    margin = 0.02 * float(breaks[0].distance.max()) if len(breaks) == len(others) else _MARGIN
    return area_around(np.concatenate(points), margin, 50.0, grids[0] if grids else None)


def _deepest(other: Any, velocity: Any, start: float) -> float:
    """How far (m) a product reaches below the stations, which lie at the depth ``start``."""
    if isinstance(other, RmoPicks) or (isinstance(other, Horizons) and not other.in_time):
        return float(other.z.max()) - start
    if isinstance(other, FirstBreaks):
        return float(np.ptp([other.s_elevation, other.g_elevation]) + other.offset.max() / 4)
    if isinstance(other, StackPicks):
        return float((other.vnmo * other.t0).max() / 2)
    z = np.arange(0, 30_000.0, 10)
    time = other.z.max() if isinstance(other, Horizons) else other.grid.z.end
    return float(np.interp(time, np.cumsum(20 / np.maximum(velocity(start + z), 100)), z))
