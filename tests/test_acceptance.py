"""Flows on data with a known answer, made by code that shares nothing with this project.

These are the quicker ones; benchmarks/cases.py runs them all, on 2 ranks.
"""

import json

import numpy as np
import pytest

from tests.support import SHARED, case_flow, depth_errors, launch, needs_shared, run, run_here
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.picks import read_stack_picks
from tomo_hpc.formats.stacking_velocities import read_functions
from tomo_hpc.options.inputs import VelocityInput

pytestmark = needs_shared
CASES = SHARED / "cases"


@pytest.mark.parametrize(
    ("flow", "case", "box", "percent", "metres"),
    [
        ("stack_noisy", "lens3d", "core", 2.2, 16),
        ("line", "lens2d", "core", 2.2, 14),
    ],
)
def test_flow_meets_its_figures_within_its_error_bars(tmp_path, flow, case, box, percent, metres):
    text = case_flow(CASES, flow) + "  - uncertainty: {draws: 8, lsqr_iterations: 25}"
    output = run_here(tmp_path, text)
    printed = launch(None, CASES / "score.py", output / "model.h5", CASES / case / "truth.h5")
    score = json.loads(printed.stdout)[box]
    assert score["vp_rms_percent"] <= percent
    assert score["depth_rms_m"] <= metres
    model = read_model(output / "model.h5")
    errors = depth_errors(model, read_model(CASES / case / "truth.h5").on(model.grid))
    errors, deviations = errors[model.covered], model.depth_std[model.covered]
    assert np.mean(np.abs(errors) <= 2 * deviations) >= 0.85
    assert np.linalg.norm(deviations) <= 3 * np.linalg.norm(errors)


def layer_errors(flow, case, output):
    run(CASES / "flows" / f"{flow}.yaml", output, None)
    printed = launch(None, CASES / "score.py", output / "model.h5", CASES / case / "truth.h5")
    return json.loads(printed.stdout).values()


def test_layers_tie_their_wells(tmp_path):
    for errors in layer_errors("layers", "vti_wells", tmp_path):
        assert errors["vp_rms_percent"] <= 0.5
        assert abs(errors["delta_error"]) <= 0.01
        assert abs(errors["epsilon_error"]) <= 0.015
    [step] = json.loads((tmp_path / "summary.json").read_text())["steps"]
    assert step["iterations"][-1]["well_misfit"] <= 0.8


def test_local_tomography_finds_epsilon(tmp_path):
    for errors in layer_errors("local", "vti_flat", tmp_path):
        assert abs(errors["epsilon_error"]) <= 0.003


def test_the_alaska_model_honours_its_stacking_velocities(tmp_path):
    model, errors = read_model(run_here(tmp_path, case_flow(CASES, "alaska")) / "model.h5"), []
    rows, functions = read_functions(VelocityInput(file=SHARED / "field/alaska/vpickorig.txt"))
    for function in map(rows.where, functions):
        vp = model.vp[model.grid.x.nearest((function["cdp"][0] - 101) * 16.764), 0]
        time = np.cumsum(2 * model.grid.z.step / vp)
        rms = np.sqrt(np.cumsum(2 * model.grid.z.step * vp) / time)
        error = np.interp(function["time"], time, rms) / function["velocity"] - 1
        errors.extend(error[(function["time"] > 0.4) & (function["time"] < 2.9)])
    assert np.sqrt(np.mean(np.square(errors))) < 0.03


def test_the_raw_east_texas_line_shows_its_three_reflectors(tmp_path):
    (tmp_path / "flow.yaml").write_text(
        f"inputs: {{gathers: {SHARED}/field/east_texas/east_texas_cmp.sgy}}\n"
        "steps: [condition, velocity-analysis, stack, pick-stack, dix, stack-tomography, migrate]"
    )
    run(tmp_path / "flow.yaml", tmp_path / "out", None)
    picks = read_stack_picks(tmp_path / "out/04-pick-stack/stack_picks.h5")
    for time, feet_per_second in ((0.9, 6800), (1.3, 7500), (2.05, 9000)):
        found = picks[np.abs(picks.t0 - time - 0.03) < 0.07]
        assert np.ptp(found.x) > 1500
        # Towards the ends of this short line the spread is too small to measure velocity.
        widest = found[found.max_offset >= np.quantile(found.max_offset, 0.6)]
        assert np.median(widest.vnmo) == pytest.approx(0.3048 * feet_per_second, rel=0.05)
