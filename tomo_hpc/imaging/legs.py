"""The legs of the Kirchhoff operator: from one station down a block of image columns.

A block has a column in each lane of a vector. All traces of a station share its leg.
"""

from typing import NamedTuple

import numpy as np

from tomo_hpc.kernels import inlined
from tomo_hpc.kernels.vectors import (
    LANES,
    Vector,
    lane_sum,
    load,
    maximum,
    minimum,
    prefetch,
    store,
)

TIME, COSINE, RATE = (LANES * part for part in range(3))
LEG_LEVEL = 3 * LANES
"""Each level of a leg has three vectors: the traveltime (s), the cosine of the straight ray's angle
from the vertical, and the time's slope for each metre of horizontal distance (s/m²)."""

MOST_NODES = 4 * LANES
"""Of a table, that a block's columns can lie between."""

_SOFTENING = 1e-3  # m², which keeps a column that passes through a station finite


class Stations(NamedTuple):
    """Their local ``position`` (n, 3) in m, and the ``numbers`` and ``weights`` (n, any) of the
    traveltime tables that serve each.
    """

    position: np.ndarray
    numbers: np.ndarray
    weights: np.ndarray


@inlined
def slowness_from_nodes(
    tables: np.ndarray,
    stations: Stations,
    station: int,
    east: Vector,
    north: Vector,
    table_levels: np.ndarray,
    first: int,
    places: np.ndarray,
    shares: np.ndarray,
    profiles: np.ndarray,
    leg: np.ndarray,
) -> None:
    """Put the mean slowness (s/m) of ``Traveltimes`` into ``leg``, from the level ``first`` on.

    The columns lie ``east`` and ``north`` table samples from the station, and their levels at the
    fractional samples ``table_levels``. ``places`` [node], ``shares`` [node, lane] and ``profiles``
    [node, table sample] are room for the work.
    """
    _, wide, long, deep = tables.shape
    x = minimum(maximum(east + wide // 2, 0), wide - 1)
    y = minimum(maximum(north + long // 2, 0), long - 1)
    store(shares, 0, x)
    store(shares, LANES, y)
    left, right = int(shares[0, 0]), min(int(shares[0, -1]) + 2, wide)
    near, far = int(shares[1, 0]), min(int(shares[1, -1]) + 2, long)
    nodes, top = 0, min(int(table_levels[first]), deep - 2)
    for i in range(left, right):
        along_x = maximum(minimum(x - (i - 1), (i + 1) - x), 0)
        for j in range(near, far):
            share = along_x * maximum(minimum(y - (j - 1), (j + 1) - y), 0)
            if lane_sum(share) > 0:
                store(shares, nodes * LANES, share)
                places[nodes], nodes = i * long + j, nodes + 1
                for number in stations.numbers[station]:
                    start = ((number * wide + i) * long + j) * deep
                    for k in range(top, deep + LANES - 1, LANES):
                        prefetch(tables, start + k)
    for node in range(nodes):
        _blend(tables, stations, station, places[node], top, profiles, node)
    for level in range(first, len(table_levels)):
        upper = min(int(table_levels[level]), deep - 2)
        above, below = x * 0, x * 0
        for node in range(nodes):
            share = load(shares, node * LANES)
            above = above + share * profiles[node, upper]
            below = below + share * profiles[node, upper + 1]
        lower_share = table_levels[level] - np.float32(upper)
        store(leg, level * LEG_LEVEL, above + (below - above) * lower_share)


@inlined
def _blend(
    tables: np.ndarray,
    stations: Stations,
    station: int,
    place: int,
    top: int,
    profiles: np.ndarray,
    node: int,
) -> None:
    """Fill a row of ``profiles`` from the sample ``top`` down, from the station's tables."""
    _, wide, long, deep = tables.shape
    numbers, weights = stations.numbers, stations.weights
    size, column, k = wide * long * deep, place * deep, deep
    # From the bottom up, so that no vector passes the end of a table.
    while k > top and k >= LANES:
        k -= LANES
        total = load(tables, numbers[station, 0] * size + column + k) * weights[station, 0]
        for n in range(1, numbers.shape[1]):
            values = load(tables, numbers[station, n] * size + column + k)
            total = total + values * weights[station, n]
        store(profiles, node * deep + k, total)
    while k > top:
        k -= 1
        value = np.float32(0)
        for n in range(numbers.shape[1]):
            value += (
                weights[station, n] * tables[numbers[station, n], place // long, place % long, k]
            )
        profiles[node, k] = value


@inlined
def slowness_from_columns(
    tables: np.ndarray,
    stations: Stations,
    station: int,
    distance: Vector,
    first: int,
    shares: np.ndarray,
    leg: np.ndarray,
) -> None:
    """The same from one block of ``ColumnTables``, at a ``distance`` in their samples."""
    store(shares, 0, distance)
    upper, lower = stations.numbers[station, 0], stations.numbers[station, 1]
    upper_weight, lower_weight = stations.weights[station, 0], stations.weights[station, 1]
    for lane in range(LANES):
        table, row = tables[lane], min(int(shares[0, lane]), tables.shape[2] - 2)
        outward = shares[0, lane] - np.float32(row)
        for k in range(first, tables.shape[3]):
            near = upper_weight * table[upper, row, k] + lower_weight * table[lower, row, k]
            far = upper_weight * table[upper, row + 1, k] + lower_weight * table[lower, row + 1, k]
            leg[k, lane] = near + outward * (far - near)


@inlined
def complete_leg(
    lateral_squared: Vector, z: np.float32, depths: np.ndarray, first: int, leg: np.ndarray
) -> None:
    """Turn the mean slownesses in ``leg`` into its three parts, for a station at the depth ``z`` (m).

    ``depths`` [level, lane] are in m, and ``lateral_squared`` in m².
    """
    for level in range(first, len(depths)):
        below, at = load(depths, level * LANES) - z, level * LEG_LEVEL
        squared = lateral_squared + below * below + _SOFTENING
        inverse = 1 / np.sqrt(squared)
        rate = load(leg, at) * inverse
        store(leg, at + TIME, rate * squared)
        store(leg, at + COSINE, maximum(below, 0) * inverse)
        store(leg, at + RATE, rate)
