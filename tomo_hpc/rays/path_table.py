"""The ray paths of a few picks, as a table to plot."""

from collections.abc import Sequence

import numpy as np

from tomo_hpc import parallel
from tomo_hpc.data.golden_ratio import GOLDEN_RATIO
from tomo_hpc.data.grid import Grid
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.rays.medium import PATH_TIME, Medium
from tomo_hpc.rays.sensitivity import RaySums


def choose_picks(numbers: np.ndarray, wanted: int | Sequence[int]) -> np.ndarray:
    """A mask of this rank's pick ``numbers``: those listed, or so many on all ranks together.

    The choice does not depend on the number of ranks. Collective.
    """
    if not isinstance(wanted, int):
        return np.isin(numbers, wanted)
    order = numbers * GOLDEN_RATIO % 1
    least = np.sort(parallel.gather_all(np.sort(order)[:wanted]))[:wanted]
    return order <= least.max(initial=-1)


def path_table(
    medium: Medium, grid: Grid, sums: RaySums, rows: np.ndarray, picks: np.ndarray
) -> dict[str, np.ndarray]:
    """The points of the rays behind some ``rows`` of the Jacobian, whose ``picks`` are given.

    The columns are ``ray``, ``pick``, map ``x`` and ``y`` and ``z`` (m), and ``time`` (s). Collective.
    """
    assert isinstance(medium, GridMedium | LayeredMedium)
    used = sums.factors[rows].tocoo()
    rays, first_use = np.unique(used.col, return_index=True)
    paths, lengths = (
        sums.paths(medium, rays)
        if isinstance(medium, GridMedium)
        else medium.paths(sums.rays[rays])
    )
    ray = np.arange(len(rays)).repeat(lengths)
    points = paths[np.arange(paths.shape[1]) < lengths[:, None]].astype(float)
    x, y, z, time = points[:, : PATH_TIME + 1].T  # paths through layers have further columns
    east, north = grid.frame.to_map(np.column_stack([x, y]) + grid.starts[:2]).T
    return {
        "ray": parallel.count_before(len(rays)) + ray,
        "pick": picks[used.row[first_use]][ray],
        "x": east,
        "y": north,
        "z": z + grid.z.start,
        "time": time,
    }
