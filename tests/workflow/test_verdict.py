import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support import LINE, linear_model, plane_picks, run_here
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model

PLANES = plane_picks(np.arange(1000, 5001, 100), [0], 2400, [600, 1100, 1600])
NAMED = replace(PLANES, horizon=np.where(PLANES.t0 > 1.2, "H", "other"))
LAYER = "layers: [{base: H}]"
TOO_DEEP = replace(PLANES, t0=np.where(PLANES.t0 > 1.2, 4.0, PLANES.t0))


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
    write_csv(tmp_path / "picks.csv", [picks.columns()])
    write_model(tmp_path / "start.h5", linear_model(LINE, 2200))
    flow = "inputs: {model: start.h5, stack_picks: picks.csv}\n"
    flow += f"steps: [stack-tomography: {{{options}}}]"
    [step] = json.loads((run_here(tmp_path, flow) / "summary.json").read_text())["steps"]
    assert step["doubts"] == doubts
    for word in words:
        assert word in " ".join(step["verdict"].values())
