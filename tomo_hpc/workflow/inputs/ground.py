"""An input model under a flow's stations: its top, its ground and its seabed."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tomo_hpc import log
from tomo_hpc.data.first_breaks import FirstBreaks, stations_of
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.picks import RmoPicks, StackPicks
from tomo_hpc.data.stations import Terrain
from tomo_hpc.data.survey import Survey
from tomo_hpc.data.volumes import WATER, Model, sample
from tomo_hpc.errors import InputError
from tomo_hpc.lazy import ndimage

_AT_THE_TOP = 1.0  # m; datums are whole metres, so flat ground may lie a little above one
_OFF_THE_GROUND = 25.0  # m, beyond the relief of a cell
_DEEPEST_BURIAL = 100.0  # m, of the shallower stations on land; others may be in wells


@dataclass(frozen=True)
class Ends:
    """Where a product's rays end: map x, y and z (n, 3), in metres below the flow's datum.

    If their elevations are not ``known``, they are taken to lie on the datum.
    """

    name: str
    points: np.ndarray
    known: bool

    @classmethod
    def of(cls, product: Survey | StackPicks | RmoPicks | FirstBreaks, datum: float) -> "Ends":
        if isinstance(product, Survey):
            own, known = product.stations.position, product.stations.setting != "unknown"
            plan = product.grid.frame.to_map(own[:, :2])
            return cls("stations", np.column_stack([plan, own[:, 2]]), known)
        if isinstance(product, FirstBreaks):
            stations = np.vstack([stations_of(own)[0] for own in product.ends(Frame(datum=datum))])
            return cls("stations of the first breaks", stations, True)
        z = pick_levels(product, datum)
        points = np.column_stack([np.repeat(product.position, 2, axis=0), z.ravel()])
        known = product.levels is not None or "s_elevation" in product.columns()
        return cls("source and receiver levels of the picks", points, known)


def pick_levels(picks: StackPicks | RmoPicks, datum: float) -> np.ndarray:
    """The z (m) of the source and of the receiver (n, 2) above each pick."""
    if picks.levels:
        levels = picks.levels.on_datum(datum)
        return levels.at(levels.source.frame.to_local(picks.position))
    if isinstance(picks, StackPicks) and picks.s_elevation is not None:
        assert picks.g_elevation is not None
        return datum - np.column_stack([picks.s_elevation, picks.g_elevation])
    return np.zeros((len(picks), 2))


def reaching_up(z: Axis, highest: float) -> Axis:
    """A depth axis with as many more samples on top as reach the depth ``highest`` (m)."""
    more = max(int(np.ceil((z.start - highest - _AT_THE_TOP) / z.step)), 0)
    return Axis(z.start - more * z.step, z.step, z.count + more)


def continued_up(path: Path, model: Model, ends: list[Ends]) -> Model:
    """A model for data that statics took to its z = 0, with its top continued up to the hills."""
    grid = model.grid
    highest = min((own.points[:, 2].min() for own in ends), default=0.0)
    if highest >= grid.z.start - grid.z.step - _AT_THE_TOP:
        return model
    z = reaching_up(grid.z, highest)
    log.warn(
        f"{path.name}: its top is continued {grid.z.start - z.start:.0f} m up to the highest "
        "station, since rays end at the stations whether or not statics were applied"
    )
    return model.on(replace(grid, z=z))


def under(path: Path, model: Model, terrain: Terrain) -> Model:
    """With the survey's ground and seabed, where it has none of its own."""
    if model.surface is None and terrain.surface:
        model = replace(model, surface=terrain.surface.on(model.grid))
    if model.seabed is None and terrain.seabed:
        seabed = terrain.seabed.on(model.grid)
        if model.is_water_above(seabed):
            return replace(model, seabed=seabed)
        log.warn(
            f"{path.name}: what it has above the survey's seabed is not water, so tomography will "
            f"change it like rock. Put {WATER[0]:g} to {WATER[1]:g} m/s there, or give the model "
            "its own `seabed`."
        )
    return model


def check_within(path: Path, model: Model, ends: Ends) -> None:
    """Refuse stations above a model's top or below its base."""
    z, axis, datum = ends.points[:, 2], model.grid.z, model.grid.frame.datum
    # The first sample may lie a step down, as in models that give the centres of their cells.
    faults = [
        (axis.start - z, axis.step + _AT_THE_TOP, "above its top", axis.start, "extend it upwards"),
        (z - axis.end, 0.0, "below its base", axis.end, "deepen it"),
    ]
    for excess, allowed, side, edge, otherwise in faults:
        if (excess > allowed).any():
            where = f"{side}, whose elevation is {datum - edge:.0f} m"
            said = _worst(ends, model.grid, excess, excess > allowed, where)
            raise InputError(f"{path}: {said} {_cure(ends)}; or {otherwise}.")


def check_stations(path: Path, model: Model, ends: Ends) -> None:
    """The same for an input model, and refuse those that lie clearly above its own ground."""
    check_within(path, model, ends)
    grid, z, cure = model.grid, ends.points[:, 2], _cure(ends)
    local = grid.frame.to_local(ends.points[:, :2])
    if model.surface is None or not (over := grid.covers(local)).any():
        return
    highest, lowest = (
        sample(grid, spread(model.surface, 3)[..., None], local, grid.starts[2])
        for spread in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    if (flying := over & (highest - z > _OFF_THE_GROUND)).any():
        ground = sample(grid, model.surface[..., None], local, grid.starts[2])
        said = _worst(ends, grid, ground - z, flying, "above its ground")
        if ends.known:
            raise InputError(f"{path}: {said} {cure}; or correct or remove its `surface`.")
        log.warn(f"{path.name}: having no elevations, {said} Rays there pass through the air.")
    elif ends.known and (burial := np.quantile((z - lowest)[over], 0.05)) > _DEEPEST_BURIAL:
        log.warn(f"{path.name}: the {ends.name} lie {burial:.0f} m under its ground. {cure}.")


def _cure(ends: Ends) -> str:
    whose = "the stations' elevations" if ends.known else "give the stations their elevations"
    return f"Check the model's `datum`, and {whose}"


def _worst(ends: Ends, grid: Grid, excess: np.ndarray, bad: np.ndarray, where: str) -> str:
    worst = np.argmax(np.where(bad, excess, -np.inf))
    x, y, z = ends.points[worst]
    return (
        f"{bad.sum()} of the {len(bad)} {ends.name} lie {where}; the worst by {excess[worst]:.0f} m, "
        f"at x {x:.0f}, y {y:.0f} and an elevation of {grid.frame.datum - z:.0f} m."
    )
