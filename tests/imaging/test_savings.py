"""What spares a migration work must leave its image as it was."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.imaging.test_migration import peak_depths
from tests.support import (
    CUBE,
    LINE,
    end_on,
    linear_model,
    plane_times,
    ricker,
    run_here,
    write_shots,
)
from tomo_hpc import log
from tomo_hpc.data.grid import Axis
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.picks import read_rmo_picks
from tomo_hpc.formats.volumes import read_image_gathers, read_volume
from tomo_hpc.imaging import migration
from tomo_hpc.imaging.depth_sampling import DepthSampling
from tomo_hpc.kernels.simd import LANES

VELOCITY, TIME, ALL = 2400.0, 0.004 * np.arange(600), slice(None)
SOURCE, RECEIVER = end_on(np.arange(2000.0, 4501, 25), np.arange(100, 1001, 50))


def reflection(depth, slope=0.0, source=SOURCE, receiver=RECEIVER):
    ends = (np.column_stack([end, np.zeros(len(end))]) for end in (source, receiver))
    return ricker(
        TIME - plane_times(*ends, VELOCITY, (3000, 0, depth), (slope, 0, -1))[:, None], 20
    )


def migrated(folder, traces, steps="migrate", grid=LINE):
    noise = np.random.default_rng(0).normal(0, 0.2, traces.shape)
    write_shots(folder / "s.sgy", traces + noise, SOURCE, RECEIVER)
    write_model(folder / "m.h5", linear_model(grid, VELOCITY))
    output = run_here(folder, f"inputs: {{gathers: s.sgy, model: m.h5}}\nsteps: [{steps}]")
    return read_volume(output / "01-migrate/image.h5", "image")


def test_wider_samples_come_back_to_the_grid():
    z, depths = Axis(-96.0, 8.0, 400), np.array([0.0, 3000])
    sampling = DepthSampling.widening(z, depths, np.array([8.0, 20]))
    assert sampling.count < 0.7 * z.count

    def wavelets(at):  # of six samples a wavelength, where they are widest apart
        return sum(ricker(at - depth, 1 / (48 + 0.024 * depth)) for depth in (200, 1203, 2710))

    summed = np.interp(
        np.arange(sampling.count) / 4, np.arange(len(sampling.levels)), sampling.levels
    )
    blocks = np.float32(wavelets(summed)[:, None] * np.ones((1, 1, 1, LANES)))
    assert np.abs(sampling.on_grid(blocks) - wavelets(z.values)).max() < 0.02


@pytest.mark.parametrize(("share", "deepest"), [(0, 800), (0.08, 1800), (1, 1800)])
def test_the_image_ends_just_below_the_last_reflector_however_small(tmp_path, share, deepest):
    under = np.abs(SOURCE + RECEIVER - 6000)[:, :1] < 2500 * share
    image = migrated(tmp_path, reflection(800) + under * reflection(1800))
    assert deepest + 60 < image.grid.z.end < deepest + 350


def test_what_comes_after_max_time_is_left_out_and_the_rest_is_unchanged(tmp_path):
    traces = reflection(800) + reflection(1800)
    whole = migrated(tmp_path, traces, "migrate: {depth: 2200}")
    z, whole = whole.grid.z.values, whole.read(ALL, ALL)
    early = migrated(tmp_path, traces, "migrate: {depth: 2200, max_time: 1.1}").read(ALL, ALL)
    peak, near = np.abs(whole).max(), np.abs(z - 800) < 60
    assert np.abs(early - whole)[..., near].max() < 0.05 * peak
    assert np.abs(whole[..., z > 1600]).max() > 0.5 * peak and not early[..., z > 1600].any()


def test_a_reflector_between_the_samples_of_a_coarse_model_counts(tmp_path):
    grid = replace(LINE, z=Axis(0.0, 1000.0, 4))
    assert migrated(tmp_path, reflection(1000) + reflection(1500), grid=grid).grid.z.end > 1560


def test_an_image_may_end_above_the_datum(tmp_path):
    write_shots(tmp_path / "s.sgy", reflection(600), SOURCE, RECEIVER, {41: 1500, 45: 1500})
    inputs = f"inputs: {{gathers: {{file: s.sgy, datum: 0}}, model: {{v0: {VELOCITY}, k: 0}}}}"
    output = run_here(tmp_path, inputs + "\nsteps: [migrate, migrate: {depth: -700}]")
    for path in (output / f"0{number}-migrate/image.h5" for number in (1, 2)):
        image = read_volume(path, "image")
        trace, z = image.read(ALL, ALL)[image.grid.x.count // 2], image.grid.z
        assert z.end < -500 and peak_depths(trace, z, -900) == pytest.approx(-900, abs=z.step / 2)


def test_noise_alone_is_imaged_to_the_end_of_the_record(tmp_path):
    assert migrated(tmp_path, 0 * reflection(800)).grid.z.end > 0.97 * VELOCITY * TIME[-1] / 2


def test_the_defaults_image_a_steep_flank(tmp_path):
    slope = np.tan(np.radians(45))
    image = migrated(tmp_path, reflection(1500, slope) * (SOURCE[:, :1] > 2700))
    grid = image.grid
    columns = np.flatnonzero(np.abs(grid.x.values - 2400) < 100)
    for trace, x in zip(image.read(ALL, ALL)[columns, 0], grid.x.values[columns]):
        true = 1500 + slope * (x - 3000)
        assert abs(peak_depths(trace[None], grid.z, true)[0] - true) < grid.z.step
        assert trace[grid.z.nearest(true)] > 5 * trace[grid.z.values > 1400][:40].std()


def test_gathers_for_picking_are_few_and_give_the_dip(tmp_path):
    image = migrated(tmp_path, reflection(1000, 0.6), "migrate: {for_picking: true}, pick-rmo")
    assert image.grid.x.step == pytest.approx(50)
    picks = read_rmo_picks(tmp_path / "out/02-pick-rmo/rmo_picks.h5")
    picks = picks[np.abs(picks.x - 2700) < 300]
    assert len(np.unique(picks.x)) >= 5
    assert np.median(np.abs(picks.z - 1000 - 0.6 * (picks.x - 3000))) < 3
    assert np.median(picks.dzdx) == pytest.approx(0.6, abs=0.02)


def test_a_cube_in_tiles_holds_the_lines_and_shows_one_progress(tmp_path, monkeypatch, capsys):
    across = np.arange(2750.0, 3251, 50)
    midpoint = np.repeat([(x, y) for x in across for y in across], 2, axis=0)
    offset = np.tile([[200.0, 0], [300, 300]], (len(across) ** 2, 1))
    source, receiver = midpoint - offset / 2, midpoint + offset / 2
    write_shots(tmp_path / "s.sgy", reflection(600, 0.2, source, receiver), source, receiver)
    write_model(tmp_path / "m.h5", linear_model(CUBE, 1800, (0.05, 0.05, 0.6)))
    monkeypatch.setattr(migration, "_LARGEST_TILE", 1e-3)
    monkeypatch.setattr(log, "_SECONDS_BETWEEN_PLAIN_LINES", 0)
    output = run_here(
        tmp_path,
        "inputs: {gathers: {file: s.sgy, bin_azimuth: 0, bin_size: 50}, model: m.h5}\n"
        "steps: [migrate: {depth: 900}, migrate: {depth: 900, lines: [2950, 3250]}]",
    )
    cube, lines = (read_image_gathers(path) for path in sorted(output.glob("*/image_gathers.h5")))
    expected = lines.read(ALL, ALL)
    assert np.abs(cube.read(ALL, ALL)[:, [4, 10]] - expected).max() < 0.01 * np.abs(expected).max()
    shown = re.findall(r"(\d+)%, about \d+ s left", capsys.readouterr().out.split("[2/2]")[0])
    shares = [int(share) for share in shown]
    assert shares == sorted(shares) and shares[0] < 20 and shares[-1] > 80
