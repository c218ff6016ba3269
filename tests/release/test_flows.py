"""Flows, commands and Python programs that were written against a release keep working."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import tomo_hpc
from tests.release.reading import (
    arrays_of,
    assert_holds,
    departure,
    exports_of,
    flags_in,
    record_of,
    surface_of,
)
from tests.support import launch

# For each flow's file: an export, a dataset, and how far it may depart from the release's. That
# leaves room for better methods, but not for idle ones: the start's velocities are 5% off.
RESULTS = {
    "flows/time.yaml": [
        ("velocity.h5", "vnmo", 0.02),
        ("stack.h5", "amplitude", 0.3),
        ("dix.h5", "vp", 0.02),
    ],
    "finished/depth/resolved.yaml": [("image.h5", "amplitude", 0.3), ("tomography.h5", "vp", 0.01)],
    "finished/errors/resolved.yaml": [
        ("vti.h5", "vp", 0.01),
        ("vti.h5", "vp_std", 0.7),
        ("depths.h5", "p50", 0.01),
    ],
    "flows/migrations.yaml": [
        ("gathers_time.h5", "amplitude", 0.3),
        ("gathers_shot.h5", "amplitude", 0.3),
    ],
}


def command(*arguments):
    result = launch(None, "-m", "tomo_hpc", *arguments)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def names_in(path):
    """The datasets or columns by which a user's program reads a file."""
    if path.suffix == ".csv":
        return set(path.read_text(encoding="utf-8").splitlines()[0].split(","))
    return set(arrays_of(path)) if path.suffix == ".h5" else set()


@pytest.mark.parametrize("flow", RESULTS)
def test_a_flow_writes_what_it_did(release, flow):
    name = Path(Path(flow).parts[1]).stem
    result = tomo_hpc.run(flow, "out")
    for file in record_of(release)["exports"][name]:
        assert (result.output / file).stat().st_size
        assert names_in(result.output / file) >= names_in(release / "stored" / file), file
    for file, dataset, tolerance in RESULTS[flow]:
        found, stored = (arrays_of(f"{folder}/{file}")[dataset] for folder in ("out", "stored"))
        assert departure(found, stored) < tolerance, (file, dataset)
    summary = json.loads((release / "finished" / name / "summary.json").read_text())
    assert result.summary.keys() >= summary.keys()
    for step, old in zip(result.summary["steps"], summary["steps"], strict=True):
        assert step.keys() >= old.keys() and step["folder"] == old["folder"]


def test_a_python_program_runs(release):
    first = tomo_hpc.run(
        flow="flows/local.yaml",
        output="first",
        overrides={"local-tomography.picks": str(release / "stored" / "local_picks.csv")},
    )
    assert isinstance(first, tomo_hpc.Run)
    assert first.output == release / "first" and first.report.is_file()
    assert first.summary["steps"][0]["seconds"] > 0
    vp, expected = arrays_of(first.model)["vp"], arrays_of("stored/local.h5")["vp"]
    assert departure(vp, expected) < departure(arrays_of("inputs/start.h5")["vp"], expected) / 5

    second = tomo_hpc.run_step(
        step="export", inputs={"model": first.model}, output=Path("second"), model="copy.h5"
    )
    assert_holds(arrays_of(second.output / "copy.h5"), {"vp": vp})
    with pytest.raises(tomo_hpc.InputError, match="absent"):
        tomo_hpc.run_step("export", {"model": "absent.h5"}, "third", model="copy.h5")


def test_every_key_of_an_input_means_what_it_did(release, monkeypatch):
    monkeypatch.chdir("flows")
    with np.load(release / "every_input.npz") as file:
        expected = dict(file)
    found = {}
    for number, inputs in enumerate(yaml.safe_load(Path("every_input.yaml").read_text())):
        output = tomo_hpc.run({"inputs": inputs, "steps": [exports_of(inputs)]}, f"{number}").output
        for product in inputs:
            arrays = arrays_of(output / f"read_{product}.h5")
            found |= {f"{number}/{product}/{name}": values for name, values in arrays.items()}
    assert_holds(found, expected, 1e-6)


def test_every_key_of_a_step_is_accepted(release):
    flags = ["--ranks", 2, "--output", release / "out", "--set", "1.agc=0.1"]
    text = command("check", release / "flows" / "every_option.yaml", *flags)
    assert "2 ranks" in text and "semblance-tomography" in text


def test_no_key_or_choice_has_left_the_schema(release):
    surface = surface_of(json.loads(command("schema")))
    assert set(record_of(release)["surface"]) - set(surface) == set()


def test_no_flag_has_left_a_command(release):
    assert command("--version").startswith("tomo-hpc ")
    for name, flags in record_of(release)["flags"].items():
        assert set(flags) <= set(flags_in(command(name, "--help"))), name
