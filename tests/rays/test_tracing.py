from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from tests.support import CUBE, LINE, gradient_time, linear_model
from tomo_hpc.data.grid import Axis
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.medium import Rays
from tomo_hpc.rays.reflection import Elements, two_point_pairs
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Arrivals

UTM = replace(CUBE, x=Axis(612_345.0, 100.0, 61), y=Axis(6_789_012.0, 100.0, 61))


@pytest.mark.parametrize(
    ("grid", "gradient"),
    [(CUBE, (0.05, -0.04, 0.7)), (UTM, (0.05, -0.04, 0.7)), (LINE, (0.1, 0, 1))],
)
def test_times_match_the_constant_gradient_closed_form(grid, gradient):
    random, count = np.random.default_rng(0), 1001
    lateral = [1, not grid.is_line, 1]
    origin = (
        grid.starts
        + (np.array([3000, 3000, 2200]) + random.uniform(-300, 300, (count, 3))) * lateral
    )
    unit = np.column_stack([random.uniform(-0.8, 0.8, (count, 2)), -np.ones(count)]) * lateral
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)

    def velocity(points):
        return 1700 + (points - grid.starts) @ gradient

    medium = GridMedium.of(linear_model(grid, 1700, gradient))
    ends, statuses = medium.trace(
        Rays(origin, unit / velocity(origin)[:, None], np.full(count, np.inf))
    )
    exact = gradient_time(
        origin, ends.position, velocity(origin), velocity(ends.position), np.linalg.norm(gradient)
    )
    assert (statuses == RayStatus.KEPT).all()
    assert np.abs(ends.time - exact).max() < 1e-5
    assert np.abs(ends.position[:, 2]).max() < 1e-3
    assert np.allclose(
        np.linalg.norm(ends.slowness, axis=1) * velocity(ends.position), 1, atol=1e-4
    )


def test_lost_rays_say_why():
    medium = GridMedium.of(linear_model(LINE, 2000, (0, 0, 1)))
    surface = np.array([[3000.0, 0], [3000, 0], [100, 0], [3000, 0], [3000, 0]])
    slope = np.array([[0.0, 0], [4e-4, 0], [2e-4, 0], [6e-4, 0], [0, 0]])
    statuses = Arrivals(surface, slope, np.array([0.5, 1.2, 0.5, 0.5, 2.0])).migrated(medium).status
    assert list(statuses) == [
        RayStatus.KEPT,
        RayStatus.TURNED,
        RayStatus.LEFT_MODEL,
        RayStatus.CRITICAL,
        RayStatus.LEFT_MODEL,
    ]


def test_pairs_off_a_dipping_plane_take_the_time_of_the_mirrored_source():
    medium = GridMedium.of(linear_model(CUBE, 2500))
    normal, point = np.array([0.3, -0.2, -1]) / np.sqrt(1.13), np.array([3000.0, 3000, 1500])
    offsets = np.random.default_rng(1).uniform(-1800, 1800, (40, 2))
    elements = Elements(np.tile(point, (40, 1)), np.tile(normal, (40, 1)))
    pairs = two_point_pairs(medium, elements, offsets, np.zeros(40, np.uint8))
    source, receiver = (np.column_stack([pairs.surface[:, leg], np.zeros(40)]) for leg in (0, 1))
    mirrored = source - 2 * ((source - point) @ normal)[:, None] * normal
    assert (pairs.status == RayStatus.KEPT).all()
    assert np.abs(pairs.offset - offsets).max() < 3
    assert np.abs(pairs.time - np.linalg.norm(receiver - mirrored, axis=1) / 2500).max() < 1e-5


@pytest.mark.parametrize("lengths", [np.arange(0, 2001, 125), [5, 6, 6, 1900, 40, 1901]])
def test_fans_take_the_times_of_a_gradient_and_mostly_one_trial(lengths):
    top, gradient, point = 1800, (0.03, -0.02, 0.5), np.array([3000.0, 3000, 1800])
    medium = GridMedium.of(linear_model(CUBE, top, gradient))
    offsets = np.multiply.outer(lengths, [[0.6, 0.8], [-0.6, -0.8], [1, 0]]).reshape(-1, 2)
    count = len(offsets)
    elements = Elements.dipping(np.tile(point, (count, 1)), np.tile([0.2, -0.1], (count, 1)))
    with mock.patch.object(GridMedium, "trace", autospec=True, side_effect=GridMedium.trace) as spy:
        pairs = two_point_pairs(medium, elements, offsets, np.zeros(count, np.uint8), slack=2e-3)
    assert (pairs.status == RayStatus.KEPT).all()
    assert (np.hypot(*(pairs.offset - offsets).T) <= 0.2 + 2e-3 * np.hypot(*offsets.T)).all()
    velocities = (top + place @ gradient for place in (point, pairs.stations))
    exact = gradient_time(point, pairs.stations, *velocities, np.linalg.norm(gradient))
    assert np.abs(pairs.times - exact).max() < 1e-5
    trials = sum(len(call.args[1]) for call in spy.call_args_list) / (2 * count)
    assert trials < (1.3 if len(lengths) > 10 else 2.5)


def test_an_offset_beyond_the_model_is_dropped():
    medium = GridMedium.of(linear_model(LINE, 2500))
    elements = Elements(np.array([[500.0, 0, 1000]]), np.array([[0.0, 0, -1]]))
    pairs = two_point_pairs(medium, elements, np.array([[3000.0, 0]]), np.zeros(1, np.uint8))
    assert pairs.status[0] == RayStatus.LEFT_MODEL
