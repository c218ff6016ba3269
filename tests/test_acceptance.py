"""Flows on data with a known answer, made by code that shares nothing with this project."""

import json

import numpy as np
import pytest

from tests.support import SHARED, launch, needs_shared, run
from tomo_hpc.formats.models import read_model
from tomo_hpc.formats.su_velocities import read_su_velocities

pytestmark = needs_shared
CASES = SHARED / "cases"


@pytest.mark.parametrize(
    ("flow", "case", "box", "percent", "metres"),
    [
        ("stack", "lens3d", "core", 1.3, 9),
        ("stack_noisy", "lens3d", "core", 2.2, 16),
    ],
)
def test_flow_meets_its_figures(tmp_path, flow, case, box, percent, metres):
    run(CASES / "flows" / f"{flow}.yaml", tmp_path)
    printed = launch(None, CASES / "score.py", tmp_path / "model.h5", CASES / case / "truth.h5")
    score = json.loads(printed.stdout)[box]
    assert score["vp_rms_percent"] <= percent
    assert score["depth_rms_m"] <= metres


def test_the_alaska_model_honours_its_stacking_velocities(tmp_path):
    run(CASES / "flows/alaska.yaml", tmp_path)
    model, errors = read_model(tmp_path / "model.h5"), []
    for function in read_su_velocities(SHARED / "field/alaska/vpickorig.txt", "ft/s"):
        vp = model.vp[model.grid.x.nearest((function.cdp - 101) * 16.764), 0]
        time = np.cumsum(2 * model.grid.z.step / vp)
        rms = np.sqrt(np.cumsum(2 * model.grid.z.step * vp) / time)
        error = np.interp(function.times, time, rms) / function.velocities - 1
        errors.extend(error[(function.times > 0.4) & (function.times < 2.9)])
    assert np.sqrt(np.mean(np.square(errors))) < 0.03
