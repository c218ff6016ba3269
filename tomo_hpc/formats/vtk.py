"""Legacy VTK files for ParaView, in map coordinates. Their z is the elevation above sea level."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from tomo_hpc import __version__
from tomo_hpc.data.grid import Grid
from tomo_hpc.data.lattice import principal_direction
from tomo_hpc.data.picks import Horizons
from tomo_hpc.formats.files import replacing
from tomo_hpc.lazy import spatial

_START = f"# vtk DataFile Version 3.0\ntomo-hpc {__version__}, format version 1\nBINARY\nDATASET "


def write_grid(
    path: Path, grid: Grid, fields: Mapping[str, np.ndarray], boundaries: Mapping[str, np.ndarray]
) -> None:
    """Fields on a grid, which may be rotated, and each point's depth below the ``boundaries``."""
    below = {f"below_{name}": grid.z.values - z[..., None] for name, z in boundaries.items()}
    fields = {**fields, **below}
    plan = grid.frame.to_map(grid.surface_points()).transpose(1, 0, 2).reshape(-1, 2)
    with replacing(path) as partial, partial.open("wb") as file:
        dimensions = " ".join(map(str, grid.shape))
        file.write(
            f"{_START}STRUCTURED_GRID\nDIMENSIONS {dimensions}\nPOINTS {grid.size} double\n".encode()
        )
        for z in grid.z.values:
            file.write(
                np.column_stack([plan, np.full(len(plan), grid.frame.datum - z)])
                .astype(">f8")
                .tobytes()
            )
        _write_values(file, grid.size, {name: values.T for name, values in fields.items()})


def write_horizons(path: Path, horizons: Horizons, datum: float) -> None:
    """Each as triangles, as a line or as a point. Horizons are numbered in the order of their names."""
    points = np.column_stack([horizons.x, horizons.y, datum - horizons.z])
    number = np.unique(horizons.horizon, return_inverse=True)[1]
    order = np.argsort(number, kind="stable")
    cells: dict[str, list[np.ndarray]] = {"VERTICES": [], "LINES": [], "POLYGONS": []}
    for own in np.split(order, np.flatnonzero(np.diff(number[order])) + 1):
        plan = points[own, :2] - points[own, :2].mean(axis=0)
        along = principal_direction(plan)
        if np.ptp(plan @ (along[::-1] * [1, -1])) > 1:
            with suppress(spatial.QhullError):
                cells["POLYGONS"] += list(own[spatial.Delaunay(plan).simplices])
                continue
        cells["LINES" if len(own) > 1 else "VERTICES"].append(own[np.argsort(plan @ along)])
    _write_shapes(path, points, cells, {"horizon": number, "depth": horizons.z})


def write_rays(path: Path, table: Mapping[str, np.ndarray], datum: float) -> None:
    """A table of ``rays`` as lines. Its z counts from the elevation ``datum`` (m)."""
    lines = np.split(np.arange(len(table["ray"])), np.flatnonzero(np.diff(table["ray"])) + 1)
    points = np.column_stack([table["x"], table["y"], datum - table["z"]])
    _write_shapes(path, points, {"LINES": lines}, {name: table[name] for name in ("pick", "time")})


def _write_shapes(
    path: Path,
    points: np.ndarray,
    cells: Mapping[str, Sequence[np.ndarray]],
    values: Mapping[str, np.ndarray],
) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(
            f"{_START}POLYDATA\nPOINTS {len(points)} double\n".encode()
            + points.astype(">f8").tobytes()
        )
        for kind, own in cells.items():
            if own:
                numbers = np.concatenate([np.append(len(cell), cell) for cell in own]).astype(">i4")
                file.write(f"\n{kind} {len(own)} {len(numbers)}\n".encode() + numbers.tobytes())
        _write_values(file, len(points), values)


def _write_values(file: BinaryIO, count: int, fields: Mapping[str, np.ndarray]) -> None:
    file.write(f"\nPOINT_DATA {count}\nFIELD values {len(fields)}".encode())
    for name, values in fields.items():
        file.write(f"\n{name} 1 {count} float\n".encode() + values.astype(">f4").tobytes())
    file.write(b"\n")
