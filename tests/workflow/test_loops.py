"""`repeat`, and `build`, which writes one."""

import json
from unittest import mock

import jsonschema
import numpy as np
import pytest
import yaml

from tests.support import run_here
from tests.workflow.test_flow import flow_of
from tomo_hpc import cli
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_model
from tomo_hpc.report.sheet import Sheet
from tomo_hpc.report.verdict import of_gathers
from tomo_hpc.workflow.commands.synth import write_synthetic
from tomo_hpc.workflow.commands.templates import flow_schema
from tomo_hpc.workflow.flow.reading import read_flow

LOOP = """\
inputs: {gathers: shots.sgy, model: start.h5}
steps:
  - repeat:
      rounds: 1
      steps:
        - migrate: {depth: 1400, compare: false}
        - pick-rmo
        - rmo-tomography: {iterations: 3}
"""


@pytest.fixture
def folder(tmp_path):
    write_synthetic(tmp_path, "2d", 0, 2500)
    return tmp_path


def loop_of(output):
    steps = json.loads((output / "summary.json").read_text())["steps"]
    return next(step for step in steps if step["step"] == "repeat")


def test_a_loop_flattens_the_gathers_and_goes_on_where_it_was_cut_short(folder, capsys):
    first = loop_of(run_here(folder, LOOP))
    assert first["flatness_by_round"][1] > first["flatness_by_round"][0] + 0.03
    assert first["kept_round"] == 1 and "convergence" in first["doubts"]
    capsys.readouterr()
    output = run_here(folder, LOOP.replace("rounds: 1", "rounds: 9\n      tolerance: 0.03"))
    assert capsys.readouterr().out.count("already done") == 4
    assert (
        len(loop_of(output)["flatness_by_round"]) == 3
        and not (output / "01-repeat/round4").exists()
    )
    assert "convergence" not in loop_of(output)["doubts"]
    assert len(read_flow(output / "resolved.yaml", folder / "again").entries) == 1


def test_a_round_that_spoils_the_gathers_is_left_out(folder):
    text = LOOP.replace("start.h5", "truth.h5").replace("3}", "1, velocity_bounds: [1000, 1900]}")
    output = run_here(folder, text + "  - export: {model: vp.h5, rmo_picks: picks.csv}")
    assert loop_of(output)["kept_round"] == 0
    assert "the earlier model is kept" in (output / "report.html").read_text()
    for name in ("model.h5", "vp.h5"):
        assert np.array_equal(read_model(output / name).vp, read_model(folder / "truth.h5").vp)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- pick-rmo", "- pick-rmo: {spacng: 5}", "line 7: unknown option 'spacng'"),
        ("- pick-rmo", "- uncertainty", "line 7: `uncertainty` cannot be repeated"),
        ("- migrate:", "- migrate-time:", "line 5: .*must begin with `migrate`"),
        ("        - pick-rmo\n", "", "line 7: .*needs rmo_picks"),
        ("rounds: 1", "rounds: 0", "line 4: .*greater than or equal to 1"),
    ],
)
def test_mistakes_in_a_loop_name_their_line(tmp_path, old, new, message):
    (tmp_path / "shots.sgy").touch()
    with pytest.raises(InputError, match=message):
        flow_of(tmp_path, LOOP.replace(old, new))


def test_the_schema_looks_inside_a_loop():
    validator = jsonschema.Draft202012Validator(flow_schema())
    assert validator.is_valid(yaml.safe_load(LOOP))
    assert not validator.is_valid(yaml.safe_load(LOOP.replace("pick-rmo", "pick")))


@pytest.mark.parametrize(
    ("flatness", "signal", "beyond_scan", "doubt"),
    [
        (0.7, 0.8, 0.0, ""),
        (0.3, 0.8, 0.0, "the flatness"),
        (0.3, 0.8, 0.3, "the limit of the scan"),
        (0.09, 0.02, 0.0, "the signal"),
    ],
)
def test_the_verdict_tells_why_gathers_are_not_flat(flatness, signal, beyond_scan, doubt):
    results = {"flatness": flatness, "flatness_limit": signal + 0.05, "signal_share": signal}
    assert of_gathers(results, beyond_scan).doubt == doubt


def test_build_writes_its_flags_into_a_flow_and_spares_an_edited_one(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    command = ["build", "shots.sgy", "--model", "start.h5", "--depth", "1400", "--output", "out"]
    for setting in ("repeat.rounds=1", "rmo-tomography.iterations=2", "uncertainty.draws=4"):
        command += ["--set", setting]
    options = cli._parser().parse_args(command)
    with mock.patch.multiple(Sheet, figure=mock.DEFAULT, slices=mock.DEFAULT):
        options.command(options)
        tasks = read_flow(path := folder / "out/flow.yaml").tasks
        assert (tasks[0].options.depth, tasks[2].options.iterations) == (1400, 2)
        assert read_model(folder / "out/model.h5").depth_std.any()
        assert (folder / "out/image.sgy").exists() and "# Until the gathers" in path.read_text()
        capsys.readouterr()
        options.command(options)
    assert capsys.readouterr().out.count("already done") == 6
    path.write_text(edited := path.read_text().replace("draws: 4", "draws: 5"))
    with pytest.raises(InputError, match="Run it with `tomo-hpc run`"):
        options.command(options)
    assert path.read_text() == edited
