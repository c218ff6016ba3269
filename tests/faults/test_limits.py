"""A result that rests on a limit is flagged, and a request beyond the machine is refused."""

import json

import numpy as np
import pytest

from tests.faults.support import INPUTS, common_refusal, ran, warnings_of
from tests.support import run_here
from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_model

HILL = INPUTS / "topography-no-warning/hill.sgy"
SHOTS = f"inputs: {{gathers: {HILL}, model: {{v0: 2000}}}}\nsteps: "
TO_A_MODEL = "- velocity-analysis\n  - stack\n  - pick-stack\n  - dix\n  - stack-tomography"


def test_under_a_hill_the_model_is_the_earths(tmp_path):
    """From an elevation of 250 m, its reflections have these times and NMO velocities.

    The file was made with vertical statics, so no earth has exactly its times.
    """
    times, vnmo = np.array([0.4, 0.7, 1.0]), np.array([1800, 2100, 2400])
    model = read_model(
        ran(tmp_path, "topography-no-warning", "- velocity-analysis", TO_A_MODEL) / "model.h5"
    )
    grid = model.grid
    vp = model.vp[grid.x.nearest(1650), 0, grid.z.values >= grid.frame.datum - 250]
    steps = 2 * grid.z.step / vp
    rms = np.sqrt(np.cumsum(vp**2 * steps) / np.cumsum(steps))
    assert np.interp(times, np.cumsum(steps), rms) == pytest.approx(vnmo, rel=0.05)


def test_over_a_seabed_the_model_has_its_water(tmp_path):
    changes = "hill.sgy", "seabed.sgy", "- velocity-analysis", TO_A_MODEL
    model = read_model(ran(tmp_path, "topography-no-warning", *changes) / "model.h5")
    assert model.seabed == pytest.approx(300)
    assert model.vp[..., model.grid.z.values < 290] == pytest.approx(1500)


@pytest.mark.parametrize(("guide", "count"), [(1.0, 0), (0.85, 1), (1.17, 1)])
def test_velocities_at_the_edge_of_the_corridor_are_flagged(tmp_path, guide, count):
    pairs = [[t, guide * v] for t, v in ((0.4, 1800), (0.7, 2100), (1.0, 2400))]
    output = run_here(tmp_path, f"{SHOTS}[velocity-analysis: {{guide: {pairs}, corridor: 0.1}}]")
    assert sum("edge of the corridor" in line for line in warnings_of(output)) == count


@pytest.mark.parametrize(("depth", "count"), [(12, 1), (90, 0)])
def test_first_arrivals_along_the_base_of_the_model_are_flagged(tmp_path, depth, count):
    source, receiver = (x.ravel() for x in np.meshgrid(np.arange(0, 201, 25), np.arange(2, 201, 5)))
    time = 2 / 20 * np.arcsinh(20 * np.abs(source - receiver) / 2 / 500)
    rows = np.column_stack([source, 0 * time, 0 * time, receiver, 0 * time, 0 * time, time])
    header = "sx,sy,s_elevation,gx,gy,g_elevation,time"
    np.savetxt(tmp_path / "b.csv", rows, "%g", ",", header=header, comments="")
    step = f"first-arrival-tomography: {{depth: {depth}, iterations: 2}}"
    output = run_here(tmp_path, f"inputs: {{first_breaks: b.csv}}\nsteps: [{step}]")
    assert sum("along the model's base" in line for line in warnings_of(output)) == count


def test_events_beyond_the_scan_of_moveout_are_flagged(tmp_path):
    output = run_here(tmp_path, f"{SHOTS}[migrate, pick-rmo: {{max_error: 0.03}}]")
    assert json.loads((output / "summary.json").read_text())["steps"][1]["beyond_scan"] > 0.1
    assert any("curve more than the scan reaches" in line for line in warnings_of(output))


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("[velocity-analysis, dix: {grid: [0.05, 0.05]}]", "`dix` needs about"),
        ("[velocity-analysis, dix: {margin: 1.0e+12}]", "the model of `dix` would have"),
        ("[migrate: {grid: [0.01, 0.01]}]", "`migrate"),
        ("[migrate-time: {grid: [0.001, 0.00001]}]", "`migrate-time"),
        ("[migrate: {depth: 1.0e+9}]", "`migrate"),
        ("[migrate: {aperture: 1.0e+9}]", "`migrate"),
        (
            "[semblance-tomography: {migration: {grid: [0.01, 0.01]}}]",
            "`semblance-tomography` writes",
        ),
        ("[migrate, pick-rmo, rmo-tomography: {grid: [0.05, 0.05]}]", "`rmo-tomography` needs"),
    ],
)
def test_a_request_beyond_the_machine_is_refused_at_the_start(tmp_path, monkeypatch, steps, words):
    monkeypatch.setattr(parallel, "spare_bytes", lambda: 2.0**32)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 2**34}))
    assert words in common_refusal(tmp_path, f"output: out\n{SHOTS}{steps}")
    assert not (tmp_path / "out").exists()


def test_a_function_of_depth_that_is_sampled_too_finely_is_refused(tmp_path):
    model = "{v0: 2000, x: [0, 9000], y: [0, 9000], depth: 3000, spacing: [1, 1]}"
    flow = f"output: out\ninputs: {{model: {model}}}\nsteps: [export: {{model: a.h5}}]"
    with pytest.raises(InputError, match="Widen `spacing`"):
        run_here(tmp_path, flow)
