"""The exit status of ranks that the command has started itself."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT, ROOT, launch, long_flow


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 75)],
    ids=["Ctrl-C", "TERM"],
)
def test_a_signal_ends_all_ranks_with_the_documented_status(tmp_path, send, number, status):
    command = [sys.executable, "-m", "tomo_hpc", "run", long_flow(tmp_path, 500), "--ranks", "2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(
        command, env=ENVIRONMENT, cwd=ROOT, text=True, start_new_session=True, **pipes
    ) as job:
        assert "on 2 ranks" in job.stdout.readline()
        send(job.pid, number)
        said = job.communicate(timeout=60)[0]  # the pipe closes with the last process
    assert job.returncode == status
    assert "Traceback" not in said
    assert not (tmp_path / "out/model.h5").exists()


def test_bad_input_keeps_its_status(tmp_path):
    result = launch(None, "-m", "tomo_hpc", "run", "--ranks", 2, "--", tmp_path / "none.yaml")
    assert result.returncode == 2
    assert result.stderr.count("Error:") == 1
