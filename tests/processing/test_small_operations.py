"""Small operations that are written for speed, against plain or independent versions."""

from itertools import product

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import map_coordinates
from scipy.spatial.distance import cdist

from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.neighbours import nearest
from tomo_hpc.data.volumes import sample
from tomo_hpc.formats.png import write_png
from tomo_hpc.processing.best_path import best_path
from tomo_hpc.processing.traces import gain_control


@pytest.mark.parametrize("reach", [1, 6])
def test_the_best_path_is_the_best_of_all(reach):
    score = np.random.default_rng(reach).random((4, 6))
    paths = np.array(list(product(range(4), repeat=6)))
    moves = np.diff(paths)
    costs = np.where(abs(moves) > reach, np.inf, np.where(moves > 0, 0.02, 0.1) * moves**2)
    net = score[paths, np.arange(6)].sum(axis=1) - costs.sum(axis=1)
    assert best_path(score, 0.02, 0.1, reach).tolist() == paths[net.argmax()].tolist()


@pytest.mark.parametrize("size", [1e-25, 1, 1e30])
def test_gain_control_divides_by_the_rms_of_live_samples_of_any_size(size):
    traces = np.random.default_rng(0).normal(size=(2, 50))
    traces[0, :20] = traces[1] = 0
    windows = (traces[0, max(k - 4, 20) : k + 5] for k in range(20, 50))
    traces_over_rms = traces[0, 20:] / [np.sqrt(np.mean(window**2)) for window in windows]
    balanced = gain_control(size * traces, 8)
    assert balanced[0, 20:] == pytest.approx(traces_over_rms, rel=1e-5)
    assert np.count_nonzero(balanced) == 30


@pytest.mark.parametrize("across", [1, 4])
@pytest.mark.parametrize(
    ("points", "levels"), [((), ()), ((), (9,)), ((7, 1), (9,)), ((7,), (7,)), ((7, 1), (7, 3))]
)
def test_sampling_is_linear_and_extends_the_edges(across, points, levels):
    random = np.random.default_rng(0)
    grid = Grid(Axis(0.0, 1.0, 5), Axis(0.0, 1.0, across), Axis(0.0, 1.0, 6))
    values = random.random(grid.shape, np.float32)
    plan, z = random.uniform(-1, 6, (*points, 2)), random.uniform(-1, 7, levels)
    where = np.array(np.broadcast_arrays(plan[..., 0], plan[..., 1], z))
    expected = map_coordinates(values, where.reshape(3, -1), order=1, mode="nearest")
    assert sample(grid, values, plan, z) == pytest.approx(expected.reshape(where.shape[1:]))


@pytest.mark.parametrize("count", [3, 400, 3000])
def test_nearest_points_come_in_order_of_distance(count):
    points, others = np.random.default_rng(0).random((2, count, 2))
    assert np.array_equal(nearest(points, others, 3), cdist(others, points).argsort()[:, :3])


def test_pillow_reads_a_picture_as_it_was_written(tmp_path):
    pixels = np.random.default_rng(0).integers(256, size=(5, 7, 4), dtype=np.uint8)
    write_png(tmp_path / "noise.png", pixels)
    with Image.open(tmp_path / "noise.png") as picture:
        assert np.array_equal(picture, pixels)
