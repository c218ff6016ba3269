import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support import LINE, difference, linear_model, plane_rmo, ricker, run, run_here
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.volumes import ImageGathers
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.imaging.rmo_picking import RmoPicker, corrected_stack, resolve
from tomo_hpc.options.imaging import PickRmoOptions
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.workflow.commands.synth import write_synthetic

OFFSETS = np.arange(100.0, 2001, 100)
FRAME = Frame((5e5, 6e6), 20.0)


def depth_of(z0, points, offset):
    """A dipping event whose moveout is no parabola."""
    return z0 + points @ [0.2, -0.1] - 1.5e-5 * offset**2 + 9 * np.sin(offset / 450) ** 2


def gathers_of(is_line, events, columns=21):
    y = Axis(0.0, 1.0, 1) if is_line else Axis(0.0, 25.0, 9)
    grid = Grid(Axis(0.0, 25.0, columns), y, Axis(0.0, 8.0, 320), FRAME)
    points = grid.surface_points()[:, :, None, None]
    values = sum(
        size * ricker(grid.z.values - depth(points, OFFSETS)[..., None], 1 / 80)
        for size, depth in events
    )
    values = (values + np.random.default_rng(0).normal(0, 0.1, values.shape)).astype("f4")
    return ImageGathers(grid, OFFSETS, np.array([110.0]), read=lambda xs, ys: values[xs, ys])


def primaries(*depths):
    return [(1, lambda points, offset, z0=z0: depth_of(z0, points, offset)) for z0 in depths]


def pick(gathers, horizons=None):
    return RmoPicker(gathers, resolve(PickRmoOptions(), gathers), horizons).run()


@pytest.mark.parametrize("is_line", [True, False])
def test_every_offset_gets_its_own_depth_and_a_multiple_gets_none(is_line):
    multiple = (1, lambda points, offset: 1700 + 0 * points[..., 0] + 2.5e-5 * offset**2)
    gathers = gathers_of(is_line, [*primaries(1200, 1450, 1950, 2200), multiple])
    picked = pick(gathers)
    picks = picked.picks
    errors = [
        picks.z - depth_of(z0, FRAME.to_local(picks.position), picks.offset)
        for z0 in (1200, 1450, 1950, 2200)
    ]
    error = np.abs(errors).min(axis=0)
    assert len(picks) > 65 * len(np.unique(picks.x))
    assert np.quantile(error, 0.95) < 2.5 and np.mean(error > 20) < 0.01
    assert np.median(picks.dip, axis=0) == pytest.approx(
        [0.2, -0.1 * (not is_line)] @ FRAME.rotation, abs=0.01
    )

    runs = [run[:, 0] for (_, y), run in corrected_stack(gathers, picked) if y == 0]
    plane, plain = np.concatenate(runs)[10], gathers.read(10, 0).mean(axis=(0, 1))
    assert plane[270:295].max() > 1.4 * plain[270:295].max()


def test_an_event_that_no_other_gather_confirms_is_dropped():
    local = (
        3,
        lambda points, offset: np.where(np.abs(points[..., 0] - 275) < 60, 1800, 9e3) + 0 * offset,
    )
    gathers = gathers_of(True, [*primaries(1200, 2200), local], 41)
    every = pick(gathers).picks
    edited = RmoPicker(gathers, resolve(PickRmoOptions(continuity=True), gathers), None).run().picks
    is_local = np.abs(every.z - 1800) < 40
    assert is_local.any() and not np.any(np.abs(edited.z - 1800) < 40)
    assert len(edited) > 0.95 * np.sum(~is_local)


def test_all_sectors_follow_the_same_point_of_a_doublet():
    def sector(upper, lower):
        events = zip((upper, lower), primaries(1400, 1445))
        return gathers_of(True, [(size, depth) for size, (_, depth) in events])

    one, other = sector(1, 0.85), sector(0.85, 1)
    both = np.concatenate([each.read(slice(None), slice(None)) for each in (one, other)], axis=2)
    gathers = replace(one, azimuths=np.array([110.0, 290]), read=lambda xs, ys: both[xs, ys])
    picks = pick(gathers).picks
    picks = picks[(picks.offset == 300) & (np.abs(picks.z - 1470) < 100)]
    first, second = (picks.z[picks.azimuth == azimuth] for azimuth in (110, 290))
    assert len(first) and np.abs(first - second).max() < 4


def test_picks_follow_a_given_horizon():
    local = np.array([[0.0, 0], [500, 0]])
    horizons = Horizons(
        np.array(["Top", "Top"]), *FRAME.to_map(local).T, depth_of(1450, local, 0) + 20
    )
    picks = pick(gathers_of(True, primaries(1200, 1450)), horizons).picks
    assert set(picks.horizon) == {"Top"}
    assert np.abs(picks.z - depth_of(1450, FRAME.to_local(picks.position), picks.offset)).max() < 4


@pytest.mark.long
def test_shots_and_a_wrong_model_give_flat_gathers(tmp_path):
    write_synthetic(tmp_path, "2d", 0, None)
    (tmp_path / "flow.yaml").write_text(
        "inputs: {gathers: shots.sgy, model: start.h5}\n"
        "steps: [migrate, pick-rmo, {rmo-tomography: {smoother: image-dips}}, migrate, "
        "{export: {rmo_picks: [p.csv, p.h5], moveout: m.csv, horizons: h.csv, rmo_stack: s.sgy}}]"
    )
    run(tmp_path / "flow.yaml", tmp_path / "out")
    steps = json.loads((tmp_path / "out/summary.json").read_text())["steps"]
    assert steps[3]["flatness"] > steps[0]["flatness"] + 0.2
    truth, model = read_model(tmp_path / "truth.h5"), read_model(tmp_path / "out/model.h5")
    assert Earth(is_line=True).error(model) < 0.02
    assert model.grid == truth.grid


def test_picks_of_another_model_give_true_horizons_on_any_ranks(tmp_path):
    picks = plane_rmo(np.arange(1500, 4501, 100), [0], 2500, 2250, [700, 1400], OFFSETS[:9])
    names = np.where(picks.horizon == "H700", "=<b>$1$", "Base")
    write_csv(tmp_path / "p.csv", [replace(picks, horizon=names).columns()])
    write_model(tmp_path / "start.h5", linear_model(LINE, 2700))
    write_model(
        tmp_path / "old.h5",
        linear_model(replace(LINE, x=Axis(-500.0, 50.0, 121), frame=Frame((500.0, 0.0))), 2250),
    )
    (tmp_path / "flow.yaml").write_text(
        "inputs: {model: start.h5, rmo_picks: {file: p.csv, migration_model: old.h5}}\n"
        "steps: [rmo-tomography, {export: {horizons: h.csv}}]"
    )
    run(tmp_path / "flow.yaml", tmp_path / "two")
    alone = run_here(tmp_path, (tmp_path / "flow.yaml").read_text())
    assert difference(alone, tmp_path / "two") < 1e-4
    horizons = read_horizons(tmp_path / "two/h.csv")
    assert horizons.z == pytest.approx(np.where(horizons.horizon == "Base", 1400, 700), rel=0.005)
    assert set(horizons.horizon) == set(names)
