"""Local tomography of gathers whose times come from closed forms and the tau-p integral."""

import re

import numpy as np
import pytest

from tests.support import (
    linear_model,
    plane_times,
    ricker,
    run,
    run_here,
    tau_p,
    vti_model,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.levels import ON_DATUM
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import read_local_picks
from tomo_hpc.methods.local import Interfaces, updated_model
from tomo_hpc.methods.local.coefficients import Coefficients
from tomo_hpc.methods.local.lateral import Maps
from tomo_hpc.rays.column import Column

GRID = Grid(Axis(0.0, 100.0, 41), Axis(0.0, 1.0, 1), Axis(0.0, 10.0, 201))
TIME = 0.004 * np.arange(480)
MIDPOINT, OFFSET = (
    a.ravel() for a in np.meshgrid(np.arange(600.0, 3401, 25), np.arange(100.0, 2500, 120))
)
ENDS = [np.column_stack([MIDPOINT + side * OFFSET / 2, 0 * OFFSET]) for side in (-1, 1)]
VELOCITY, DELTA, EPSILON = np.array([2000.0, 2600]), np.array([0.05, 0.1]), np.array([0.1, 0.15])


def blocky(velocity, delta, base=705):
    layer = (GRID.z.values > base).astype(int)
    vp = np.broadcast_to(velocity[layer], GRID.shape).astype("f4")
    return vti_model(Model(GRID, vp), delta[layer], EPSILON[layer])


def prepare(folder, times, start, horizons=None, noise=0.0):
    traces = sum(ricker(TIME - time[:, None]) for time in times)
    traces += np.random.default_rng(0).normal(0, noise, traces.shape)
    write_shots(folder / "shots.sgy", traces, *ENDS)
    write_model(folder / "start.h5", start)
    if not horizons:
        return "inputs: {gathers: shots.sgy, model: start.h5}\nsteps:\n"
    rows = [f"{name},{x},0,{z(x)}" for name, z in horizons.items() for x in range(0, 4001, 100)]
    (folder / "horizons.csv").write_text("\n".join(["horizon,x,y,z", *rows]))
    return "inputs: {gathers: shots.sgy, model: start.h5, horizons: horizons.csv}\nsteps:\n"


def flat_times():
    for count in (1, 2):
        rocks = (a[:count] for a in (VELOCITY, DELTA, EPSILON, np.array([705, 700])))
        distance, time = tau_p(np.linspace(0, [4.3e-4, 3.2e-4][count - 1], 600), *rocks)
        yield np.interp(OFFSET, 2 * distance, 2 * time)


def rounds(options, migration="migrate-time", grid="null"):
    return (
        f"- {migration}: {{compare: false, grid: {grid}}}\n- local-tomography: {{{options}}}\n" * 2
    )


@pytest.mark.parametrize("mode", ["layer", "vertical"])
def test_a_velocity_scan_recovers_two_layers_and_their_depths(tmp_path, mode):
    wrong = VELOCITY * [0.95, 1.04]
    bases = np.cumsum([705, 700] * wrong / VELOCITY)
    horizons = {"top": lambda x: bases[0], "base": lambda x: bases[1]}
    inputs = prepare(tmp_path, flat_times(), blocky(wrong, DELTA, bases[0]), horizons)
    table = tmp_path / "horizons.csv"  # the upper horizon is picked only in part
    table.write_text(re.sub(r"top,(2[1-9]|[34]\d)00,.*\n", "", table.read_text()))
    output = run_here(tmp_path, inputs + rounds(f"mode: {mode}"))
    assert read_model(output / "model.h5").vp[20, 0, [30, 110]] == pytest.approx(
        VELOCITY, rel=0.004
    )
    moved = read_horizons(output / "04-local-tomography/horizons.h5")
    assert moved.z[moved.x == 2000] == pytest.approx([705, 1405], abs=4)
    assert moved.z[moved.x == 2800] == pytest.approx([1405], abs=4)


def test_the_vertical_mode_finds_two_layers_with_no_horizons(tmp_path):
    """The start has one velocity, so only the events can tell where it changes."""
    start = blocky(np.array([2250.0, 2250]), DELTA, base=705 * 2250 / VELOCITY[0])
    inputs = prepare(tmp_path, flat_times(), start)
    output = run_here(tmp_path, inputs + rounds("mode: vertical, spacing: 400"))
    vp = read_model(output / "model.h5").vp[12:29, 0]
    assert vp[:, :67] == pytest.approx(VELOCITY[0], rel=0.005)
    assert vp[:, 74:136] == pytest.approx(VELOCITY[1], rel=0.005)
    assert vp[:, 146:] == pytest.approx(2250)  # nothing is known below the last event


def test_the_vertical_mode_scans_broken_dipping_reflectors_in_noise(tmp_path):
    """No horizon joins the two planes, which dip 20 degrees towards each other."""
    sine, cosine = np.sin(np.radians(20)), np.cos(np.radians(20))
    left = plane_times(*ENDS, 2400, np.array([1200, 0, 900]), [sine, 0, -cosine])
    right = plane_times(*ENDS, 2400, np.array([2800, 0, 1200]), [-sine, 0, -cosine])
    times = [np.where(MIDPOINT < 2000, left, right)]
    inputs = prepare(tmp_path, times, linear_model(GRID, 2320), noise=0.5)
    steps = inputs + "- migrate: {compare: false, depth: 1500}\n"
    steps += "- local-tomography: {mode: vertical, %s}"
    output = run_here(tmp_path, steps % "")
    vp = read_model(output / "model.h5").vp
    assert vp[8:33, 0, :65] == pytest.approx(2400, abs=12)

    # The update follows each plane down: x = 1000 m has rock to 830 m, and x = 3000 m to 1130 m.
    # Smoothing sideways carries it up to 200 m deeper under a dip.
    assert vp[[10, 30], 0, 105] == pytest.approx([2320, 2400], abs=12)

    (tmp_path / "edited.csv").write_text("horizon,x,y,parameter,residual\nE1,1000,0,velocity,-50")
    output = run_here(tmp_path, steps % "picks: edited.csv")
    assert read_model(output / "model.h5").vp[10, 0, 20] == pytest.approx(2270)
    (tmp_path / "edited.csv").write_text("horizon,x,y,parameter,residual\ntop,1000,0,velocity,9")
    with pytest.raises(InputError, match="'top' is none of the events"):
        run_here(tmp_path, steps % "picks: edited.csv")
    rows = "E1,1000,0,velocity,9\nE1,2100,0,velocity,9"  # neither plane reflects at 2100 m
    (tmp_path / "edited.csv").write_text(f"horizon,x,y,parameter,residual\n{rows}")
    with pytest.raises(InputError, match="no event E1 was found at x = 2100"):
        run_here(tmp_path, steps % "picks: edited.csv")
    with pytest.raises(InputError, match="horizons"):
        run_here(tmp_path, steps % "along_horizons: true")
    with pytest.raises(InputError, match="needs `mode: vertical`"):
        run_here(tmp_path, inputs + "- migrate\n- local-tomography: {along_horizons: false}")


@pytest.mark.long
def test_a_scan_of_epsilon_guides_a_global_tomography_to_what_its_picks_cannot_see(tmp_path):
    """Both start with an ε that is 0.08 low, and the global one has only offsets up to 700 m,
    which is too short for the lower layer.
    """
    truth = blocky(VELOCITY, DELTA)
    start = vti_model(truth, truth.thomsen[0], truth.thomsen[1] - 0.08)
    inputs = prepare(tmp_path, flat_times(), start)
    scans = rounds("mode: vertical, parameter: epsilon, spacing: 600", grid=[100, 0.004])
    local = run_here(tmp_path, inputs + scans)
    (local / "model.h5").rename(tmp_path / "local.h5")
    steps = inputs + (
        "- migrate: {compare: false, max_offset: 700}\n- pick-rmo: {spacing: 200}\n"
        "- rmo-tomography: {invert: [velocity, epsilon], iterations: 2, scales: [[2000, 200]]%s}"
    )
    errors = []
    for guide in ("", ", guide: {file: local.h5}"):
        model = read_model(run_here(tmp_path, steps % guide) / "model.h5")
        errors.append((model.thomsen[1] - truth.thomsen[1])[12:29, 0, [30, 110]])
    assert np.abs(errors[0][:, 1]).min() > 0.05
    assert np.abs(errors[1]).max() < 0.015
    assert (model.vp / truth.vp)[12:29, 0, [30, 110]] == pytest.approx(1, abs=0.005)


@pytest.mark.long
def test_a_delta_scan_recovers_two_layers_and_its_table_can_be_edited(tmp_path):
    horizons = {"top": lambda x: 705, "base": lambda x: 1405}
    inputs = prepare(tmp_path, flat_times(), blocky(VELOCITY, DELTA - [0.04, -0.05]), horizons)
    (tmp_path / "two.yaml").write_text(inputs + rounds("parameter: delta", "migrate"))
    run(tmp_path / "two.yaml", tmp_path / "two")
    delta = read_model(tmp_path / "two/model.h5").thomsen[0]
    assert delta[20, 0, [30, 110]] == pytest.approx(DELTA, abs=0.006)

    (tmp_path / "edited.csv").write_text(
        "horizon,x,y,parameter,residual\ntop,1000,0,delta,-0.1\ntop,3000,0,delta,0.1"
    )
    steps = "- migrate-time\n- local-tomography: {parameter: delta, picks: edited.csv%s}"
    output = run_here(tmp_path, inputs + steps % "")
    delta = read_model(output / "model.h5").thomsen[0]
    assert delta[[10, 30], 0, 30] == pytest.approx([-0.09, 0.11], abs=0.003)
    run_here(tmp_path, inputs + steps % ", locations: [[1000, 0]]")
    picks = read_local_picks(output / "02-local-tomography/picks.csv")
    assert picks.residual[picks.horizon == "top"] == pytest.approx([0.04, 0.1], abs=0.006)
    with pytest.raises(InputError, match="needs a depth migration"):
        run_here(tmp_path, inputs + "- migrate-time\n- pick-rmo")


def test_a_scan_on_a_dipping_reflector_recovers_the_velocity(tmp_path):
    """The plane dips 20 degrees. Migrated too slowly, it keeps its outcrop and loses dip."""
    dip, outcrop = np.radians(20), -800
    times = plane_times(*ENDS, 2400, np.array([outcrop, 0, 0]), [np.sin(dip), 0, -np.cos(dip)])
    slope = np.tan(np.arcsin(np.sin(dip) * 2320 / 2400))
    horizons = {"plane": lambda x: slope * (x - outcrop)}
    inputs = prepare(tmp_path, [times], linear_model(GRID, 2320), horizons)
    output = run_here(tmp_path, inputs + "- migrate-time\n- local-tomography")
    picks = read_local_picks(output / "02-local-tomography/picks.csv")
    assert picks.residual[np.abs(picks.x - 1800) < 500] == pytest.approx(80, abs=8)
    moved = read_horizons(output / "02-local-tomography/horizons.h5")
    assert moved.z[moved.x == 1800] == pytest.approx(np.tan(dip) * 2600, abs=4)


@pytest.mark.parametrize(("parameter", "bounds"), [("delta", (-0.2, 0.5)), ("epsilon", (0, 0.5))])
def test_an_update_keeps_delta_and_epsilon_in_their_ranges(parameter, bounds):
    slices = Interfaces({}, GRID.frame, GRID, None, ON_DATUM)
    added = np.zeros((*GRID.shape[:2], len(slices.slice_bases)))
    added[:20], added[20:] = -0.7, 0.7
    maps = Maps(GRID, added), Maps(GRID, 0 * added)
    found = updated_model(blocky(VELOCITY, DELTA), slices, parameter, *maps).fields()[parameter]
    assert found[[0, -1], 0, 50] == pytest.approx(bounds)


@pytest.mark.parametrize("parameter", ["velocity", "delta", "epsilon"])
def test_coefficients_match_finite_differences_for_a_reflector_tilted_in_3d(parameter):
    depths, dip = np.array([700.0, 1400]), np.array([0.25, -0.3])
    offsets = np.random.default_rng(0).uniform(-1500, 1500, (12, 2))
    rocks = {"velocity": VELOCITY, "delta": DELTA, "epsilon": EPSILON}
    residuals = np.array([2.0, -3.0]) * (1 if parameter == "velocity" else 1e-3)

    def traced(rocks, depths, dip):
        column = Column(np.array([0, depths[0], 1e6]), *rocks.values())
        return Coefficients.of(column, np.append(0, depths), dip, offsets, np.zeros(2), parameter)

    before = traced(rocks, depths, dip)
    first = np.array([residuals[0] / VELOCITY[0] * (parameter == "velocity")])
    strains = np.append(first, before.strain(residuals, first))
    overburden, rate = before.delays(residuals[:1], first)
    after = traced(
        rocks | {parameter: rocks[parameter] + residuals}, np.cumsum(700 * (1 + strains)), dip
    )
    moved = (after.pairs.slopes * (after.pairs.surface - before.pairs.surface)).sum(axis=(1, 2))
    gained, predicted = (
        after.pairs.time - before.pairs.time - moved,
        overburden + rate * residuals[1],
    )
    assert np.abs(gained - predicted).max() < 0.03 * np.abs(predicted).max()
