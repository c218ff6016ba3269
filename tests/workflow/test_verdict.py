import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support import LINE, linear_model, plane_picks, run_here
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.workflow.commands.synth import write_synthetic

PLANES = plane_picks(np.arange(1000, 5001, 100), [0], 2400, [600, 1100, 1600])
NAMED = replace(PLANES, horizon=np.where(PLANES.t0 > 1.2, "H", "other"))
LAYER = "layers: [{base: H}]"
TOO_DEEP = replace(PLANES, t0=np.where(PLANES.t0 > 1.2, 4.0, PLANES.t0))


def invert(folder, picks, start, options):
    """The step's summary, and its model."""
    write_csv(folder / "picks.csv", [picks.columns()])
    write_model(folder / "start.h5", linear_model(LINE, start))
    flow = "inputs: {model: start.h5, stack_picks: picks.csv}\n"
    output = run_here(folder, f"{flow}steps: [stack-tomography: {{{options}}}]")
    [step] = json.loads((output / "summary.json").read_text())["steps"]
    return step, read_model(output / "model.h5")


@pytest.mark.parametrize(
    ("picks", "options", "doubts", "words"),
    [
        (PLANES, "iterations: 4", [], ["None of 123", "`uncertainty`"]),
        (PLANES, "iterations: 1", ["convergence"], ["still changed", "Raise `iterations`"]),
        (
            TOO_DEEP,
            "iterations: 4",
            ["the lost picks"],
            ["41 of 123", "41 left the model", "deeper"],
        ),
        (PLANES, "velocity_bounds: [2000, 2300]", ["the bounds"], ["vp is 2300 m/s", "Widen"]),
        (NAMED, f"{LAYER}, velocity_bounds: [2000, 2300]", ["the bounds"], ["velocity above H"]),
    ],
)
def test_the_verdict_names_the_trouble_and_its_cure(tmp_path, picks, options, doubts, words):
    step, _ = invert(tmp_path, picks, 2200, options)
    assert step["doubts"] == doubts
    for word in words:
        assert word in " ".join(step["verdict"].values())


def test_what_held_out_picks_reject_leaves_a_true_model_as_it_was(tmp_path):
    picks = plane_picks(np.arange(1000, 5001, 40), [0], 2400, [600, 1100, 1600])
    noisy = replace(picks, vnmo=picks.vnmo * np.random.default_rng(2).normal(1, 0.01, len(picks)))
    step, model = invert(tmp_path, noisy, 2400, "")
    assert step["doubts"] == ["the gain"]
    _, forced = invert(tmp_path, noisy, 2400, "damping: 0.05")
    assert (model.vp == 2400).all() and np.std(forced.vp) > 5


@pytest.mark.parametrize(
    "steps",
    [
        "semblance-tomography",
        "migrate, pick-rmo: {min_semblance: 0.15}, rmo-tomography: {reference: floating-datum}",
    ],
)
def test_noise_does_not_make_a_model_worse(tmp_path, steps):
    write_synthetic(tmp_path, "2d", -24, 4000)
    output = run_here(
        tmp_path, f"inputs: {{gathers: shots.sgy, model: start.h5}}\nsteps: [{steps}]"
    )
    earth, summary = Earth(True, 4000), json.loads((output / "summary.json").read_text())
    before, after = earth.error(earth.start()), earth.error(read_model(output / "model.h5"))
    assert after <= before
    assert summary["steps"][-1]["doubts"] or after < 0.9 * before


def test_enhance_makes_no_events_of_noise(tmp_path, capsys):
    write_synthetic(tmp_path, "2d", -26, 2500)
    output = run_here(tmp_path, "inputs: {gathers: shots.sgy}\nsteps: [enhance]")
    before, after = (
        TraceFile(path).read(np.arange(500))
        for path in (tmp_path / "shots.sgy", output / "01-enhance/gathers.sgy")
    )
    assert np.array_equal(before, after) and "left as they are" in capsys.readouterr().out
