"""Semblance and local tomography under hills and with nodes on the seabed."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import (
    HIGH_CUBE,
    HIGH_LINE,
    RELIEFS,
    Relief,
    hills,
    linear_model,
    points_of,
    ricker,
    run_here,
    tau_p,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import Horizons
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.methods.local.coefficients import Coefficients
from tomo_hpc.methods.local.tables import at_same_times
from tomo_hpc.methods.semblance import Scanner
from tomo_hpc.methods.semblance.inner_loop import vertical_times
from tomo_hpc.methods.semblance.operator import curve_derivatives, curve_rows
from tomo_hpc.methods.semblance.space import SemblanceSpace, Traces
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.rays.column import Column
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.reflection import Configuration, Elements, depth_below

ROCK, WATER, AIR = 2400.0, 1500.0, 340.0
SEABED, GUNS = 400.0, 8.0
TIME = 0.004 * np.arange(370)
LAND = Grid(Axis(1000.0, 50.0, 81), Axis(0.0, 1.0, 1), Axis(-500.0, 10.0, 171), Frame(datum=200.0))
SEA = replace(LAND, z=Axis(0.0, 10.0, 151), frame=Frame())
REFLECTORS = {"hills": (350.0, 700.0), "nodes": (800.0, 1150.0)}


def flat(z):
    return lambda points: np.full(points.shape[:-1], z)


def upland(points):
    """Far above the datum, so that nothing that counts from there can be right."""
    return 0.5 * hills(points) - 330


def point_space(position, dip, traces):
    return SemblanceSpace(
        position=np.array([position]),
        dip=np.array([dip]),
        weight=np.ones(1),
        semblance=np.zeros((1, 5, 3)),
        energy=np.ones((1, len(traces.vectors))),
        depth_step=1,
        ratio_step=1,
        traces=traces,
    )


def curve_changes(model, space, change):
    """Those of ln γ and z0, for a change of ln(vp)."""
    medium = GridMedium.of(model)
    rows = GridParameters(model.grid, (1, 9999)).rows(medium, curve_rows(medium, space)[0])
    return np.concatenate([block @ change.ravel() for block in rows])


@pytest.mark.parametrize("by_shot", [False, True])
@pytest.mark.parametrize("stations", [(-250.0, -250.0), (8.0, 600.0)])
def test_scaling_one_velocity_scales_the_ratio_over_a_flat_reflector(stations, by_shot):
    levels = Relief(*map(flat, stations)).levels(HIGH_CUBE)
    vectors = np.outer(np.linspace(-300, 900, 6), [0.8, 0.6])
    space = point_space([3000.0, 3000, 1200], [0.0, 0], Traces(Frame(), vectors, by_shot, levels))
    model = linear_model(HIGH_CUBE, ROCK)
    ratio, shift = curve_changes(model, space, np.ones(HIGH_CUBE.size))
    assert ratio == pytest.approx(1, abs=0.005) and abs(shift) < 1
    assert vertical_times(space, model)[0] == pytest.approx((1200 - np.mean(stations)) / ROCK)


@pytest.mark.parametrize("by_shot", [False, True])
@pytest.mark.parametrize("relief", RELIEFS)
@pytest.mark.parametrize("grid", [HIGH_LINE, HIGH_CUBE])
def test_the_rows_of_a_curve_match_finite_differences(grid, relief, by_shot):
    lateral, levels = np.array([1, not grid.is_line]), RELIEFS[relief].levels(grid)
    vectors = np.outer(np.linspace(100, 1300, 6), [0.8, 0.6] * lateral) / (1 + by_shot)
    traces = Traces(Frame(), vectors, by_shot, levels)
    space = point_space([3500.0, 3600 * lateral[1], 1300], [0.15, -0.1] * lateral, traces)
    model = linear_model(grid, 2000, (0.03, 0, 0.4))
    x, _, z = np.moveaxis(points_of(grid) / 3000, -1, 0)
    change = 0.002 * (1 + 2 * z + x**2)

    # What the changed model would image flat lies on a curve in the gathers of the first one.
    changed = Model(grid, (model.vp * np.exp(change)).astype("f4"))
    points = Elements.dipping(space.position, space.dip)[np.zeros(6, int)]
    configuration = Configuration((1.0, 0.0) if by_shot else (-1.0, 1.0))
    targets, placed = vectors + by_shot * points.position[:, :2], np.zeros(6, "u1")
    events = demigrate(GridMedium.of(changed), points, targets, placed, configuration, levels)
    depths = depth_below(migrate(GridMedium.of(model), events, configuration, levels)[0], points)
    by_ratio = curve_derivatives(
        traces.depths(points.position),
        points.dip,
        traces.on_mean_level(points.position, vectors),
        by_shot,
    )[:, 0]
    ratio = np.polyfit(by_ratio, depths, 1)[0]
    assert curve_changes(model, space, change)[0] == pytest.approx(ratio, rel=0.03)


@pytest.mark.parametrize(
    ("top", "stations"), [(-200.0, (-170.0, -200.0)), (300.0, (8.0, 300.0)), (300.0, (8.0, 10.0))]
)
def test_local_coefficients_match_finite_differences(top, stations):
    offsets = np.random.default_rng(0).uniform(-1000, 1000, (12, 2))
    rocks, thickness, residuals = np.array([2000.0, 2600]), np.array([300, 600]), np.array([3, -1])

    def traced(rocks, thickness, dip):
        depths = top + np.append(0, np.cumsum(thickness))
        edges = np.concatenate([[-1e6], depths[:2], [1e6]])
        column = Column(edges, np.append(WATER, rocks), np.zeros(3), np.zeros(3))
        return Coefficients.of(column, depths, dip, offsets, np.array(stations), "velocity")

    dip = np.array([0.1, -0.15])
    before, first = traced(rocks, thickness, dip), residuals[:1] / rocks[:1]
    assert before.pairs.stations[..., 2] == pytest.approx(np.tile(stations, (12, 1)))
    strains = np.append(first, before.strain(residuals, first))
    overburden, rate = before.delays(residuals[:1], first)
    after = traced(rocks + residuals, thickness * (1 + strains), dip)
    moved = (after.pairs.slopes * (after.pairs.surface - before.pairs.surface)).sum(axis=(1, 2))
    gained, predicted = (
        after.pairs.time - before.pairs.time - moved,
        overburden + rate * residuals[1],
    )
    assert np.abs(gained - predicted).max() < 0.03 * np.abs(predicted).max()


def test_horizons_keep_their_times_from_the_stations():
    horizon = Horizons(np.array(["A"]), np.array([3000.0]), np.zeros(1), np.array([700.0]))
    slow, fast = (linear_model(HIGH_LINE, velocity) for velocity in (2000, 2200))
    moved = at_same_times(horizon, slow, fast, Levels.both(Level.flat(-300)))
    assert moved.z == pytest.approx(800)


@pytest.fixture(scope="module")
def shots(tmp_path_factory):
    """Two flat reflectors: under hills from mirror images, and under the sea from tau-p."""
    folder = tmp_path_factory.mktemp("shots")
    midpoint, offset = (
        a.ravel() for a in np.meshgrid(np.arange(2000.0, 4001, 25), np.arange(-1250.0, 1300, 100))
    )
    ends = [np.column_stack([midpoint + side * offset / 2, 0 * offset]) for side in (-1, 1)]
    source, receiver = (upland(end) for end in ends)
    times = {
        "hills": [np.hypot(offset, 2 * z - source - receiver) / ROCK for z in REFLECTORS["hills"]]
    }
    slopes, velocity = np.linspace(0, 0.95 / ROCK, 500), np.array([WATER, ROCK])
    times["nodes"] = [
        np.interp(np.abs(offset), *tau_p(slopes, velocity, 0, 0, [SEABED - GUNS, 2 * (z - SEABED)]))
        for z in REFLECTORS["nodes"]
    ]
    metres = {
        "hills": {45: LAND.frame.datum - source, 41: LAND.frame.datum - receiver},
        "nodes": {49: GUNS, 41: -SEABED, 61: SEABED, 65: SEABED},
    }
    for name, words in metres.items():
        traces = sum(ricker(TIME - time[:, None], 22) for time in times[name])
        words = {byte: 10 * value for byte, value in words.items()} | {69: -10}
        write_shots(folder / f"{name}.sgy", traces, *ends, words)
    return folder


def start_of(setting, velocity):
    """One rock under the air or the water, and the z [x, y] of its top."""
    grid, above = (LAND, AIR) if setting == "hills" else (SEA, WATER)
    top = (upland if setting == "hills" else flat(SEABED))(grid.surface_points())
    vp = np.where(grid.z.values < top[..., None], above, velocity).astype("f4")
    if setting == "hills":
        return Model(grid, vp, surface=top), top
    vp[..., grid.z.values == SEABED] = 2 / (1 / WATER + 1 / velocity)
    return Model(grid, vp, seabed=top), top


def flow(shots, folder, setting, start, steps, inputs=""):
    write_model(folder / "start.h5", start)
    inputs = f"inputs: {{gathers: {shots}/{setting}.sgy, model: start.h5, {inputs}}}"
    return run_here(folder, f"{inputs}\nsteps: [{steps}]")


@pytest.mark.parametrize("kind", ["offset", "shot"])
def test_the_scan_under_hills_peaks_at_the_true_ratio(shots, tmp_path, kind):
    start, _ = start_of("hills", ROCK / 1.06)
    step = f"migrate: {{gathers: {kind}, depth: 900, grid: [25, 8], compare: false}}"
    output = flow(shots, tmp_path, "hills", start, step)
    gathers = read_image_gathers(output / "01-migrate/image_gathers.h5")
    space = Scanner(gathers, SemblanceTomographyOptions(), 60.0).scan(gathers)
    (x, _, z), ground = space.position.T, upland(space.position)
    assert (z > ground + 40).all()
    for depth in REFLECTORS["hills"]:
        near = (np.abs(x - 3000) < 600) & (np.abs(z - ground - (depth - ground) / 1.06) < 20)
        assert np.median(space.best_ratios()[near]) == pytest.approx(1.06, abs=0.01)


@pytest.mark.parametrize("setting", REFLECTORS)
def test_semblance_tomography_finds_the_rock_and_leaves_the_water(shots, tmp_path, setting, capsys):
    (start, top), deepest = start_of(setting, 0.94 * ROCK), REFLECTORS[setting][-1]
    migration = f"{{depth: {deepest + 250}, grid: [25, 10], aperture: 400}}"
    step = (
        f"semblance-tomography: {{iterations: 2, scales: [[4000, 2000]], migration: {migration}}}"
    )
    result, z = (
        read_model(flow(shots, tmp_path, setting, start, step) / "model.h5"),
        start.grid.z.values,
    )
    rock = (z > top[30:50, :, None]) & (z < deepest)
    assert np.mean(result.vp[30:50], axis=2, where=rock) == pytest.approx(ROCK, rel=0.01)
    if setting == "nodes":
        assert (result.vp[..., z < SEABED] == WATER).all()
        assert "off by 196 m rms" in capsys.readouterr().out
    assert result.vp.min() >= WATER


@pytest.mark.parametrize("migration", ["migrate", "migrate-time"])
@pytest.mark.parametrize("setting", REFLECTORS)
def test_local_tomography_finds_the_rock_below_its_top(shots, tmp_path, setting, migration, capsys):
    start, top = start_of(setting, 0.96 * ROCK)
    rows = [
        f"H{depth:.0f},{x},0,{z + 0.96 * (depth - z)}"
        for depth in REFLECTORS[setting]
        for x, z in zip(start.grid.x.values, top[:, 0])
    ]
    (tmp_path / "horizons.csv").write_text("\n".join(["horizon,x,y,z", *rows]))
    steps = f"{migration}: {{compare: false, aperture: 500}}, local-tomography: {{range: 600}}"
    output = flow(shots, tmp_path, setting, start, steps, "horizons: horizons.csv")
    result, z = read_model(output / "model.h5"), start.grid.z.values
    upper = (z > top[32:48, :, None] + 10) & (z < REFLECTORS[setting][0] - 20)
    assert result.vp[32:48][upper] == pytest.approx(ROCK, rel=0.006)
    assert result.floor == pytest.approx(top, abs=1e-3)
    moved = read_horizons(output / "02-local-tomography/horizons.h5")
    depths = moved.z[moved.x == 3000] + start.grid.frame.datum  # they were read below sea level
    assert depths == pytest.approx(REFLECTORS[setting], abs=5)
    assert ("within the spread" in capsys.readouterr().out) == (setting == "hills")
    if setting == "nodes":
        assert (result.vp[..., z < SEABED] == WATER).all()
