"""The manual's examples are run, and its quotations are checked.

`make docs` runs the gallery, and checks the links.
"""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from tests.support import (
    ENVIRONMENT,
    LINE,
    ROOT,
    invert_grid,
    launch,
    linear_model,
    plane_picks,
    plane_rmo,
    run_here,
)
from tomo_hpc.data.levels import Level, Levels
from tomo_hpc.data.picks import Horizons
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.options.tomography import InversionOptions
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.workflow.commands.synth import write_synthetic

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL, GALLERY = ROOT / "docs/tutorial.md", ROOT / "docs/gallery.md"


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


def write_inputs(folder, example):
    """Small files with the names that the examples use."""
    if "shots.sgy" in example:
        write_synthetic(folder, "2d", None, 1800)
        shutil.copy(folder / "truth.h5", folder / "start.h5")
        points = np.column_stack([np.arange(300.0, 1501, 100), np.zeros(13)])
        points = Earth(True).reflectors[1].elements(points).position
        write_csv(folder / "horizons.csv", [Horizons(np.full(13, "H1"), *points.T).columns()])
        (folder / "my_picks.csv").write_text(
            "horizon,x,y,parameter,residual\nH1,600,0,epsilon,0.01\n"
        )
        return
    x, depths = np.arange(2000, 4001, 200), [600, 1200]
    write_csv(folder / "picks.csv", [plane_picks(x, [0], 2400, depths).columns()])
    write_csv(
        folder / "rmo.csv", [plane_rmo(x, [0], 2400, 2300, depths, [100, 400, 700]).columns()]
    )
    (folder / "markers.csv").write_text("well,horizon,x,y,z\nA,H1200,3000,0,1200\n")
    for name in ("start.h5", "regional.h5"):
        write_model(folder / name, linear_model(LINE, 2300))


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(text, id=page.stem)
        for page in PAGES
        for text in blocks(page, "yaml")
        if page not in (TUTORIAL, GALLERY) and "steps:" in text
    ],
)
def test_a_flow_of_the_manual_runs(tmp_path, example):
    write_inputs(tmp_path, example)
    assert np.isfinite(read_model(run_here(tmp_path, example) / "model.h5").vp).all()


@pytest.mark.system
def test_the_tutorial_finds_its_earth(tmp_path):
    [flow] = blocks(TUTORIAL, "yaml")
    (tmp_path / "line.yaml").write_text(flow)
    environment = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"}
    environment["PYTHONPATH"] = str(ROOT)  # the installed command may belong to another checkout
    script = ["bash", "-ec", "".join(blocks(TUTORIAL, "sh"))]
    result = subprocess.run(script, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.count("already done") == 6
    earth = Earth(is_line=True)
    assert earth.error(read_model(tmp_path / "run/model.h5").on(earth.grid)) < 0.02


def test_the_python_script_finds_its_earth(tmp_path, monkeypatch):
    page, names = ROOT / "docs/python.md", {}
    monkeypatch.chdir(tmp_path)
    [command] = blocks(page, "sh")
    assert command == "tomo-hpc synth 2d --width 1500 --output line\n"
    write_synthetic(Path("line"), "2d", None, 1500)
    # Each step's own figures would take half the time, and other tests draw them.
    with mock.patch.multiple(Sheet, figure=mock.DEFAULT, slices=mock.DEFAULT):
        exec("".join(blocks(page, "python")), names)
    middle = {"x": slice(500, 1000), "z": slice(100, 800)}
    truth = names["start"].vp.sel(middle) / 1.05
    assert abs(names["model"].vp.sel(middle) / truth - 1).mean() < 0.015
    assert len(names["second"].load("rmo_picks")) == len(names["near"]) < len(names["picks"])
    assert names["first"].load("realisations").sizes["realisation"] == 4
    assert names["times"] == pytest.approx(names["rays"].groupby("ray").time.max(), rel=1e-3)
    assert (tmp_path / "rays.png").stat().st_size > 10_000


def test_the_example_of_a_new_method_fits_its_data():
    names = {}
    exec(*blocks(ROOT / "docs/architecture.md", "python"), names)
    x, z = (a.ravel() for a in np.meshgrid(np.arange(1000.0, 5001, 200), [500.0, 1000, 1500]))
    levels = Levels.both(Level.flat(100.0))
    method = names["VerticalTimes"](np.column_stack([x, 0 * x, z]), (z - 100) / 2400, levels)
    result = invert_grid(method, linear_model(LINE, 2200), InversionOptions())
    assert result.model.vp[30:90, 0, 5:25] == pytest.approx(2400, rel=0.01)


@pytest.mark.parametrize("stem", ["architecture", "papers"])
def test_a_page_names_files_and_definitions_that_exist(stem):
    page = (ROOT / f"docs/{stem}.md").read_text()
    places = re.findall(r"`([\w/]+\.(?:py|md))`(?:: ((?:`\w+`(?:, )?)+))?", page)
    assert places
    for name, listed in places:
        [path] = [path for path in (ROOT / name, ROOT / "tomo_hpc" / name) if path.exists()]
        for word in re.findall(r"\w+", listed):
            assert re.search(rf"(?m)(def|class) {word}\b|^{word}\b", path.read_text()), (name, word)
    # A test that is named without its file would escape the check above.
    checked = {word for _, listed in places for word in re.findall(r"\w+", listed)}
    assert set(re.findall(r"`(test_\w+)`", page)) <= checked


def test_troubleshooting_quotes_the_program():
    texts = [
        node.value
        for path in ROOT.glob("tomo_hpc/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    ]
    quotations = re.findall(r"### `(.*)`", (ROOT / "docs/troubleshooting.md").read_text())
    assert quotations
    assert [words for words in quotations if not any(words in text for text in texts)] == []


def test_every_picture_is_small_and_shown():
    pictures, text = list(ROOT.glob("docs/pictures/*")), "".join(p.read_text() for p in PAGES)
    assert pictures
    assert [
        p.name for p in pictures if p.stat().st_size > 60_000 or f"/{p.name})" not in text
    ] == []


def test_the_options_page_is_current():
    printed = launch(None, "scripts/options_reference.py").stdout
    assert printed == (ROOT / "docs/options.md").read_text(), "run `make docs`"
