"""First-arrival and joint tomography, on earths whose times have a closed form."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy import sparse

from tests.support import (
    LINE,
    gradient_time,
    linear_model,
    plane_picks,
    plane_rmo,
    points_of,
    run,
    run_here,
    vti_model,
)
from tomo_hpc.data.first_breaks import FirstBreaks
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.first_breaks import read_statics
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.inversion.grid.defaults import drape_for
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.methods.first_arrival import FirstArrivals
from tomo_hpc.rays.gridded import GridMedium

GRADIENT = np.array([0.1, 0.0, 2.5])
FLOW = "inputs: {first_breaks: picks.csv}\nsteps: [first-arrival-tomography: {%s}]"


def velocity(points):
    """At x, y and the depth below an elevation of 100 m."""
    return 1000 + points @ GRADIENT


def on_hills(x, y=0.0):
    x, y = (own.ravel() for own in np.meshgrid(x, y))
    return np.column_stack([x, y, 50 + 15 * np.sin(x / 170) * np.cos(y / 200)])


def picks_between(sources, receivers, longest=800, size=1.0):
    """With all lengths and times ``size`` times as large."""
    a, b = np.repeat(sources, len(receivers), axis=0), np.tile(receivers, (len(sources), 1))
    a, b = (own[np.linalg.norm(a - b, axis=1) < longest] for own in (a, b))
    times = gradient_time(a, b, velocity(a), velocity(b), np.linalg.norm(GRADIENT))
    columns = (*a.T[:2], 100 - a[:, 2], *b.T[:2], 100 - b[:, 2], times)
    return FirstBreaks(*(size * column for column in columns))


def line_of_picks(**options):
    return picks_between(
        on_hills(np.arange(10, 1500, 70)), on_hills(np.arange(0, 1501, 30)), **options
    )


def inverted(folder, picks, options=""):
    write_csv(folder / "picks.csv", [picks.columns()])
    output = run_here(folder, FLOW % options)
    return read_model(output / "model.h5"), json.loads((output / "summary.json").read_text())[
        "steps"
    ][0]


def error(model, size=1.0, box=((300, 1200), (15, 130))):
    """The rms, in a range of x and of depth below the ground."""
    points = (points_of(model.grid) - [0, 0, model.grid.frame.datum]) / size + [0, 0, 100]
    places = points[..., 0], (model.grid.z.values - model.surface[..., None]) / size
    inside = np.all([(low < own) & (own < high) for own, (low, high) in zip(places, box)], axis=0)
    return np.sqrt(np.mean((model.vp / velocity(points) - 1)[inside] ** 2))


@pytest.mark.parametrize(
    ("name", "y"), [("vp", 0.0), ("vp", (100, 300)), ("delta", 0.0), ("epsilon", 0.0)]
)
def test_rows_on_draped_nodes_match_finite_differences(name, y):
    across = Axis(0.0, 25.0, 17) if np.any(y) else Axis(0.0, 1.0, 1)
    grid = Grid(Axis(0.0, 25.0, 61), across, Axis(-80.0, 5.0, 81))
    model = linear_model(grid, 1050, GRADIENT)
    model = model if name == "vp" else vti_model(model, 0.05, 0.15)
    surface = on_hills(grid.x.values, grid.y.values)[:, 2].reshape(grid.shape[1], -1).T - 100
    model = replace(model, surface=surface)
    picks = picks_between(on_hills([310, 1010], y), on_hills(np.arange(0, 1501, 100), y))
    method = FirstArrivals(picks, model)
    drape = drape_for(method.data, model)
    parameters = GridParameters(drape.nodes((50, 50, 25)), (100, 9000), None, (name,), drape)
    x, north, zeta = points_of(parameters.nodes).reshape(-1, 3).T
    size = 0.04 if name == "delta" else 0.01  # δ moves these times least
    change = size * (1.2 + np.sin(x / 200 + north / 300)) * np.exp(-zeta / 300)
    medium = GridMedium.of(model)
    rows = sparse.vstack(list(parameters.rows(medium, method.evaluate(medium).sums)))
    up, down = (method.modelled(parameters.updated(model, s * change))[0] for s in (1, -1))
    assert np.linalg.norm(rows @ change - (up - down) / 2) < 0.03 * np.linalg.norm(up - down) / 2


@pytest.mark.parametrize("size", [1 / 30, 1, 33], ids=["50 m", "1.5 km", "50 km"])
def test_a_line_of_any_length_is_recovered_despite_mispicks(tmp_path, size):
    picks, rng = line_of_picks(size=size), np.random.default_rng(1)
    noise = rng.normal(0, 5e-4, len(picks)) + 0.03 * (rng.random(len(picks)) < 0.05)
    model, summary = inverted(tmp_path, replace(picks, time=picks.time + size * noise))
    with h5py.File(tmp_path / "out/01-first-arrival-tomography/residuals.h5") as file:
        before, after = (np.median(np.abs(file[f"residual_{k}"])) for k in ("before", "after"))
    assert before / size > 0.003 and after / size < np.median(np.abs(noise))
    assert error(model, size) < 0.015
    assert 80 < summary["trusted_depth"] / size < 250


@pytest.mark.parametrize("survey", ["crosswell", "walkaway"])
def test_stations_may_lie_in_wells(tmp_path, survey):
    def well(x):
        return on_hills(x) + np.outer(np.arange(0, 500, 20), [0, 0, 1])

    sources = well(500) if survey == "crosswell" else on_hills(np.arange(510, 1100, 30))
    model, summary = inverted(tmp_path, picks_between(sources, well(800)))
    assert summary["iterations"][-1]["misfit"] < min(0.3 * summary["iterations"][0]["misfit"], 4e-4)
    assert error(model, box=((650, 800), (50, 300))) < 0.01
    assert abs(model.grid.frame.datum - model.surface.mean() - 50) < 15


def test_late_shots_and_stations_become_statics_and_leave_the_model_alone(tmp_path):
    picks, rng = line_of_picks(), np.random.default_rng(2)
    shot, station = (np.unique(x, return_inverse=True)[1] for x in (picks.sx, picks.gx))
    delays, jitter = (
        rng.normal(0, 0.01, shot.max() + 1),
        0.001 * (-1) ** np.arange(station.max() + 1),
    )
    model, _ = inverted(
        tmp_path,
        replace(picks, time=picks.time + delays[shot] + jitter[station]),
        "shot_delays: true",
    )
    statics = read_statics(tmp_path / "out/01-first-arrival-tomography/statics.h5")
    sources, receivers = (statics[statics.kind == kind] for kind in ("source", "receiver"))
    assert error(model) < 0.02
    assert np.std(sources.residual + delays) < 0.001
    assert np.std(receivers.residual + jitter) < 0.0005


def test_weathering_statics_are_the_vertical_times_that_a_replacement_saves(tmp_path):
    model, _ = inverted(
        tmp_path, line_of_picks(), "weathering_thickness: 80, replacement_velocity: 2000"
    )
    statics = read_statics(tmp_path / "out/01-first-arrival-tomography/statics.h5")
    statics = statics[np.abs(statics.x - 750) < 450]
    top = np.column_stack([statics.x, statics.y, 100 - statics.elevation])
    base = top * [1, 1, 0] + [0, 0, 130] + (top - [0, 0, 50]) * [0, 0, 0.89]  # the smoothed ground
    saved = (base - top)[:, 2] / 2000 - np.log(velocity(base) / velocity(top)) / GRADIENT[2]
    assert np.abs(statics.weathering - saved).max() < 0.0015
    to_datum = (model.grid.frame.datum - statics.elevation) / 2000
    assert np.allclose(statics.static, statics.weathering + statics.residual + to_datum)


@pytest.mark.long
def test_ranks_agree_in_3d_and_error_bars_follow(tmp_path):
    receivers = on_hills(np.arange(0, 701, 70), np.arange(0, 701, 140))
    picks = picks_between(on_hills(np.arange(35, 700, 160), np.arange(30, 700, 100)), receivers)
    write_csv(tmp_path / "picks.csv", [picks.columns()])
    flow = FLOW.replace("}]", "}, uncertainty: {draws: 4}]") % "searched_picks: 1000, iterations: 3"
    one = read_model(run_here(tmp_path, flow) / "model.h5")
    assert "searching with" in run(tmp_path / "flow.yaml", tmp_path / "three", 3)
    three = read_model(tmp_path / "three/model.h5")
    assert np.abs(three.vp / one.vp - 1).max() < 1e-3
    assert error(one, box=((200, 500), (15, 80))) < 0.02
    deviations = np.median(one.vp_std / one.vp, axis=(0, 1))
    assert deviations[one.grid.z.nearest(np.array(50))] < deviations[-1] / 2


def test_a_joint_inversion_fits_each_kind_by_its_own_error(tmp_path):
    x, rng = np.arange(1500, 4501, 100), np.random.default_rng(3)
    source, receiver = (own.ravel() for own in np.meshgrid(x[::2] + 50.0, x))
    source, receiver = (own[np.abs(source - receiver) < 1000] for own in (source, receiver))
    times = np.abs(source - receiver) / 2400 + rng.normal(0, 0.001, len(source))
    zeros = 0 * times
    write_csv(
        tmp_path / "picks.csv",
        [FirstBreaks(source, zeros, zeros, receiver, zeros, zeros, times).columns()],
    )
    write_csv(tmp_path / "stack.csv", [plane_picks(x, [0], 2400, [700, 1400]).columns()])
    rmo = plane_rmo(x[2:-2], [0], 2400, 2250, [1000, 1800], [100, 500, 900, 1300])
    write_csv(
        tmp_path / "rmo.csv", [replace(rmo, z=rmo.z + rng.normal(0, 1.5, len(rmo))).columns()]
    )
    write_model(tmp_path / "start.h5", linear_model(LINE, 2250))
    inputs = (
        "{first_breaks: picks.csv, stack_picks: stack.csv, rmo_picks: rmo.csv, model: start.h5}"
    )
    output = run_here(
        tmp_path, f"inputs: {inputs}\nsteps: [joint-tomography, uncertainty: {{draws: 4}}]"
    )
    first, *_, last = json.loads((output / "summary.json").read_text())["steps"][0]["iterations"]
    assert min(first["misfits"].values()) > 0.004
    assert last["misfits"] == pytest.approx(
        {"first breaks": 0.001, "stack picks": 0, "RMO picks": 0.0013}, abs=5e-4
    )
    model = read_model(output / "model.h5")
    assert np.sqrt(np.mean((model.vp[45:76, 0, :34] / 2400 - 1) ** 2)) < 0.012
