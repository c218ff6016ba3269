"""Steps that stream through the traces go on from where they were killed."""

import json

import numpy as np
import pytest

from tests.faults.support import INPUTS
from tests.release.reading import arrays_of
from tests.support import read_traces, run_here
from tomo_hpc import log
from tomo_hpc.formats import done_parts, journal
from tomo_hpc.processing import conditioning

HILL = INPUTS / "topography-no-warning/hill.sgy"
PICKED = "velocity-analysis, stack, pick-stack"


class Killed(BaseException):
    pass


@pytest.mark.parametrize(
    ("steps", "label", "file"),
    [
        ("condition: {wild: 1.02}", "conditioning", "gathers.sgy"),
        ("enhance: {aperture: 100, mix: 0}", "beamforming", "gathers.sgy"),
        ("velocity-analysis", "second scan", "stacking_velocity.h5"),
        ("velocity-analysis, stack", "stacking", "stack.h5"),
        (f"{PICKED}: {{spacing: 25}}", "picking", "stack_picks.h5"),
        ("migrate", "traveltimes", "image.h5"),
        ("migrate, pick-rmo: {spacing: 25}", "picking", "rmo_picks.h5"),
    ],
)
def test_a_killed_step_does_only_what_is_left(tmp_path, monkeypatch, capsys, steps, label, file):
    text = f"inputs: {{gathers: {HILL}, model: {{v0: 2000}}}}\nsteps: [{steps}]"
    monkeypatch.setattr(conditioning, "_TRACES_PER_BATCH", 50)
    whole = run_here(tmp_path, text).rename(tmp_path / "whole")
    for module in (done_parts, journal):
        monkeypatch.setattr(module, "SECONDS_AT_RISK", -1)
    progress = log.progress

    def until_halfway(items, own_label, *work):
        for number, item in enumerate(progress(items, own_label, *work)):
            if own_label == label and number == len(items) // 2:
                raise Killed
            yield item

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(log, "progress", until_halfway)
        run_here(tmp_path, text)
    capsys.readouterr()
    resumed = run_here(tmp_path, text)
    assert "resuming" in capsys.readouterr().out
    read = (lambda path: {"": read_traces(path)}) if file.endswith("sgy") else arrays_of
    found, wanted = (read(next(run.glob(f"*/{file}"))) for run in (resumed, whole))
    assert all(np.array_equal(found[name], wanted[name]) for name in wanted)
    found, wanted = (
        json.loads((run / "summary.json").read_text())["steps"][-1] for run in (resumed, whole)
    )
    assert found | {"seconds": 0} == wanted | {"seconds": 0}
    assert not [*resumed.glob("*/.journal*"), *resumed.glob("*/.written_t*")]
