"""A model and its horizons after the residuals are added and the layers have thickened."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tomo_hpc.data.picks import Horizons, Surface
from tomo_hpc.data.volumes import Model
from tomo_hpc.methods.local.lateral import Maps
from tomo_hpc.options.base import FASTEST, SLOWEST, THOMSEN_BOUNDS


def stacked_depths(surfaces: Mapping[str, Surface], points: np.ndarray) -> np.ndarray:
    """[point, horizon], with each continued beyond its edge, and none above the one before.

    Where a continued horizon would cross a picked one, it has ended against that.
    """
    picked = np.column_stack([surface(points) for surface in surfaces.values()])
    below = np.fmin.accumulate(picked[:, ::-1], axis=1)[:, ::-1]
    depths = np.column_stack([surface.continued(points) for surface in surfaces.values()])
    depths = np.where(np.isnan(picked), np.fmin(depths, below), picked)
    return np.maximum.accumulate(depths, axis=1)


def _moved(depths: np.ndarray, strains: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(depths, axis=1, prepend=0) * (1 + strains), axis=1)


def updated_model(
    model: Model, surfaces: Mapping[str, Surface], parameter: str, residuals: Maps, strains: Maps
) -> Model:
    """The rock moves with its horizons. Below the last one it only moves."""
    grid, name = model.grid, parameter.replace("velocity", "vp")
    fields = {key: values.copy() for key, values in model.fields().items()}
    fields.setdefault(name, np.zeros(grid.shape, np.float32))
    z, half = grid.z.values, grid.z.step / 2
    edges = np.append(z - half, z[-1] + half)
    for i, row in enumerate(grid.surface_points()):
        points = residuals.grid.frame.to_local(grid.frame.to_map(row))
        old, added = stacked_depths(surfaces, points), residuals.at(points)
        shifts = _moved(old, strains.at(points)) - old
        for j in range(grid.y.count):
            above = np.clip((old[j, :, None] - z) / grid.z.step + 0.5, 0, 1)
            fields[name][i, j] += added[j] @ np.diff(above, axis=0, prepend=0)
            moved = edges + np.interp(edges, np.append(0, old[j]), np.append(0, shifts[j]))
            for key, values in fields.items():
                # Cell means of slowness keep the vertical time through a contrast that moves.
                column = 1 / values[i, j] if key == "vp" else values[i, j]
                column = _cell_means(column.astype(float), moved, edges)
                values[i, j] = 1 / column if key == "vp" else column
    np.clip(fields[name], *THOMSEN_BOUNDS.get(name, (SLOWEST, FASTEST)), out=fields[name])
    return model.with_fields(fields)


def _cell_means(values: np.ndarray, edges: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The means between other edges. The first and the last cell go on outwards."""
    edges = np.concatenate([[min(edges[0], wanted[0])], edges[1:-1], [max(edges[-1], wanted[-1])]])
    integral = np.append(0, np.cumsum(values * np.diff(edges)))
    return np.diff(np.interp(wanted, edges, integral)) / np.diff(wanted)


def updated_horizons(
    horizons: Horizons, surfaces: Mapping[str, Surface], strains: Maps
) -> Horizons:
    """Each point moves with the layers above it."""
    points = strains.grid.frame.to_local(np.column_stack([horizons.x, horizons.y]))
    depths = np.minimum(stacked_depths(surfaces, points), horizons.z[:, None])
    return replace(horizons, z=horizons.z + (_moved(depths, strains.at(points)) - depths)[:, -1])
