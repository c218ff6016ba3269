"""The command, run as users run it."""

import json
import re

import numpy as np
import pytest
import segyio

from tests.support import (
    LINE,
    difference,
    launch,
    linear_model,
    long_flow,
    plane_picks,
    ricker,
    run,
    run_here,
    write_segy,
)
from tomo_hpc import parallel
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model


def write_flow(folder, picks, steps="[stack-tomography]"):
    write_model(folder / "start.h5", linear_model(LINE, 2200))
    write_csv(folder / "picks.csv", [picks.columns()])
    (folder / "flow.yaml").write_text(
        f"inputs: {{model: start.h5, stack_picks: picks.csv}}\nsteps: {steps}"
    )
    return folder / "flow.yaml"


@pytest.mark.system
def test_the_demo_finds_its_earth_on_one_rank_and_on_two(tmp_path):
    result = launch(None, "-m", "tomo_hpc", "demo", "--ranks", 2, "--output", tmp_path)
    assert result.returncode == 0, result.stderr
    before, after = map(float, re.findall(r"([\d.]+)%", result.stdout.splitlines()[-1]))
    assert after < 1 < 3 < before
    assert "\x1b" not in result.stdout
    assert (tmp_path / "run/image.sgy").exists()
    text = (tmp_path / "run/flow.yaml").read_text()
    alone = run_here(tmp_path, text[: text.index("  - uncertainty")])
    assert difference(tmp_path / "run", alone) < 1e-4


def test_plain_aij_on_two_ranks_gives_the_model_of_compact_storage_on_one(tmp_path):
    flow = long_flow(tmp_path, 2)
    compact = run_here(tmp_path, text := flow.read_text())
    flow.write_text(text.replace("rays: 1", "rays: 1, matrix: aij"))
    run(flow, tmp_path / "aij", figures=False)
    assert difference(compact, tmp_path / "aij") < 1e-6


def test_ranks_with_no_picks_do_no_harm(tmp_path):
    flow = write_flow(tmp_path, plane_picks([3000], [0], 2400, [1000]))
    for ranks in (1, 3):
        run(flow, tmp_path / str(ranks), ranks)
    assert difference(tmp_path / "1", tmp_path / "3") < 1e-4
    assert read_model(tmp_path / "3/model.h5").vp[60, 0, :20].mean() == pytest.approx(2400, 0.02)


def test_from_a_stack_to_exports_and_again(tmp_path):
    x, time = 12.5 * np.arange(400), 0.004 * np.arange(500)
    sine = np.sin(np.radians(12))
    traces = sum(ricker(time - (t0 + 2 * sine * x / 2400)[:, None]) for t0 in (0.4, 0.7, 1.0))
    write_segy(tmp_path / "<b>stack.sgy", traces, {21: 101 + np.arange(400)})
    (tmp_path / "v.par").write_text(f"tnmo=0,2 vnmo={2400 / np.cos(np.radians(12))},2453.6")
    flow = tmp_path / "flow.yaml"
    flow.write_text(
        "inputs: {stack: {file: <b>stack.sgy, cdp_spacing: 12.5}, stacking_velocity: v.par}\n"
        "steps:\n- pick-stack\n- dix\n- stack-tomography\n- export: {model: [vp.sgy, a/vp.h5], "
        "coverage: c.sgy, residuals: r.csv, stack_picks: p.csv, stack: s.h5, stacking_velocity: v.sgy}"
    )
    output = tmp_path / "out"
    run(flow, output)
    # The dip makes vnmo 2.2% too high, which neither step may take for velocity.
    start, model = read_model(output / "02-dix/model.h5"), read_model(output / "model.h5")
    assert start.vp == pytest.approx(2400, rel=1e-3)
    assert model.vp[model.coverage > 1] == pytest.approx(2400, rel=0.004)
    with segyio.open(output / "vp.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], model.vp[:, 0])
    table = np.genfromtxt(output / "r.csv", delimiter=",", names=True)
    assert sorted(table["pick"]) == list(range(3 * len(np.unique(table["x"]))))
    page = (output / "report.html").read_text()
    assert page.count("data:image/") == 6
    assert "<b>stack.sgy" not in page
    assert "http" not in re.sub(r"[\w+/]{80,}", "", page)
    summary = json.loads((output / "summary.json").read_text())
    assert summary["steps"][2]["iterations"][-1]["misfit"] < 1e-4

    assert run(flow, output, None).count("already done") == 3
    run(output / "resolved.yaml", tmp_path / "again", None, figures=False)
    assert difference(output, tmp_path / "again") < 1e-4
    flow.write_text(flow.read_text().replace("- dix", "- dix: {margin: 500}"))
    assert run(flow, output, None, figures=False).count("already done") == 1


@pytest.mark.parametrize("failing", ["rank == 0", "rank == 2", "rank > 0", "True"])
def test_an_exception_on_any_rank_ends_the_job_with_one_message(tmp_path, failing):
    flow = write_flow(tmp_path, plane_picks([2000, 3000, 4000], [0], 2400, [1000]))
    program = f"""
from tomo_hpc import cli, parallel
from tomo_hpc.inversion.linear.matrix import Matrix
rank = parallel.rank()
if {failing}:
    Matrix.residual_and_gradient = lambda *_: 1 / 0
raise SystemExit(cli.main(["run", "{flow}"]))
"""
    result = launch(3, "-c", program)
    assert result.returncode == 1
    assert result.stderr.count("ZeroDivisionError") == 1


@pytest.mark.parametrize("broken", ["flow.yaml", "picks.csv", "start.h5"])
def test_bad_input_is_reported_once_with_no_traceback(tmp_path, broken):
    flow = write_flow(tmp_path, plane_picks([3000], [0], 2400, [1000]))
    (tmp_path / broken).write_text("nonsense")
    result = launch(2, "-m", "tomo_hpc", "run", flow)
    assert result.returncode == 2
    assert result.stderr.count(f"Error: {tmp_path / broken}") == 1
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "runs").exists()


def test_a_small_machine_exports_a_finished_run_but_refuses_to_repeat_it(tmp_path, monkeypatch):
    picks = plane_picks(np.arange(1000, 5001, 500), [0], 2400, [1000])
    step = "stack-tomography: {iterations: 1}"
    run_here(tmp_path, write_flow(tmp_path, picks, f"[{step}]").read_text())
    monkeypatch.setattr(parallel, "spare_bytes", lambda: 1e3)
    text = write_flow(tmp_path, picks, f"[{step}, export: {{model: vp.sgy}}]").read_text()
    assert (run_here(tmp_path, text) / "vp.sgy").exists()
    with pytest.raises(InputError, match="on each rank"):
        run_here(tmp_path, text.replace("iterations: 1", "iterations: 2"))
    write_model(tmp_path / "start.h5", linear_model(LINE, 2300))
    with pytest.raises(InputError, match="on each rank"):
        run_here(tmp_path, text)
