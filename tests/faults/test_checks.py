"""`check` agrees with `run`, and locales, fonts and libraries stay out of the user's way."""

import re
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from tests.faults.support import columns, common_refusal, flow_of, ran, warnings_of
from tests.support import (
    CUBE,
    ENVIRONMENT,
    LINE,
    ROOT,
    end_on,
    linear_model,
    plane_picks,
    plane_rmo,
    run_here,
    write_shots,
)
from tomo_hpc import parallel
from tomo_hpc.data.grid import Axis
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model
from tomo_hpc.report.style import fit_scale, panels, save


@pytest.mark.parametrize(
    ("grid", "words"), [("2, 2, 2", "unknowns"), ("10, 10, 5", "GiB"), ("1, 900, 1", "GiB")]
)
def test_a_grid_that_is_too_fine_is_refused(tmp_path, monkeypatch, capsys, grid, words):
    monkeypatch.setattr(parallel, "spare_bytes", lambda: 2.0**32)
    lines = np.arange(2000, 4001, 500)
    write_csv(tmp_path / "picks.csv", [plane_picks(lines, lines, 2400, [600, 1200]).columns()])
    write_model(tmp_path / "start.h5", linear_model(CUBE, 2300))
    inputs = "output: out\ninputs: {model: start.h5, stack_picks: picks.csv}\n"
    assert words in common_refusal(
        tmp_path, f"{inputs}steps: [stack-tomography: {{grid: [{grid}]}}]"
    )
    if grid == "10, 10, 5":
        estimate = float(re.search(r"In all: ([\d.]+) GiB", capsys.readouterr().out)[1])
        assert estimate > 110 * 601**3 / 2**30


@pytest.mark.parametrize("output", ["taken.txt/run", "taken.txt", "taken.txt/a/b", "a" * 300])
def test_an_output_that_cannot_be_written_is_refused(tmp_path, output):
    flow = flow_of(tmp_path, "check-unwritable-output", "taken.txt/run", output)
    assert "cannot be written to" in common_refusal(tmp_path, flow)


@pytest.mark.parametrize(
    "option",
    [
        "ksp_type: lsqrr",
        "ksp_type: cg",
        "ksp_rtol: small",
        "pc_type: lu",
        "pc_type: jacobi",
        "ksp_max_it: -5",
    ],
)
def test_an_option_that_petsc_refuses_is_named_before_any_ray(tmp_path, option):
    flow = flow_of(tmp_path, "petsc-misspelt", "ksp_rtoll: 1.0e-4", f"ksp_atol: 0, {option}")
    assert f"option {option}." in common_refusal(tmp_path, f"output: out\n{flow}")


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ("condition: {band: [300, 310, 400, 500]}", "Nyquist"),
        ("enhance: {domain: cross-spread}", "no cross-spreads"),
        ("pick-first-breaks: {max_offset: 1}", "below the shortest offset"),
        ("stack-tomography: {frozen: {above: 99999}}", "covers the whole model"),
        ("semblance-tomography: {frozen: {above: 99999}}", "covers the whole model"),
        ("stack-tomography, stack-tomography: {frozen: {file: picks.csv}}", "as HDF5"),
        ("stack-tomography, stack-tomography: {guide: {file: far.h5}}", "lies off the model"),
        ("rmo-tomography: {max_offset: 150}", "two offsets"),
        ("rmo-tomography: {reference: near-offset, near_offset: 900}", "longest offset in use"),
        ("stack-tomography, uncertainty: {points: [[9000, 0, 500]]}", "outside the model"),
    ],
)
def test_what_a_step_cannot_do_is_refused_before_any_runs(tmp_path, steps, words):
    places = np.arange(2000.0, 4001, 100)
    source, receiver = end_on(places, np.arange(100.0, 701, 100))
    noise = np.random.default_rng(0).normal(size=(len(source), 400))
    write_shots(tmp_path / "shots.sgy", noise, source, receiver)
    write_csv(tmp_path / "picks.csv", [plane_picks(places, [0], 2400, [600]).columns()])
    write_csv(
        tmp_path / "rmo.csv", [plane_rmo(places, [0], 2400, 2300, [600], [100, 500]).columns()]
    )
    write_model(tmp_path / "start.h5", linear_model(LINE, 2300))
    write_model(tmp_path / "far.h5", linear_model(replace(LINE, x=Axis(5e4, 50.0, 9)), 2300))
    inputs = "{gathers: shots.sgy, model: start.h5, stack_picks: picks.csv, rmo_picks: rmo.csv}"
    assert words in common_refusal(tmp_path, f"output: out\ninputs: {inputs}\nsteps: [{steps}]")
    assert not (tmp_path / "out").exists()


def test_an_option_that_petsc_ignores_is_flagged_once_at_the_top(tmp_path):
    output = ran(tmp_path, "petsc-misspelt", "1.0e-4", "1.0e-4, ksp_max_it: 5")
    [warning] = (line for line in warnings_of(output) if "petsc" in line)
    assert "option ksp_rtoll." in warning
    page = (output / "report.html").read_text()
    assert page.index("ksp_rtoll") < page.index('<section class="verdict')


def test_wells_below_the_model_are_flagged(tmp_path):
    flow = flow_of(tmp_path, "cjk-glyph-warning")
    with (tmp_path / "tops.csv").open("a", encoding="utf-8") as file:
        file.write("deep,下层,2200,0,3445\n")
    assert any("1 points lie below" in line for line in warnings_of(run_here(tmp_path, flow)))


@pytest.mark.parametrize("setting", [{}, {"LC_ALL": "POSIX"}, {"PYTHONIOENCODING": "latin-1"}])
def test_an_ascii_locale_changes_nothing(tmp_path, setting):
    flow = flow_of(tmp_path, "ascii-locale", "tops.csv", "brønn.csv")
    (tmp_path / "flow.yaml").write_text(flow, encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "tomo_hpc", "run", "flow.yaml", "--output", "out"]
    result = subprocess.run(
        command, cwd=tmp_path, env=ENVIRONMENT | locale | setting, capture_output=True
    )
    assert (result.returncode, result.stderr) == (0, b"")
    assert columns(tmp_path / "out/wells.csv", "well", "horizon") == [["Brønn-1"], ["Rødby"]]


@pytest.mark.parametrize("names", [("上层", "下层"), ("상부", "하부"), ("ऊपर", "नीचे")])
def test_names_that_the_font_lacks_can_be_told_apart(tmp_path, names):
    pictures = []
    for name in names:
        figure, [[panel]] = panels(1, 1, 2)
        panel.set_title(name)
        with warnings.catch_warnings(record=True) as caught:
            save(figure, tmp_path / "figure.png")
        assert not caught
        with Image.open(tmp_path / "figure.png") as image:
            pictures.append(np.array(image))
    assert (pictures[0] != pictures[1]).any()


@pytest.mark.parametrize("misfits", [[50, 1], [9, 0.4]])
def test_logarithmic_axes_have_plain_numbers(tmp_path, misfits):
    figure, [[panel]] = panels(1, 1, 2)
    panel.plot(misfits)
    fit_scale(panel, misfits)
    panel.set_ylim(2, misfits[0])
    save(figure, tmp_path / "figure.png")
    labels = [label.get_text() for label in panel.get_yticklabels(which="both")]
    assert any(labels) and all(re.fullmatch(r"[\d.]*", label) for label in labels)
