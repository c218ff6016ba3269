"""Flows on data with a known answer, made by code that shares nothing with this project.

These are the quicker ones; benchmarks/cases.py runs them all, on 2 ranks.
"""

import json

import numpy as np
import pytest
import yaml
from scipy.spatial import KDTree

from benchmarks.near_surface import LINES, inverted, misfit, split
from tests.support import SHARED, case_flow, depth_errors, launch, needs_shared, run, run_here
from tomo_hpc.formats.first_breaks import read_first_breaks
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.picks import read_stack_picks
from tomo_hpc.formats.sgt import write_sgt
from tomo_hpc.formats.stacking_velocities import read_functions
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.options.inputs import GathersInput, VelocityInput
from tomo_hpc.processing.inspection import Inspection
from tomo_hpc.processing.traces import gain_control
from tomo_hpc.workflow.commands.planning import plan
from tomo_hpc.workflow.inputs.products import Products

pytestmark = [needs_shared, pytest.mark.long]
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
    run(CASES / "flows" / f"{flow}.yaml", output, None, figures=False)
    printed = launch(None, CASES / "score.py", output / "model.h5", CASES / case / "truth.h5")
    return json.loads(printed.stdout).values()


@pytest.mark.parametrize(("flow", "case"), [("layers", "vti_wells"), ("tti", "tti")])
def test_layers_tie_their_wells(tmp_path, flow, case):
    for errors in layer_errors(flow, case, tmp_path):
        assert errors["vp_rms_percent"] <= 0.5
        assert abs(errors["delta_error"]) <= 0.01
        assert abs(errors["epsilon_error"]) <= 0.015
    [step] = json.loads((tmp_path / "summary.json").read_text())["steps"]
    assert step["iterations"][-1]["well_misfit"] <= 0.8


def test_local_tomography_finds_epsilon(tmp_path):
    for errors in layer_errors("local", "vti_flat", tmp_path):
        assert abs(errors["epsilon_error"]) <= 0.003


def test_the_alaska_model_honours_its_stacking_velocities_better_than_dix(tmp_path):
    output = run_here(tmp_path, case_flow(CASES, "alaska"))
    unseen = [
        own["held_out_misfit"]
        for own in steps_of(output)[-1]["iterations"]
        if own["held_out_misfit"]
    ]
    assert unseen[-1] < 0.85 * unseen[0]
    model, errors = read_model(output / "model.h5"), []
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
    run(tmp_path / "flow.yaml", tmp_path / "out", None, figures=False)
    picks = read_stack_picks(tmp_path / "out/04-pick-stack/stack_picks.h5")
    for time, feet_per_second in ((0.9, 6800), (1.3, 7500), (2.05, 9000)):
        found = picks[np.abs(picks.t0 - time - 0.03) < 0.07]
        assert np.ptp(found.x) > 1500
        # Towards the ends of this short line the spread is too small to measure velocity.
        widest = found[found.max_offset >= np.quantile(found.max_offset, 0.6)]
        assert np.median(widest.vnmo) == pytest.approx(0.3048 * feet_per_second, rel=0.05)


def steps_of(output):
    return json.loads((output / "summary.json").read_text())["steps"]


def far_flatness(path, offset):
    """The correlation of the stacks of the offsets beyond and within one (m)."""
    gathers = read_image_gathers(path)
    traces = gain_control(gathers.read(slice(None), slice(None)), 100)
    near, far = (
        traces[..., side, :].sum(axis=(2, 3))
        for side in (gathers.offsets < offset, gathers.offsets > offset)
    )
    return np.sum(near * far) / np.linalg.norm(near * (far != 0)) / np.linalg.norm(far)


