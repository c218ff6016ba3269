"""The commands around a run, and the Python interface."""

import json
import re
import subprocess
import sys
from unittest import mock

import jsonschema
import numpy as np
import pytest
import yaml

import tomo_hpc
from tests.support import ENVIRONMENT, ROOT, launch, long_flow, run_here
from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.inversion.linear import capacity
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.shots import Acquisition
from tomo_hpc.workflow.commands.synth import write_shots
from tomo_hpc.workflow.commands.templates import STARTS, commented_flow, flow_schema
from tomo_hpc.workflow.flow.overrides import parsed
from tomo_hpc.workflow.flow.reading import read_flow


def test_check_estimates_a_run_without_starting_mpi(tmp_path):
    flow = long_flow(tmp_path, 1)
    flow.write_text(flow.read_text().replace("coarsening: false", "coarsening: true"))
    program = f"""
import sys; from tomo_hpc import cli
status = cli.main(["check", "{flow}"])
sys.exit(status or "mpi4py" in sys.modules or "petsc4py" in sys.modules)"""
    result = launch(None, "-c", program)
    assert result.returncode == 0, result.stderr
    assert not (tmp_path / "out").exists()
    nonzeros = float(re.search(r"01-stack-tomography.* (\S+)", result.stdout)[1])
    [step] = json.loads((run_here(tmp_path, flow.read_text()) / "summary.json").read_text())[
        "steps"
    ]
    assert nonzeros == pytest.approx(step["iterations"][1]["nonzeros"], rel=0.35)


@pytest.mark.parametrize(
    "command",
    ["check flow.yaml", "check shots.yaml", "info shots.sgy", "info start.h5", "info picks.csv"],
)
def test_looking_at_small_files_loads_no_slow_library(tmp_path, command):
    long_flow(tmp_path)
    earth = Earth(is_line=True, width=3000)
    write_shots(tmp_path / "shots.sgy", earth, Acquisition.line(earth, 1), 0)
    (tmp_path / "shots.yaml").write_text(
        "inputs: {gathers: shots.sgy}\nsteps: [condition, velocity-analysis, stack, pick-stack, dix,"
        " stack-tomography, migrate, pick-rmo, rmo-tomography, uncertainty]"
    )
    name, file = command.split()
    program = f"""
import sys; from tomo_hpc import cli
assert cli.main(["{name}", "{tmp_path / file}"]) == 0
print(*sys.modules)"""
    result = launch(None, "-c", program)
    assert result.returncode == 0, result.stderr
    slow = {
        "numba",
        "llvmlite",
        "scipy",
        "matplotlib",
        "PIL",
        "jinja2",
        "rich",
        "pandas",
        "xarray",
        "mpi4py",
        "petsc4py",
    }
    assert not slow & set(result.stdout.splitlines()[-1].split())


@pytest.mark.parametrize(
    "variables", [("PMI_SIZE", "PMI_RANK"), ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")]
)
def test_a_launcher_of_another_mpi_is_caught(variables):
    environment = ENVIRONMENT | dict(zip(variables, ("4", "0")))
    command = [sys.executable, "-m", "tomo_hpc", "doctor"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert "started 4 processes" in result.stderr


def test_a_matrix_that_cannot_fit_is_refused_with_the_remedy(tmp_path):
    text = long_flow(tmp_path, 1).read_text()
    with (
        mock.patch.object(parallel, "spare_bytes", lambda: 6e5),
        mock.patch("tomo_hpc.workflow.run.preflight._HOPELESS", np.inf),  # as if it had guessed low
        pytest.raises(InputError, match=r"nonzeros, but only.*more nodes"),
    ):
        run_here(tmp_path, text)
    with (
        mock.patch.object(capacity, "petsc", lambda: mock.Mock(IntType=np.int16)),
        pytest.raises(InputError, match=r"nonzeros on one rank.*more ranks"),
    ):
        run_here(tmp_path, text.replace("rays: 1", "rays: 1, matrix: aij"))


def test_set_overrides_the_flow_and_is_named_in_its_errors(tmp_path):
    path = long_flow(tmp_path)
    path.write_text(path.read_text() + "- stack-tomography\n")
    settings = ["stack-tomography.norm=1.2", "steps.2.frozen.above=1e2", "2.scales=[[900, 300]]"]
    first, second = (t.options for t in read_flow(path, None, parsed(settings)).tasks)
    assert (first.norm, second.norm, first.frozen, second.frozen.above) == (1.2, 1.2, None, 100)
    for setting, message in (
        ("stack-tomografy.norm=2", "Did you mean 'stack-tomography'"),
        ("1.nrom=2", r"--set 1\.nrom: .*Did you mean 'norm'"),
        ("2.norm=7", r"--set 2\.norm: "),
        ("inputs.model=absent.h5", r"--set inputs\.model: .*no file"),
        ("norm", "KEY=VALUE"),
    ):
        with pytest.raises(InputError, match=message):
            read_flow(path, None, parsed([setting]))


@pytest.mark.parametrize("start", STARTS)
def test_init_writes_flows_that_are_valid_with_and_without_their_comments(tmp_path, start):
    text = commented_flow(start, "a: b")
    for file in STARTS[start][0].values():
        (tmp_path / file).touch()
    for version in (text, re.sub(r"^( {4,6})# (?=\w+: )", r"\1", text, flags=re.M)):
        (tmp_path / "flow.yaml").write_text(version)
        assert len(read_flow(tmp_path / "flow.yaml").tasks) == len(STARTS[start][1]) + 1


def test_the_schema_takes_the_examples_and_refuses_mistakes():
    validator = jsonschema.Draft202012Validator(flow_schema())
    for example in (ROOT / "configs").glob("*.yaml"):
        validator.validate(yaml.safe_load(example.read_text()))
    for step in ("stak", {"dix": {"depht": 1}}, {"migrate": {"grid": [1]}}):
        assert not validator.is_valid({"inputs": {}, "steps": [step]})


def test_a_script_runs_one_method(tmp_path, monkeypatch):
    long_flow(tmp_path)
    monkeypatch.chdir(tmp_path)
    inputs = {"model": tmp_path / "start.h5", "stack_picks": "picks.csv"}
    run = tomo_hpc.run_step("stack-tomography", inputs, "out", iterations=1)
    first, last = run.summary["steps"][0]["iterations"]
    assert last["misfit"] < first["misfit"]
    assert run.model.is_file() and run.report.is_file()
    with pytest.raises(tomo_hpc.InputError, match="Did you mean 'iterations'"):
        tomo_hpc.run("flow.yaml", overrides={"1.iteration": 2})
