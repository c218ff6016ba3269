from dataclasses import replace

import h5py
import numpy as np
import pytest
import segyio

from tests.support import CUBE, LINE, linear_model, write_segy
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import Volume
from tomo_hpc.errors import InputError
from tomo_hpc.formats.cubes import rsf
from tomo_hpc.formats.models import read_mask, read_model, write_model
from tomo_hpc.formats.segy.stacks import read_stack
from tomo_hpc.formats.segy.writing import write_volume
from tomo_hpc.options.inputs import SeismicInput

FRAME = Frame((431_000.0, 6_470_000.0), 24.0)


def test_a_rotated_model_survives_hdf5(tmp_path):
    model = linear_model(replace(CUBE, frame=FRAME), 1800, (0.1, 0.05, 0.5))
    write_model(tmp_path / "m.h5", model)
    found = read_model(tmp_path / "m.h5")
    assert found.grid == model.grid
    assert np.array_equal(found.vp, model.vp)
    with h5py.File(tmp_path / "m.h5") as file:
        assert file.attrs["format_version"] == 1
        assert [dimension[0].name for dimension in file["vp"].dims] == ["/x", "/y", "/z"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda file: file["vp"].__setitem__((3, 0, 4), np.nan), r"vp\[3, 0, 4\] is nan"),
        (lambda file: file["z"].__setitem__(5, 260), "axis z must rise in equal steps"),
        (lambda file: file["z"].attrs.modify("units", "q"), "axis z is in 'q'"),
        (lambda file: file.attrs.modify("format_version", 3), "later tomo-hpc"),
        (lambda file: file.move("vp", "velocity"), "no numeric dataset 'vp'"),
    ],
)
def test_bad_models_are_refused(tmp_path, damage, message):
    write_model(tmp_path / "m.h5", linear_model(LINE, 2000))
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        damage(file)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "m.h5")


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("lines", [1, 23])
@pytest.mark.parametrize(("endian", "unit"), [("big", 1), ("little", 2)])
def test_a_shuffled_ragged_stack_finds_its_grid(tmp_path, numbered, lines, endian, unit):
    random = np.random.default_rng(0)
    i, j = (a.ravel() for a in np.meshgrid(np.arange(60), np.arange(lines), indexing="ij"))
    order = random.permutation(np.flatnonzero((i + 3 * j) % 17 != 5))
    i, j = i[order], j[order]
    points = FRAME.to_map(np.column_stack([12.5 * i, 25.0 * j]))
    stored = 10 * points / (1, 0.3048)[unit - 1]
    headers = {181: stored[:, 0], 185: stored[:, 1], 71: -10}
    headers |= {189: 100 + 2 * j, 193: 900 - 4 * i} if numbered else {}
    traces = np.repeat(1.0 + i + 100 * j, 5).reshape(-1, 5)
    write_segy(tmp_path / "s.sgy", traces, headers, endian=endian, unit=unit)
    stack = read_stack(SeismicInput(file=tmp_path / "s.sgy"))
    grid, values = stack.grid, stack.read(slice(None), slice(None))
    assert np.array_equal(values[i, j], traces)
    assert np.count_nonzero(values) == traces.size
    assert np.abs(grid.frame.to_map(grid.surface_points())[i, j] - points).max() < 0.2


def test_stacks_without_usable_geometry_are_refused(tmp_path):
    path = write_segy(tmp_path / "s.sgy", np.ones((6, 5)), {21: [1, 1, 2, 2, 3, 3]})
    with pytest.raises(InputError, match=r"no coordinates.*cdp_spacing"):
        read_stack(SeismicInput(file=path))
    with pytest.raises(InputError, match="is this file prestack"):
        read_stack(SeismicInput(file=path, cdp_spacing=25))
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.raises(InputError, match="cut short"):
        read_stack(SeismicInput(file=path, cdp_spacing=25))


def test_an_exported_model_opens_in_segyio_at_its_map_positions(tmp_path):
    grid = Grid(Axis(0.0, 50.0, 7), Axis(0.0, 100.0, 4), Axis(0.0, 12.5, 30), FRAME)
    vp = linear_model(grid, 1800, (0.1, 0.05, 0.5)).vp
    write_volume(tmp_path / "v.sgy", Volume.of(grid, vp), True, "velocity")
    with segyio.open(tmp_path / "v.sgy") as file:
        assert np.array_equal(segyio.tools.cube(file), vp.transpose(1, 0, 2))
        assert np.allclose(file.samples, grid.z.values)
        last = file.header[-1]
        assert [last[181] / 100, last[185] / 100] == pytest.approx(grid.corners()[-1], abs=0.01)
    with pytest.raises(InputError, match="it is in depth"):
        read_stack(SeismicInput(file=tmp_path / "v.sgy"))


def test_a_crooked_scattered_line_keeps_its_length(tmp_path):
    heading = np.where(np.arange(800) < 400, 0, 0.8)
    points = np.cumsum(12.5 * np.column_stack([np.cos(heading), np.sin(heading)]), axis=0)
    points = 10 * (points + np.random.default_rng(0).normal(0, 3, points.shape) + 5e5)
    headers = {181: points[:, 0], 185: points[:, 1], 71: -10, 21: 101 + np.arange(800)}
    grid = read_stack(
        SeismicInput(file=write_segy(tmp_path / "s.sgy", np.ones((800, 5)), headers))
    ).grid
    assert (grid.x.count, grid.y.count, grid.x.step) == (800, 1, pytest.approx(12.5, 0.005))


def test_a_mask_freezes_nothing_beyond_itself(tmp_path):
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.update(x=[1000, 2000], y=[0], z=[300, 400, 500], frozen=np.ones((2, 1, 3)))
    x, _, z = np.nonzero(read_mask(tmp_path / "m.h5", LINE))
    assert (x.min(), x.max(), z.min(), z.max()) == (20, 40, 5, 11)


def test_a_depth_step_that_segy_cannot_hold_is_halved(tmp_path):
    grid = replace(LINE, z=Axis(0.0, 37.5, 20))
    write_volume(
        tmp_path / "v.sgy", Volume.of(grid, linear_model(grid, 1800, (0, 0, 1)).vp), True, ""
    )
    with segyio.open(tmp_path / "v.sgy", ignore_geometry=True) as file:
        assert np.allclose(file.trace[3], 1800 + file.samples)
        assert file.samples[-1] == grid.z.end


def test_samples_that_spell_the_keys_of_rsf_make_no_rsf_file(tmp_path):
    (tmp_path / "traces.su").write_bytes(bytes(240) + b" n1=3 in=x ")
    assert not rsf.is_rsf(tmp_path / "traces.su")
