"""Files that a release stored open with the values that it put in them."""

import csv
import json

import numpy as np
import pytest
import segyio

import tomo_hpc
from tests.release.reading import arrays_of, assert_holds, departure
from tests.support import launch

TABLES = {name: name for name in ("stack_picks", "rmo_picks", "horizons")}
TABLES |= {name: name for name in ("wells", "checkshots", "sonic_logs")}
TABLES["wide_picks"] = "stack_picks"
GRIDS = dict.fromkeys(("dix", "tomography", "vti", "rotated", "draw_001"), "model")
GRIDS |= {"stack": "stack", "velocity": "stacking_velocity", "ellipses": "stacking_velocity"}


def exported(product, source, suffix=".h5", output="out"):
    run = tomo_hpc.run_step("export", {product: source}, output, **{product: f"read{suffix}"})
    return run.output / f"read{suffix}"


def traces_of(path, *words):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], file.samples, *(file.attributes(byte)[:] for byte in words)


def map_positions(arrays):
    x, y = np.meshgrid(arrays["x"], arrays["y"], indexing="ij")
    origin, angle = arrays.get("@origin", (0, 0)), np.radians(arrays.get("@angle", 0))
    return complex(*origin) + (x + 1j * y) * np.exp(-1j * angle)


@pytest.mark.parametrize(("name", "product"), (GRIDS | TABLES).items())
def test_hdf5_opens_whole(release, name, product):
    path = f"stored/{name}.h5"
    assert_holds(arrays_of(exported(product, path)), arrays_of(path))


@pytest.mark.parametrize(("name", "product"), TABLES.items())
def test_csv_opens_as_its_hdf5_twin(release, name, product):
    twin = arrays_of(f"stored/{name}.h5")
    columns = {key: values for key, values in twin.items() if "/" not in key}
    assert_holds(arrays_of(exported(product, f"stored/{name}.csv")), columns, 1e-6)


@pytest.mark.parametrize(
    ("file", "fields"),
    [
        ("vti.sgy", ("vp", "delta", "epsilon")),
        ("vti.rsf", ("vp", "delta", "epsilon")),
        ("rotated.sgy", ("vp",)),
        ("rotated.rsf", ("vp",)),
        ("velocity.sgy", ("vnmo",)),
        ("velocity.rsf", ("vnmo",)),
        ("stack.sgy", ("amplitude",)),
    ],
)
def test_segy_and_rsf_open_as_their_hdf5_twins(release, file, fields):
    name, suffix = file.split(".")
    source = {"file": f"stored/{file}"} | {f: f"stored/{name}_{f}.{suffix}" for f in fields[1:]}
    found, twin = arrays_of(exported(GRIDS[name], source)), arrays_of(f"stored/{name}.h5")
    assert_holds(found, {key: twin[key] for key in (*fields, "z" if "z" in twin else "t")}, 1e-6)
    assert np.abs(map_positions(found) - map_positions(twin)).max() < 0.2


@pytest.mark.parametrize(
    "name", ["image", "image_time", "gathers_depth", "gathers_time", "gathers_shot"]
)
def test_migrations_open_whole(release, name):
    # An export to HDF5 would only copy the file.
    stored = arrays_of(f"stored/{name}.h5")
    path = exported(str(stored["@product"]), f"stored/{name}.h5", ".sgy")
    traces, samples, x, scalar, offsets, azimuths = traces_of(path, 181, 71, 37, 233)
    assert traces.any()
    np.testing.assert_array_equal(traces.reshape(stored["amplitude"].shape), stored["amplitude"])
    np.testing.assert_allclose(samples, stored["z"] if "z" in stored else 1e3 * stored["t"])
    x = x * np.abs(scalar).astype(float) ** np.sign(scalar)
    np.testing.assert_allclose(np.unique(x), stored["x"], atol=0.1)
    if "offset" in stored:
        np.testing.assert_allclose(np.unique(offsets), stored["offset"], atol=0.5)
        np.testing.assert_allclose(np.unique(azimuths), np.sort(stored["azimuth"]), atol=0.5)


def test_gathers_keep_their_model_and_give_the_same_picks(release):
    steps = [
        {"pick-rmo": {"spacing": 100, "aperture": 300, "max_angle": 45}},
        {"export": {"rmo_picks": "picks.h5"}},
    ]
    tomo_hpc.run({"inputs": {"image_gathers": "stored/gathers_depth.h5"}, "steps": steps}, "out")
    found, stored = arrays_of("out/picks.h5"), arrays_of("stored/rmo_picks.h5")
    assert_holds(found, {k: v for k, v in stored.items() if k.startswith("migration_model/")})
    assert found["z"].mean() == pytest.approx(stored["z"].mean(), rel=0.05)


@pytest.mark.parametrize(("name", "kind"), [("gathers_time", "time"), ("gathers_shot", "by shot")])
def test_gathers_are_still_known_for_their_kind(release, name, kind):
    inputs = {"image_gathers": f"stored/{name}.h5"}
    with pytest.raises(tomo_hpc.InputError, match=rf"\b{kind}\b"):
        tomo_hpc.run_step("pick-rmo", inputs, "out")


@pytest.mark.parametrize(
    ("name", "shifts"), [("conditioned", True), ("conditioned_statics", False)]
)
def test_conditioned_traces_get_statics_only_once(release, name, shifts):
    stored = f"stored/{name}.sgy"
    steps = [{"condition": {"agc": 0, "band": [1, 60]}}, {"export": {"gathers": "again.sgy"}}]
    tomo_hpc.run({"inputs": {"gathers": stored}, "steps": steps}, "out")
    (found, *headers), (traces, *expected) = (
        traces_of(path, 37, 41, 45, 73, 81) for path in ("out/again.sgy", stored)
    )
    assert all(map(np.array_equal, headers, expected))
    assert 0.3 < departure(found, traces) < 2 if shifts else departure(found, traces) < 0.1


def test_finished_runs_are_compared(release):
    folders = [release / "finished" / name for name in ("stopped_inversion", "stopped_layers")]
    result = launch(None, "-m", "tomo_hpc", "compare", *folders, "--output", release / "out")
    assert result.returncode == 0, result.stdout + result.stderr
    with (release / "out" / "comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    steps = (json.loads((folder / "summary.json").read_text())["steps"] for folder in folders)
    misfits = [
        next(s["iterations"] for s in own if "iterations" in s)[-1]["misfit"] for own in steps
    ]
    assert [float(row["misfit (ms)"]) / 1e3 for row in rows] == pytest.approx(misfits, rel=1e-4)
