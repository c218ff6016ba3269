"""A model and its horizons after the residuals are added and the layers have thickened."""

from dataclasses import replace

import numpy as np

from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.volumes import Model
from tomo_hpc.methods.local.interfaces import Interfaces
from tomo_hpc.methods.local.lateral import Maps
from tomo_hpc.options.base import FASTEST, SLOWEST, THOMSEN_BOUNDS


def _shifts(depths: np.ndarray, strains: np.ndarray) -> np.ndarray:
    """How far (m) interfaces [point, 1 + layer] sink (equation 31). The first one stays."""
    return np.pad(np.cumsum(np.diff(depths, axis=1) * strains, axis=1), ((0, 0), (1, 0)))


def updated_model(
    model: Model, interfaces: Interfaces, parameter: str, residuals: Maps, strains: Maps
) -> Model:
    """The rock moves with its horizons. Below the last one it only moves, and water stays as it is.

    ``residuals`` are each layer's, in m/s for the velocity, and ``strains`` the fractions by which
    the layers thicken.
    """
    grid, name = model.grid, parameter.replace("velocity", "vp")
    fields = {key: values.copy() for key, values in model.continued_into_air().fields().items()}
    fields.setdefault(name, np.zeros(grid.shape, np.float32))
    z, half_step = grid.z.values, grid.z.step / 2
    edges = np.append(z - half_step, z[-1] + half_step)
    for i, row in enumerate(grid.surface_points()):
        points = interfaces.frame.to_local(grid.frame.to_map(row))
        old, added = interfaces.depths(points), residuals.at(points)
        shifts = _shifts(old, strains.at(points))
        for j in range(grid.y.count):
            dry = slice(0 if model.seabed is None else np.searchsorted(z, model.seabed[i, j]), None)
            if not len(z[dry]):
                continue
            above = np.clip((old[j, 1:, None] - z[dry]) / grid.z.step + 0.5, 0, 1)
            fields[name][i, j, dry] += added[j] @ np.diff(above, axis=0, prepend=0)
            moved = edges[dry] + np.interp(edges[dry], old[j], shifts[j])
            for key, values in fields.items():
                # Cell means of slowness keep the vertical time through a contrast that moves.
                column = 1 / values[i, j, dry] if key == "vp" else values[i, j, dry]
                column = _cell_means(column.astype(float), moved, edges[dry])
                values[i, j, dry] = 1 / column if key == "vp" else column
    np.clip(fields[name], *THOMSEN_BOUNDS.get(name, (SLOWEST, FASTEST)), out=fields[name])
    return model.with_fields(fields).continued_into_air()


def _cell_means(values: np.ndarray, edges: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The means between other edges. The first and the last cell go on outwards."""
    edges = np.concatenate([[min(edges[0], wanted[0])], edges[1:-1], [max(edges[-1], wanted[-1])]])
    integral = np.append(0, np.cumsum(values * np.diff(edges)))
    return np.diff(np.interp(wanted, edges, integral)) / np.diff(wanted)


def updated_horizons(horizons: Horizons, interfaces: Interfaces, strains: Maps) -> Horizons:
    """Each point moves with the layers above it, which thicken by the fractions ``strains``."""
    points = interfaces.frame.to_local(np.column_stack([horizons.x, horizons.y]))
    depths = np.minimum(interfaces.depths(points), horizons.z[:, None])
    return replace(horizons, z=horizons.z + _shifts(depths, strains.at(points))[:, -1])
