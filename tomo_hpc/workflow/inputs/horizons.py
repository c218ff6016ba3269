"""The horizons that a tomography needs, as bases of layers or for the markers of wells."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from tomo_hpc import log, parallel
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.volumes import Model, in_frame_of
from tomo_hpc.errors import InputError, suggestion
from tomo_hpc.rays.demigration import demigrate_horizon, remigrate
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.horizons import Horizon, horizons_of
from tomo_hpc.rays.medium import Medium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.zero_offset import Arrivals
from tomo_hpc.workflow.inputs.levels import station_levels
from tomo_hpc.workflow.inputs.products import Products


@dataclass(frozen=True)
class NamedPicks:
    """The ``names`` in the whole table of picks, and this rank's ``arrivals`` of any one of them."""

    names: frozenset[str] = frozenset()
    arrivals: Callable[[str], Arrivals] | None = None


def find_horizons(
    products: Products, start: Model, picks: NamedPicks, bases: Iterable[str], marked: Iterable[str]
) -> dict[str, Horizon]:
    """From the picks if they name them, or else from the ``horizons``. Collective.

    All ``bases`` must be there. Wells may mark more horizons than were ever picked.
    """
    bases, marked = list(bases), list(marked)
    wanted = dict.fromkeys([*bases, *marked])
    if not wanted:
        return {}
    table = products.get("horizons") if wanted.keys() - picks.names else None
    known = picks.names | set([] if table is None else np.unique(table.horizon).tolist())
    check_names(bases, known)
    if unknown := [name for name in dict.fromkeys(marked) if name not in known]:
        if len(unknown) == len(set(marked)):
            raise InputError(
                f"{products.path('wells')}: none of its horizons ({', '.join(unknown[:8])}) is named "
                "in the picks or in `horizons`. Use the same names in both files."
            )
        log.warn(f"markers of horizons that were not picked are left out: {', '.join(unknown)}")

    arrivals = {}
    for name in (name for name in wanted if name in known):
        named = picks.arrivals if name in picks.names else None
        arrivals[name] = named(name) if named else _demigrated(products, name)
    return horizons_of(arrivals, GridMedium.of(start), start.grid)


def check_names(bases: Iterable[str], known: Collection[str]) -> None:
    """Refuse layers whose base is no known horizon."""
    for name in bases:
        if name not in known:
            hint = suggestion(name, known) if 0 < len(known) < 100 else ""
            raise InputError(
                f"`layers`: no horizon is named '{name}'. Name it in a `horizon` column of the "
                f"picks, or give `horizons` under `inputs`. {hint}".strip()
            )


def horizon_points(
    products: Products,
    grid: Grid,
    medium: Medium,
    reflectors: Elements,
    names: np.ndarray,
    picks: NamedPicks,
) -> Horizons:
    """This rank's named reflectors in a medium, and its share of the interpreted horizons that the
    picks do not name, moved into that medium. Collective.
    """
    table = products.get("horizons")
    placed = ~np.isnan(reflectors.position[:, 2])
    parts = [(names[placed], reflectors.position[placed])]
    for name, count in zip(*np.unique([] if table is None else table.horizon, return_counts=True)):
        if count < 2 or name in picks.names:
            continue
        try:
            points = remigrate(medium, _demigrated(products, name))
        except InputError:
            log.warn(f"horizon '{name}' lies off the model, and is left out")
            continue
        parts.append((np.full(len(points), name), points))
    horizon, points = map(np.concatenate, zip(*parts))
    east, north = grid.frame.to_map(points[:, :2]).T
    return Horizons(horizon, east, north, points[:, 2])


def _demigrated(products: Products, name: str) -> Arrivals:
    """This rank's share of an interpreted horizon's arrivals, from the model that it lies in."""
    table = products["horizons"]
    if "model" not in products:
        raise InputError(
            f"{products.path('horizons')}: the model that these horizons lie in is not known. "
            f"Give it as `model`."
        )
    grid = products["model"].grid
    model = products.migration_model("horizons") or products.first("model")
    medium = GridMedium.of(parallel.once_per_node(lambda: in_frame_of(model, grid)))
    own = table[table.horizon == name]
    local = grid.frame.to_local(np.column_stack([own.x, own.y]))
    if not (inside := grid.covers(local)).any():
        raise InputError(
            f"{products.path('horizons')}: horizon '{name}' lies off the model. Put both in the "
            "same map coordinates, in metres."
        )
    return demigrate_horizon(
        medium, np.column_stack([local, own.z])[inside], grid, station_levels(products)
    )
