"""The choices of scripts/install.sh and jobs/site.sh, among programs that only pretend."""

import shutil
import subprocess

import pytest

from tests.support import ROOT

TOOLS = ("bash", "cat", "cmp", "cp", "dirname", "mkdir", "readlink", "sha256sum", "tr")


@pytest.fixture
def programs(tmp_path):
    (folder := tmp_path / "bin").mkdir()
    for name in TOOLS:
        (folder / name).symlink_to(shutil.which(name))
    return folder


def pretend(path, script):
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


def bash(programs, *arguments, **variables):
    environment = {"PATH": str(programs), "VENV": str(programs.parent / "venv"), **variables}
    return subprocess.run(["bash", *arguments], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["conda", "mamba", "micromamba"])
def test_without_apt_the_environment_comes_from_conda_once(programs, name):
    pretend(programs / "python", "")
    made = f'mkdir -p "$VENV/conda-meta" "$VENV/bin"; cp {programs}/python "$VENV/bin"'
    pretend(programs / name, f'echo "{name} $1 $2"; {made}')
    first, second = (bash(programs, ROOT / "scripts/install.sh") for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0), first.stderr + second.stderr
    assert f"{name} env create" in first.stdout
    assert not second.stdout


def test_with_neither_apt_nor_conda_it_names_the_other_routes(programs):
    result = bash(programs, ROOT / "scripts/install.sh")
    assert result.returncode == 1
    assert "micromamba" in result.stderr
    assert "make env-source" in result.stderr


@pytest.mark.parametrize(
    ("library", "chosen", "plugin"),
    [
        ("Open MPI v4.1.4, package: Debian OpenMPI", "", "pmix"),
        ("MPICH Version: 5.0.2", "", "pmi2"),
        ("Intel(R) MPI Library 2021.11 for Linux* OS", "", "pmi2"),
        ("MPICH Version: 5.0.2", "pmix_v4", "pmix_v4"),
    ],
)
def test_srun_gets_the_plugin_that_the_mpi_speaks(programs, library, chosen, plugin):
    pretend(programs / "tomo-hpc", "")
    pretend(programs / "python", f"echo '{library}'")
    script = f'set -eu; source "{ROOT}/jobs/site.sh"; echo "$LAUNCHER"'
    result = bash(programs, "-c", script, TOMO_HPC="tomo-hpc", SLURM_MPI_TYPE=chosen)
    assert f"--mpi={plugin} " in result.stdout
