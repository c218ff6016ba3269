"""Stopping, killing and changing a run, and going on with it."""

import json
import os
import signal
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from tests.cluster.machines import wait_until
from tests.support import (
    ENVIRONMENT,
    LINE,
    difference,
    end_on,
    linear_model,
    long_flow,
    run,
    run_here,
    write_shots,
)
from tomo_hpc import parallel
from tomo_hpc.errors import InputError, StopRequest
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.workflow.run import locking

STEP = "01-stack-tomography"


def started(flow, ranks):
    """A run that has reached its first checkpoint."""
    command = [*(["mpirun", "-n", str(ranks)] if ranks else []), sys.executable, "-m", "tomo_hpc"]
    process = subprocess.Popen(
        [*command, "run", flow],
        env=ENVIRONMENT,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_until(
        (flow.parent / "out" / STEP / "checkpoint.h5").exists, lambda: "there is a checkpoint"
    )
    return process


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return run_here(folder, long_flow(folder).read_text())


@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGUSR1, 2), (signal.SIGTERM, None)])
def test_a_signal_stops_a_run_cleanly(tmp_path, unbroken, number, ranks):
    flow = long_flow(tmp_path)
    process = started(flow, ranks)
    process.send_signal(number)
    said = process.communicate(timeout=100)[1]
    assert (process.returncode, said.count("Stopped on a signal")) == (75, 1)
    assert difference(run_here(tmp_path, flow.read_text()), unbroken) < 1e-4


@pytest.mark.system
def test_a_live_run_holds_its_folder_and_a_killed_one_does_not(tmp_path, unbroken):
    flow = long_flow(tmp_path)
    process = started(flow, 2)
    holder = int((tmp_path / "out/.lock").read_text().split()[1])
    os.kill(holder, signal.SIGSTOP)
    with pytest.raises(InputError, match=f"another run is writing.*process {holder}"):
        run_here(tmp_path, flow.read_text())
    os.kill(holder, signal.SIGKILL)
    process.communicate(timeout=100)
    assert "resuming after iteration" in run(flow, tmp_path / "out", 3, figures=False)
    assert difference(tmp_path / "out", unbroken) < 1e-4


def test_without_file_locks_a_holder_is_known_by_its_signs_of_life(tmp_path):
    with mock.patch.multiple(locking, _lock=lambda *_: False, _BEAT=0.05, _SILENCE=0.7):
        with locking.locked(tmp_path):
            wait_until((tmp_path / ".lock").read_text, lambda: "the holder writes")
            with pytest.raises(InputError, match="another run"), locking.locked(tmp_path):
                pass
        (tmp_path / ".lock").write_text("process 1 on elsewhere, 7")
        with locking.locked(tmp_path):
            pass


def test_reruns_say_why_and_repeat_no_more_than_they_must(tmp_path, capsys):
    text = long_flow(tmp_path, 2).read_text() + "- stack-tomography: {iterations: 1, norm: 2}\n"

    def again(text):
        capsys.readouterr()
        run_here(tmp_path, text)
        return capsys.readouterr().out

    def history():
        return json.loads((tmp_path / "out/summary.json").read_text())["steps"][0]["iterations"]

    again(text)
    os.utime(tmp_path / "picks.csv")
    assert again(text).count("already done") == 2
    said = again(text := text.replace("norm: 2", "norm: 1.2"))
    assert said.count("already done") == 1
    assert "`norm` has changed from 2.0 to 1.2" in said
    before, said = history(), again(text := text.replace("iterations: 2", "iterations: 3"))
    assert "resuming after iteration 2" in said
    assert f"its model has changed, in {STEP}" in said
    assert history()[:-1] == before

    model = (tmp_path / "out/model.h5").read_bytes()
    for name in ("checkpoint.h5", "model.h5"):
        os.truncate(tmp_path / "out" / STEP / name, 3000)
    said = again(text)
    assert "its model.h5 was changed or damaged" in said
    assert [f.stat().st_size for f in (tmp_path / "out" / STEP).glob("model_changed_*")] == [3000]
    assert "checkpoint.h5 is damaged or cut short" in said
    assert "resuming after iteration 2" in said
    assert (tmp_path / "out/model.h5").read_bytes() == model

    write_model(tmp_path / "start.h5", linear_model(LINE, 2250))
    said = again(text)
    assert "its model has changed, in start.h5" in said
    assert "resuming" not in said


@pytest.mark.parametrize("name", ["model.h5", "vp.sgy", f"{STEP}/history.csv"])
def test_other_peoples_files_are_never_overwritten(tmp_path, name):
    text, file = (
        long_flow(tmp_path, 1).read_text() + "- export: {model: vp.sgy}",
        tmp_path / "out" / name,
    )
    file.parent.mkdir(parents=True)
    file.write_text("mine")
    with pytest.raises(InputError, match="was not written by tomo-hpc"):
        run_here(tmp_path, text)
    assert file.read_text() == "mine"
    if "/" not in name:
        file.unlink()
        run_here(tmp_path, text)
        file.write_text("mine again")
        with pytest.raises(InputError, match="has changed since"):
            run_here(tmp_path, text)


def test_a_name_that_an_export_did_not_need_stays_free_for_its_user(tmp_path):
    text = long_flow(tmp_path, 1).read_text() + "- export: {model: vp.sgy}"
    (run_here(tmp_path, text) / "vp_delta.sgy").write_text("mine")
    with pytest.raises(InputError, match="was not written by tomo-hpc"):
        run_here(tmp_path, text)


def test_a_migration_resumes_in_parts(tmp_path, capsys):
    ends = end_on(np.arange(2000.0, 3001, 50), np.arange(100, 601, 100))
    write_shots(tmp_path / "shots.sgy", np.random.default_rng(0).normal(size=(126, 200)), *ends)
    write_model(tmp_path / "start.h5", linear_model(LINE, 2200))
    text = "inputs: {gathers: shots.sgy, model: start.h5}\nsteps: [migrate: {memory: 2, grid: [25, 5]}]"
    path = tmp_path / "out/01-migrate/image_gathers.h5"
    whole = read_image_gathers(run_here(tmp_path, text) / path.relative_to(tmp_path / "out"))
    expected = whole.read(slice(None), slice(None))
    (tmp_path / "out").rename(tmp_path / "first")
    stops = {
        "stop_requested": lambda: True,
        "stop_if_requested": mock.Mock(side_effect=[None, StopRequest]),
    }
    with mock.patch.multiple(parallel, **stops), pytest.raises(StopRequest):
        run_here(tmp_path, text)
    run_here(tmp_path, text)
    assert "resuming the migration, of which" in capsys.readouterr().out
    assert np.array_equal(read_image_gathers(path).read(slice(None), slice(None)), expected)
    path.write_bytes(bytes(path.stat().st_size))
    run_here(tmp_path, text)
    assert np.array_equal(read_image_gathers(path).read(slice(None), slice(None)), expected)
