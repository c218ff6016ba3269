"""Flows from shots off the datum, over two planes in one velocity, whose times are closed forms."""

import numpy as np
import pytest

from tests.imaging.test_migration import peak_depths
from tests.processing.test_prestack import noisy, ratio
from tests.support import (
    RELIEFS,
    Relief,
    hills,
    linear_model,
    plane_times,
    read_traces,
    ricker,
    run_here,
    sea_floor,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import SEA_WATER
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import read_rmo_picks, read_stack_picks
from tomo_hpc.formats.volumes import read_image_gathers, read_velocity, read_volume
from tomo_hpc.methods.stack import StackTomography
from tomo_hpc.options.tomography import StackTomographyOptions
from tomo_hpc.rays.gridded import GridMedium

TIME = 0.004 * np.arange(560)
PLANES = [(900, 0.0), (1250, 0.2)]  # z at x = 3000, and dz/dx
LAND_DATUM, ROCK = 500.0, 2400.0
SURVEYS = RELIEFS | {"streamer": Relief(*(lambda p, z=z: 0 * p[..., 0] + z for z in (8, 30)))}
CRAGS = Relief(*[lambda points: hills(points) + 25 * np.sin(points[..., 0] / 60)] * 2)
AT_SEA = ("seabed", "streamer")
ALL = slice(None)


class Line:
    """A split spread on a relief, as `s.sgy`, and the true model as `true.h5`."""

    def __init__(self, folder, name, statics=False):
        self.folder, self.relief = folder, SURVEYS.get(name, CRAGS)
        self.velocity, datum = (SEA_WATER, 0.0) if name in AT_SEA else (ROCK, LAND_DATUM)
        shots, offsets = np.arange(1800.0, 4201, 25), np.arange(-1000.0, 1001, 50)
        x = np.repeat(shots, len(offsets))
        self.plan = [np.column_stack([x + h, 0 * x]) for h in (0, np.tile(offsets, len(shots)))]
        source, receiver = self.relief.stations(*self.plan)
        words = {69: -10, 41: 10 * (datum - receiver[:, 2])}
        if name in AT_SEA:
            words |= {49: 10 * source[:, 2], 61: 10 * sea_floor(source)}
            words |= {65: 10 * sea_floor(receiver)}
        else:
            ground = self.relief.receiver(source)
            words |= {45: 10 * (datum - ground), 49: 10 * (source[:, 2] - ground)}
        shift = np.zeros(len(x))
        if statics:  # as a contractor would: vertical, and with a wrong velocity
            shift = np.rint((source[:, 2] + receiver[:, 2]) / 1900 * 1e3) / 1e3
            words |= {103: 1e3 * shift}
        self.words = words
        self.traces = sum(
            ricker(TIME - (self._times(source, receiver, *plane) + shift)[:, None], 20)
            for plane in PLANES
        )
        self.write(self.traces)
        grid = Grid(Axis(500.0, 50.0, 101), Axis(0.0, 1.0, 1), Axis(-200.0, 50.0, 41))
        self.truth = linear_model(Grid(*grid.axes, Frame(datum=datum)), self.velocity)
        write_model(folder / "true.h5", self.truth)

    def _times(self, source, receiver, depth, slope):
        return plane_times(source, receiver, self.velocity, (3000, 0, depth), (slope, 0, -1))

    def write(self, traces):
        write_shots(self.folder / "s.sgy", traces, *self.plan, self.words)

    def run(self, steps, inputs=""):
        return run_here(self.folder, f"inputs: {{gathers: s.sgy, {inputs}}}\nsteps: [{steps}]")


def middle(grid):
    x = grid.frame.to_map(grid.surface_points()[:, 0])[:, 0]
    columns = np.flatnonzero(np.abs(x - 2900) < 400)[::4]
    return columns, x[columns]


@pytest.mark.parametrize(
    ("name", "statics", "first"),
    [
        *((name, False, "") for name in SURVEYS),
        ("hills", True, ""),
        ("shot holes", True, "condition: {agc: 0, statics: true, replacement_velocity: 1700},"),
    ],
)
def test_planes_are_imaged_within_half_a_sample_at_every_offset(tmp_path, name, statics, first):
    """Statics that the traces have had, from anyone, must come off again exactly once."""
    line = Line(tmp_path, name, statics)
    output = line.run(first + "migrate: {offsets: 5}", "model: true.h5")
    gathers = read_image_gathers(next(output.glob("*-migrate/image_gathers.h5")))
    columns, x = middle(gathers.grid)
    traces, z = gathers.read(ALL, ALL)[columns, 0], gathers.grid.z
    lowered = gathers.grid.frame.datum - line.truth.grid.frame.datum
    assert traces.shape[1] == 1 + (name in ("seabed", "shot holes"))  # where h and −h differ
    for depth, slope in PLANES:
        for column, true in zip(traces, depth + slope * (x - 3000) + lowered):
            found = peak_depths(column.reshape(-1, z.count), z, true)
            assert np.abs(found - true).max() < z.step / 2


@pytest.mark.parametrize(
    ("name", "statics"), [("shot holes", False), ("hills", True), ("seabed", False)]
)
def test_picks_from_the_floating_datum_fit_the_true_model_and_no_other(tmp_path, name, statics):
    line = Line(tmp_path, name, statics)
    output = line.run("velocity-analysis, stack, pick-stack, dix")
    picks = read_stack_picks(output / "03-pick-stack/stack_picks.h5")
    picks = picks[(np.abs(picks.x - 3000) < 700) & (picks.weight > 0.8)]
    assert len(picks) > 45

    def misfit(scale):
        model = linear_model(line.truth.grid, scale * line.velocity)
        method = StackTomography(picks, model.grid, StackTomographyOptions())
        fit = method.evaluate(GridMedium.of(model))
        assert fit.kept.all()
        return np.sqrt(np.mean(fit.residual**2))

    assert misfit(1) < 1.5e-3 < min(misfit(0.98), misfit(1.02))
    start = read_model(output / "04-dix/model.h5")
    floor, true = (start.seabed, sea_floor) if name in AT_SEA else (start.surface, hills)
    columns, x = middle(start.grid)
    lowered = start.grid.frame.datum - line.truth.grid.frame.datum
    assert floor[columns, 0] == pytest.approx(true(np.c_[x, 0 * x]) + lowered, abs=2)
    assert start.vp[columns, 0, start.grid.z.nearest(800)] == pytest.approx(line.velocity, rel=0.03)


def test_rough_ground_gives_its_replacement_velocity(tmp_path):
    """Smooth hills cannot: any velocity leaves their reflections hyperbolic."""
    output = Line(tmp_path, "crags").run("velocity-analysis")
    velocity = read_velocity(output / "01-velocity-analysis/stacking_velocity.h5")
    assert velocity.floating.velocity == pytest.approx(ROCK, rel=0.06)


@pytest.mark.parametrize("name", ["hills", "seabed"])
def test_rmo_tomography_finds_the_rock_and_holds_the_water(tmp_path, name):
    line = Line(tmp_path, name)
    at_sea, start = name in AT_SEA, line.truth
    rock = start.grid.z.values > sea_floor(start.grid.surface_points())[
        ..., None
    ] * at_sea - 1e3 * (not at_sea)
    write_model(tmp_path / "m.h5", start.with_fields({"vp": start.vp * (1 + 0.05 * rock)}))
    steps = (
        "migrate: {offsets: 10}, pick-rmo, rmo-tomography: {scales: [[8000, 4000]], iterations: 4}"
    )
    output = line.run(steps, "model: m.h5")
    assert not read_rmo_picks(output / "02-pick-rmo/rmo_picks.h5").levels.is_datum
    found = read_model(output / "model.h5")
    columns, z = middle(found.grid)[0], found.grid.z.values
    assert found.vp[columns][..., (z > 550) & (z < 900)].mean() == pytest.approx(
        line.velocity, rel=0.012
    )
    if at_sea:
        assert found.vp[z < found.seabed[..., None] - 50] == pytest.approx(SEA_WATER, rel=1e-6)


def test_time_migration_counts_from_the_datum(tmp_path):
    output = Line(tmp_path, "hills").run("migrate-time", "model: true.h5")
    image = read_volume(output / "01-migrate-time/image.h5", "image")
    columns, _ = middle(image.grid)
    true = np.full(len(columns), 2 * (PLANES[0][0] + image.grid.frame.datum - LAND_DATUM) / ROCK)
    traces, times = image.read(ALL, ALL)[columns, 0], image.grid.z
    milliseconds = Axis(1e3 * times.start, 1e3 * times.step, times.count)
    for trace, time in zip(traces, 1e3 * true):
        assert abs(peak_depths(trace[None], milliseconds, time)[0] - time) < milliseconds.step / 2


def test_beamforming_gains_on_hills_and_leaves_the_traces_at_their_stations(tmp_path):
    line = Line(tmp_path, "hills")
    signal = line.traces[:, :400]
    line.write(noisy(signal, -6))
    found = read_traces(line.run("enhance") / "01-enhance/gathers.sgy")
    assert ratio(found, signal) > -6 + 10
