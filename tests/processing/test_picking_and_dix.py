import numpy as np
import pytest

from tests.support import LINE, ricker
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import StackingVelocity, Volume
from tomo_hpc.options.processing import PickStackOptions
from tomo_hpc.processing.dix import dix_model, interval_velocity
from tomo_hpc.processing.stack_picking import pick_stack, resolve

TIME, POINT = Axis(0.0, 0.004, 500), Axis(0.0, 1.0, 1)
VELOCITY = StackingVelocity(Grid(POINT, POINT, POINT), np.full((1, 1, 1), 2500, np.float32))


def picks_of(grid, traces):
    stack = Volume.of(grid, traces.astype(np.float32))
    return pick_stack(stack, VELOCITY, resolve(PickStackOptions(), stack))


@pytest.mark.parametrize("is_line", [True, False])
def test_planes_are_picked_with_their_map_slopes(is_line):
    frame = Frame((500_000.0, 6_000_000.0), 30.0)
    grid = Grid(Axis(0.0, 25.0, 41), POINT if is_line else Axis(0.0, 25.0, 31), TIME, frame)
    planes = [(0.5, np.array([2e-4, -1e-4])), (1.4, np.array([-1.5e-4, 2e-4]))]
    points = grid.surface_points()
    traces = sum(ricker(TIME.values - (t + points @ slope)[..., None]) for t, slope in planes)
    picks = picks_of(grid, traces + np.random.default_rng(0).normal(0, 0.08, grid.shape))
    places = len(np.unique(picks.x))
    assert places >= 8
    assert len(picks) == 2 * places
    for (time, slope), found in zip(planes, (picks[picks.t0 < 1], picks[picks.t0 > 1])):
        assert np.abs(found.t0 - time - frame.to_local(found.position) @ slope).max() < 0.0025
        assert np.abs(found.slope - (slope * [1, not is_line]) @ frame.rotation).max() < 8e-6


def test_noise_gives_no_picks():
    grid = Grid(Axis(0.0, 12.5, 200), POINT, TIME)
    assert len(picks_of(grid, np.random.default_rng(0).normal(size=grid.shape))) == 0


def rms_of_gradient(time, top=1800, gradient=0.6):
    exponent = np.maximum(gradient * time, 1e-9)
    return top * np.sqrt(np.expm1(exponent) / exponent)


def test_dix_recovers_a_gradient_in_depth():
    grid = Grid(POINT, POINT, Axis(0.0, 0.02, 151))
    velocity = StackingVelocity(grid, rms_of_gradient(grid.z.values).reshape(grid.shape))
    model = dix_model(velocity, None, LINE, 500, 0.2)
    assert np.abs(model.vp / (1800 + 0.6 * LINE.z.values) - 1).max() < 0.01


def test_dix_keeps_water_uniform_above_the_first_reflection():
    times = Axis(0.0, 0.05, 61)
    interval = np.maximum(1500 + 1200 * (times.values - 0.8), 1500)
    vnmo = np.sqrt(np.cumsum(interval**2) / np.arange(1, 62))
    found = interval_velocity(vnmo, np.where(times.values > 0.75, 1.3, 0.003), times, 0.4)
    assert found[:15] == pytest.approx(1500, rel=0.015)


def test_dix_survives_velocities_whose_plain_inverse_is_imaginary():
    times = Axis(0.0, 0.05, 61)
    vnmo = rms_of_gradient(times.values) * np.random.default_rng(0).normal(1, 0.02, 61)
    assert np.diff(vnmo**2 * times.values).min() < 0
    found = interval_velocity(vnmo, np.ones(61), times, 0.2)
    assert np.abs(found / (1800 * np.exp(0.3 * times.values)) - 1).max() < 0.12