@pytest.mark.parametrize(
    ("file", "offset", "guess"),
    [
        ("east_texas/east_texas_cmp.sgy", 1200, "v0: 1900, k: 0.5"),
        ("near_surface/soda_lakes/soda_lakes_ne_sw.sgy", 66, "v0: 1550"),
    ],
)
def test_build_flattens_field_gathers_at_offsets_that_it_never_saw(tmp_path, file, offset, guess):
    shots = SHARED / "field" / file
    products = Products({"gathers": GathersInput(file=shots)})
    planned = plan(products.survey, Inspection.of(products["gathers"]), {}, None)
    text = yaml.safe_dump([step.entry() for step in planned[:-4]])
    steps = [{step: {}} if isinstance(step, str) else step for step in yaml.safe_load(text)]
    for step in steps:
        for name in step.keys() & {"pick-first-breaks", "velocity-analysis"}:
            step[name]["max_offset"] = offset
    migration = {"migrate": {"compare": False, "depth": 2 * offset}}
    conditioning = [step for step in steps if step.keys() & {"pick-first-breaks", "condition"}]
    found = []
    for inputs, own in (({}, steps), ({"model": yaml.safe_load(f"{{{guess}}}")}, conditioning)):
        flow = {"inputs": {"gathers": str(shots), **inputs}, "steps": [*own, migration]}
        output = run_here(tmp_path, yaml.safe_dump(flow))
        found.append(
            far_flatness(output / steps_of(output)[-1]["folder"] / "image_gathers.h5", offset)
        )
    assert found[0] > max(1.25 * found[1], 0.1)


def test_first_breaks_give_the_near_surface_of_the_foothills(tmp_path):
    output = run_here(tmp_path, case_flow(CASES, "first_arrivals"))
    result = launch(None, CASES / "score.py", output / "model.h5", CASES / "foothills/truth.h5")
    errors = json.loads(result.stdout)["shallow"]
    assert errors["vp_rms_percent"] <= 3.5 and errors["depth_rms_m"] <= 4.5


@pytest.mark.parametrize("name", list(LINES)[:3])
def test_real_first_breaks_are_predicted_on_shots_that_were_left_out(tmp_path, name):
    file, goal, *_ = LINES[name]
    fitted, left_out = split(read_first_breaks(SHARED / file))
    write_sgt(tmp_path / "picks.sgt", fitted)
    assert misfit(inverted(tmp_path / "picks.sgt", tmp_path / "out")[0], left_out) <= goal


def share_within(folder, gathers, table, tolerance):
    """That of our picks which lie so close (s) to the table's; their number; and the step's summary."""
    output = run_here(folder, f"inputs: {{gathers: {gathers}}}\nsteps: [pick-first-breaks]")
    ours, theirs = map(read_first_breaks, (output / "01-pick-first-breaks/first_breaks.h5", table))
    _, rows = KDTree(np.column_stack([theirs.sx, theirs.gx])).query(
        np.column_stack([ours.sx, ours.gx])
    )
    return (
        np.mean(np.abs(ours.time - theirs.time[rows]) < tolerance),
        len(ours) / len(theirs),
        steps_of(output)[0],
    )


def test_picks_of_seg2_files_agree_with_their_authors(tmp_path):
    line = SHARED / "field/near_surface/fontaines_salees"
    gathers = f"{{file: {line}, stations: [{line}/shots.geo, {line}/receivers.geo]}}"
    within, picked, summary = share_within(tmp_path, gathers, line / "picks.csv", 0.0015)
    assert within >= 0.9 and picked > 0.9
    late = {
        f"Rec_{k:05d}.seg2": delay
        for k, delay in ((6, 0.069), (8, 0.0695), (9, 0.0615), (25, 0.06875))
    }
    assert summary["mistimed"] == pytest.approx(late, abs=0.0015)
    assert summary["misplaced"] == ["Rec_00023.seg2"]


def test_picks_of_the_foothills_agree_with_their_ray_times(tmp_path):
    case = CASES / "foothills"
    within, picked, summary = share_within(
        tmp_path, case / "shots.sgy", case / "first_breaks.csv", 0.012
    )
    assert within >= 0.95 and picked > 0.9 and not summary["mistimed"]
