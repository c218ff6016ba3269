"""A run that a release stopped goes on from there, to the result that the release would have had."""

import json

import h5py
import numpy as np
import pytest

import tomo_hpc
from tests.release.reading import arrays_of, assert_holds, departure


def history_of(summary):
    return next(step["iterations"] for step in summary["steps"] if "iterations" in step)


@pytest.mark.parametrize("name", ["stopped_inversion", "stopped_layers"])
def test_an_inversion_resumes(release, name):
    folder, unbroken = release / "stopped" / name, release / "finished" / name
    [checkpoint] = folder.glob("*/checkpoint.h5")
    saved = json.loads(arrays_of(checkpoint)["history"].item())
    done = {path: path.stat().st_mtime_ns for path in folder.glob("*-dix/model.h5")}
    assert done or name == "stopped_layers"

    history = history_of(tomo_hpc.run(f"flows/{name}.yaml", folder).summary)

    assert {path: path.stat().st_mtime_ns for path in done} == done
    # An iteration that was done again would not take the same time to the nanosecond.
    assert [entry["seconds"] for entry in history[: len(saved)]] == [e["seconds"] for e in saved]
    expected = history_of(json.loads((unbroken / "summary.json").read_text()))
    assert len(history) > len(saved)
    assert [e["misfit"] for e in history] == pytest.approx(
        [e["misfit"] for e in expected], rel=0.01
    )
    vp = arrays_of(unbroken / "model.h5")["vp"]
    assert_holds(arrays_of(folder / "model.h5"), {"vp": vp}, 1e-4)
    if name == "stopped_layers":
        layers = arrays_of("stored/layers.h5")
        del layers["coefficients"]  # the program's own affair
        assert_holds(arrays_of(folder / "layers.h5"), layers, 1e-4)


def test_a_migration_resumes(release):
    folder = release / "stopped" / "stopped_migration"
    expected = arrays_of("stored/gathers_unbroken.h5")["amplitude"]
    progress = (folder / "01-migrate" / ".migrated_planes").read_bytes()
    done = np.frombuffer(progress[-len(expected) :], np.uint8) == 1
    assert expected[done].any() and expected[~done].any()
    # Planes that were migrated again would lose this change of sign.
    with h5py.File(folder / "01-migrate" / ".image_gathers.h5.partial", "r+") as file:
        for plane in np.flatnonzero(done):
            file["amplitude"][plane] *= -1
    tables = folder / "01-migrate" / "traveltimes.h5"
    written = tables.stat().st_mtime_ns

    tomo_hpc.run("flows/stopped_migration.yaml", folder)

    found = arrays_of(folder / "gathers_unbroken.h5")["amplitude"]
    assert departure(-found[done], expected[done]) < 1e-6
    assert departure(found[~done], expected[~done]) < 1e-3
    assert tables.stat().st_mtime_ns == written
