"""Traveltimes and rays, against closed forms."""

import numpy as np
import pytest
import xarray as xr

import tomo_hpc
from tests.support import gradient_time, tilted_time

X, Z = np.arange(0.0, 4001, 50), np.arange(0.0, 2001, 25)
ORIGIN, ALONG = np.array([5e5, 6e6]), np.array([np.sqrt(3) / 2, -0.5])
GRADIENT = xr.Dataset(
    {"vp": ("z", 1500 + 0.8 * Z)}, {"x": X, "z": Z}, {"origin": ORIGIN, "angle": 30, "datum": 200}
)


def on_the_line(x, z):
    x, z = np.broadcast_arrays(np.atleast_1d(x), z)
    return np.column_stack([ORIGIN + np.outer(x, ALONG), z])


@pytest.mark.parametrize("is_swapped", [False, True])
def test_times_of_every_pair_follow_a_gradient(is_swapped):
    a, b = on_the_line([3000, 200], [600, 0]), on_the_line([200, 1500, 3800], [0, 1200, 0])
    a, b = (b[:, None], a) if is_swapped else (a[:, None], b)
    expected = gradient_time(a, b, 1500 + 0.8 * a[..., 2], 1500 + 0.8 * b[..., 2], 0.8)
    assert tomo_hpc.traveltimes(GRADIENT, a, b) == pytest.approx(expected, rel=1e-3)


def test_rays_that_dive_to_four_times_their_velocity_come_slightly_late():
    z = np.arange(0.0, 6001, 25)
    model = xr.Dataset({"vp": ("z", 1500 + z)}, {"x": np.arange(0.0, 12001, 50), "z": z})
    x = np.linspace(1000, 11500, 8)
    times = tomo_hpc.traveltimes(model, [0, 0, 0], np.outer(x, [1, 0, 0]))
    errors = np.abs(times / (2 * np.arcsinh(x / 3000)) - 1)
    assert errors[np.hypot(x / 2, 1500) <= 3000].max() < 2e-3 and errors.max() < 1e-2


def test_rays_in_a_gradient_are_circles_from_the_source():
    sources, receiver = on_the_line([3500, 2500], 0), on_the_line(500, 0)
    for number, ray in tomo_hpc.ray_paths(GRADIENT, sources, receiver).groupby("ray"):
        points, half = ray[["x", "y", "z"]].values, (1500, 1000)[number]
        assert points[[0, -1]] == pytest.approx(np.vstack([sources[number], receiver]), abs=0.1)
        distance = np.linalg.norm(points - on_the_line(500 + half, -1500 / 0.8), axis=1)
        assert distance == pytest.approx(np.hypot(half, 1500 / 0.8), abs=0.02 * half)
        expected = gradient_time(points[0], points, 1500, 1500 + 0.8 * points[:, 2], 0.8)
        assert ray.time.values == pytest.approx(expected, abs=0.005)


def test_times_in_a_cube_follow_a_tilted_axis():
    rock = {"vp": 2500.0, "delta": 0.05, "epsilon": 0.2, "tilt": 30.0, "tilt_azimuth": 60.0}
    model = xr.Dataset(rock, dict.fromkeys("xyz", np.arange(0.0, 1001, 100)))
    source, receivers = np.array([100, 200, 0]), np.array([[900, 800, 700], [100, 900, 300]])
    expected = tilted_time(receivers - source, *rock.values())
    assert tomo_hpc.traveltimes(model, source, receivers) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("receivers", "words"),
    [
        (on_the_line(500, -300), "outside the model"),
        (on_the_line(500, 0) + np.array([0, 400, 0]), "beside the line"),
        ([500, 0], "last axis of 3"),
        (on_the_line([1, 2, 3], 0), "do not pair"),
    ],
)
def test_misplaced_points_are_refused(receivers, words):
    with pytest.raises(tomo_hpc.InputError, match=words):
        tomo_hpc.traveltimes(GRADIENT, on_the_line([100, 200], 0), receivers)
