"""First arrivals against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import gradient_time, linear_model, points_of, tau_p, vti_model
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.rays.first_arrivals import first_arrivals

LINE = Grid(Axis(0.0, 20.0, 151), Axis(0.0, 1.0, 1), Axis(0.0, 5.0, 201))
CUBE = Grid(Axis(0.0, 50.0, 61), Axis(0.0, 50.0, 41), Axis(0.0, 10.0, 101))


def fan(grid, source_z=0.0, receiver_z=0.0):
    """One source and receivers at all offsets, off the samples and in 3D at many azimuths."""
    x = np.linspace(140, 2890, 60)
    y = 0 * x if grid.is_line else 700 + 0.35 * x * np.sin(x) * np.where(np.sin(x) > 0, 1, 0.6)
    ends = np.zeros((len(x), 2, 3))
    ends[:, 0] = 107, 0 if grid.is_line else 713, source_z
    ends[:, 1] = np.column_stack([x, y, receiver_z + 0 * x])
    return ends


def errors(model, ends, truth):
    return np.abs(first_arrivals(model, ends)[0] / truth - 1)


@pytest.mark.parametrize("grid", [LINE, CUBE], ids=["line", "3D"])
@pytest.mark.parametrize("depths", [(0, 0), (0, 433), (612, 207)], ids=["ground", "VSP", "wells"])
def test_diving_waves_in_a_gradient(grid, depths):
    gradient, ends = np.array([0.1, 0.05 * (not grid.is_line), 1.5]), fan(grid, *depths)
    velocities = 1500 + ends @ gradient
    truth = gradient_time(ends[:, 0], ends[:, 1], *velocities.T, np.linalg.norm(gradient))
    found = errors(linear_model(grid, 1500, gradient), ends, truth)
    assert found.max() < 0.002 and found.mean() < 0.0004


@pytest.mark.parametrize("grid", [LINE, CUBE], ids=["line", "3D"])
@pytest.mark.parametrize(("slow", "fast", "depth"), [(800, 2400, 60), (1800, 2500, 150)])
def test_direct_and_head_waves_on_both_sides_of_their_crossover(grid, slow, fast, depth):
    grid = replace(grid, z=Axis(0.0, 1.0, 250))
    model = Model(grid, np.where(points_of(grid)[..., 2] < depth, slow, fast).astype("f4"))
    ends = fan(grid)
    offset = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    head = offset / fast + 2 * (depth - 0.5) * np.sqrt(1 / slow**2 - 1 / fast**2)
    assert 0.02 < np.mean(offset / slow < head) < 0.5
    assert errors(model, ends, np.minimum(offset / slow, head)).max() < 0.002


@pytest.mark.parametrize("grid", [LINE, CUBE], ids=["line", "3D"])
def test_no_wave_cuts_across_a_valley(grid):
    def ground(x):
        return 600 - 0.4 * np.abs(x - 1500)

    model = replace(linear_model(grid, 2000), surface=ground(grid.surface_points()[..., 0]))
    ends = fan(grid)
    ends[..., 2] = ground(ends[..., 0])
    # Both flanks unfold into one plane.
    unfolded = (ends[:, 1] - ends[:, 0])[:, :2] * [np.hypot(1, 0.4), 1]
    truth = np.hypot(*unfolded.T) / 2000
    assert (truth > 1.05 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / 2000).any()
    assert errors(model, ends, truth).max() < 0.002


def test_anisotropic_times_are_those_of_the_christoffel_equation():
    slopes = np.linspace(0, 0.97, 30) / 2000 / np.sqrt(1.5)
    distance, time = tau_p(slopes, np.array([2000.0]), 0.05, 0.25, np.array([500.0]))
    ends = np.zeros((len(time), 2, 3))
    ends[:, 0], ends[:, 1, 0], ends[:, 1, 2] = (50, 0, 100), 50 + distance, 600
    assert errors(vti_model(linear_model(LINE, 2000), 0.05, 0.25), ends, time).max() < 0.0005
