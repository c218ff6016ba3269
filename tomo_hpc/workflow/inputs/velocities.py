"""Putting an input's stacking velocities on the map, through the flow's seismic data."""

from dataclasses import replace

import numpy as np

from tomo_hpc import log
from tomo_hpc.data import lattice
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.survey import Gathers
from tomo_hpc.data.velocity_functions import VelocityFunction, gridded
from tomo_hpc.data.volumes import StackingVelocity, Volume
from tomo_hpc.errors import InputError, Unsettled
from tomo_hpc.formats import hdf5, volumes
from tomo_hpc.formats.columns import Rows
from tomo_hpc.formats.cubes import rsf, traces
from tomo_hpc.formats.stacking_velocities import read_functions
from tomo_hpc.formats.tables import LineNumbers, map_positions
from tomo_hpc.formats.text import is_text
from tomo_hpc.formats.units import SPEEDS, evident_speed_unit
from tomo_hpc.options.inputs import VelocityInput

Seismic = Volume | Gathers | None

_LONGEST_LINE = 5e6  # m


def open_velocity(
    source: VelocityInput, seismic: Seismic, line_numbers: LineNumbers
) -> StackingVelocity:
    """From a cube, or from functions at scattered places."""
    path = source.file
    if hdf5.is_hdf5(path):
        return volumes.read_velocity(path)
    if (is_rsf := rsf.is_rsf(path)) or not is_text(path):
        grid, values = (
            rsf.read_cube(path, source.length_units, True)
            if is_rsf
            else traces.read_cube(path, source)
        )
        inferred = evident_speed_unit if is_rsf else traces.speed_unit
        values *= SPEEDS[source.units or inferred(path, values)]
        floating = None if is_rsf else traces.read_floating_datum(path, source)
        return volumes.checked_velocity(path, StackingVelocity(grid, values, floating=floating))

    rows, members = read_functions(source)
    functions = [VelocityFunction(rows["time"][own], rows["velocity"][own]) for own in members]
    places = rows.where(np.array([own[0] for own in members]))
    log.say(f"{path.name}: {len(functions)} function{'s' * (len(functions) > 1)}")
    if seismic and len(functions) == 1:
        return gridded(functions, seismic.grid.corners()[:1], seismic.grid)
    if "inline" in places and "x" not in places and not source.corners:
        places = _as_cdps_on_a_line(places, seismic, source)
    if source.crosslines and "cdp" in places:
        inline, crossline = np.divmod(places["cdp"] - 1, source.crosslines)
        places = replace(places, columns={"inline": inline + 1, "crossline": crossline + 1})
    if {"x", "y"} <= places.columns.keys() or {"inline", "crossline"} <= places.columns.keys():
        positions = map_positions(places, source, line_numbers)
        grid = seismic.grid if seismic else lattice.area_around(positions, 0.0, 25.0)
        if not grid.covers(grid.frame.to_local(positions), 0.2 * grid.x.length + 1).any():
            raise InputError(
                f"{path}: none of its functions lies near the seismic data. Check the coordinates."
            )
        return gridded(functions, positions, grid)
    positions, grid = _by_cdp(places, source, seismic)
    kept = ~np.isnan(positions[:, 0])
    return gridded([f for f, keep in zip(functions, kept) if keep], positions[kept], grid)


def _as_cdps_on_a_line(places: Rows, seismic: Seismic, source: VelocityInput) -> Rows:
    """On a line, one of a card's two numbers is the CDP, and the other is 0 or names the line."""
    varying = [places[n] for n in ("inline", "crossline") if n in places and np.ptp(places[n])]
    is_line = seismic.grid.is_line if seismic else bool(source.cdp_spacing)
    if not is_line or len(varying) != 1 or "cdp" in places:
        return places
    log.say(f"{source.file.name}: on a line, the number that varies is taken as the CDP")
    return replace(places, columns={"cdp": varying[0]})


def _by_cdp(places: Rows, source: VelocityInput, seismic: Seismic) -> tuple[np.ndarray, Grid]:
    numbers = places.columns.get("cdp", np.zeros(1))
    if seismic and seismic.cdp is not None and len(np.unique(seismic.cdp[seismic.cdp >= 0])) > 1:
        if source.cdp_spacing:
            log.warn(f"{source.file.name}: `cdp_spacing` is unused, as the traces locate the CDPs")
        return _on_traces(places, seismic.grid, seismic.cdp), seismic.grid
    if not source.cdp_spacing or (
        seismic and not (seismic.grid.is_line and source.first_cdp is not None)
    ):
        raise Unsettled(
            f"{source.file}: its CDP numbers, {numbers.min():.0f} to {numbers.max():.0f}, need a place "
            "on the map. Give seismic data with CDP numbers in byte 21. Or, on a 2D line, give this "
            "input `cdp_spacing` in metres and `first_cdp`, the number at the line's western end; in "
            "3D, `crosslines` and `corners`.",
            cdp_spacing=12.5,
        )
    x = (
        numbers - (numbers.min() if source.first_cdp is None else source.first_cdp)
    ) * source.cdp_spacing
    if np.abs(x).max() > _LONGEST_LINE:
        raise InputError(
            f"{places.place(int(np.abs(x).argmax()))}: with this `cdp_spacing`, its CDP lies "
            f"{np.abs(x).max() / 1e3:.3g} km along the line. Correct the CDP numbers."
        )
    point = Axis(0.0, 1.0, 1)
    if seismic:
        grid, x = seismic.grid, x + seismic.grid.x.start
    else:
        grid = Grid(Axis.covering(min(x.min(), 0), x.max(), source.cdp_spacing), point, point)
    return grid.frame.to_map(np.column_stack([x, 0 * x + grid.y.start])), grid


def _doubt_lone_cdps(places: Rows, known: np.ndarray) -> None:
    """Functions may go on beyond the traces, but then they do so at about their usual spacing."""
    numbers, length = places["cdp"], np.ptp(known)
    gaps = np.diff(np.sort(numbers))
    widest = max(length, 3 * np.median(gaps) if len(gaps) > 2 else 0)
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])[numbers.argsort().argsort()]
    beyond = np.maximum(known.min() - numbers, numbers - known.max())
    if (lone := np.flatnonzero((beyond > length) & (nearest > widest))).size:
        log.warn(
            f"{places.place(lone[0])}: CDP {numbers[lone[0]]:.0f} lies far from the other functions "
            f"and from the line, whose CDPs run from {known.min()} to {known.max()} ({len(lone)} "
            "such functions). Correct its number."
        )


def _on_traces(places: Rows, grid: Grid, cdp: np.ndarray) -> np.ndarray:
    """Map positions of CDP numbers. A line is continued beyond its ends; a 3D survey gives NaN."""
    numbers, known, points = places["cdp"], cdp[cdp >= 0], grid.surface_points()[cdp >= 0]
    absent = ~np.isin(numbers, known)
    apart = numbers.min() > known.max() or numbers.max() < known.min()
    row = int(np.argmax(absent))
    first = f"{places.place(row)}: CDP {numbers[row]:.0f} is not in the survey"
    if apart or (absent.mean() > 0.5 and not grid.is_line):
        raise InputError(
            f"{first}, whose CDPs run from {known.min()} to {known.max()} ({absent.sum()} of "
            f"{len(absent)} are not). Check that both files belong to the same survey."
        )
    if grid.is_line:
        _doubt_lone_cdps(places, known)
        slope, intercept = np.polyfit(known, points, 1)
        return grid.frame.to_map(numbers[:, None] * slope + intercept)
    if absent.any():
        log.warn(f"{first}; {absent.sum()} such functions are left out")
    order = np.argsort(known)
    found = points[order[np.searchsorted(known[order], numbers).clip(max=len(known) - 1)]]
    return np.where(absent[:, None], np.nan, grid.frame.to_map(found))
