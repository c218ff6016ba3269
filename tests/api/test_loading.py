"""Files and runs as Datasets and DataFrames, and the figures of those."""

import tracemalloc

import h5py
import matplotlib
import numpy as np
import pytest

import tomo_hpc
from tests.support import ROOT, end_on, write_segy, write_shots
from tomo_hpc.api import to_dataset

STORED = ROOT / "tests/release/b2ab268/stored"
FOOT = 0.3048


def test_a_segy_model_in_feet_comes_in_metres(tmp_path):
    vp = 5000 + np.add.outer(100.0 * np.arange(4), 50 * np.arange(6))
    headers = {181: 200 * np.arange(4), 185: 0, 21: np.arange(1, 5)}
    path = write_segy(tmp_path / "vp.sgy", vp, headers, unit=2)
    with pytest.raises(tomo_hpc.InputError, match="keywords: units='ft/s'"):
        tomo_hpc.load(path, sample_interval=50)
    model = tomo_hpc.load(path, units="ft/s", sample_interval=50)
    assert model.vp.dims == ("x", "y", "z")
    assert (model.vp.units, model.x.units, model.z.units) == ("m/s", "m", "m")
    assert model.vp.values[:, 0] == pytest.approx(FOOT * vp)
    assert model.x.values == pytest.approx(FOOT * 200 * np.arange(4), abs=1e-3)
    assert model.z.values == pytest.approx(FOOT * 50 * np.arange(6))


def test_a_table_comes_in_seconds_and_says_so(tmp_path):
    path = tmp_path / "picks.txt"
    path.write_text(
        "Easting,Northing,TWT (ms),dtdx (ms/m),dtdy (ms/m),Vrms (km/s)\n5,7,800,0.1,0,2.5"
    )
    picks = tomo_hpc.load(path)
    expected = {"x": 5, "y": 7, "t0": 0.8, "dtdx": 1e-4, "dtdy": 0, "vnmo": 2500}
    assert picks.iloc[0].to_dict() == pytest.approx(expected)
    assert picks.attrs["units"] == dict(zip(expected, ["m", "m", "s", "s/m", "s/m", "m/s"]))


def test_shots_come_with_their_stations(tmp_path):
    source, receiver = end_on(np.arange(500.0, 801, 100), np.arange(100.0, 401, 50))
    traces = np.random.default_rng(0).normal(size=(len(source), 50)).astype("f4")
    write_shots(tmp_path / "shots.sgy", traces, source, receiver)
    halves = [
        write_shots(tmp_path / f"{number}.segy", traces[rows], source[rows], receiver[rows])
        for number, rows in enumerate((slice(14), slice(14, None)))
    ]
    for given in (tmp_path / "shots.sgy", tmp_path / "*.sgy", halves, [tmp_path / "*.segy"]):
        shots = tomo_hpc.load(given)
        assert np.array_equal(shots.amplitude, traces)
        assert shots.gx.values == pytest.approx(receiver[:, 0]) and shots.t[1] == 0.004
    with pytest.raises(tomo_hpc.InputError, match="give the path"):
        tomo_hpc.run_step("condition", {"gathers": shots}, tmp_path / "out")


def test_a_large_image_is_read_only_where_it_is_indexed(tmp_path):
    path, shape = tmp_path / "image.h5", (300, 200, 500)
    with h5py.File(path, "w") as file:
        file.attrs["product"] = "image"
        for name, count in zip("xyz", shape):
            file[name] = 10.0 * np.arange(count)
        file.create_dataset("amplitude", shape, "f4")[7, 3] = np.arange(500)
    tomo_hpc.load(path)  # its imports are not to be counted
    tracemalloc.start()
    image = tomo_hpc.load(path)
    assert image.amplitude.sel(x=70, y=30, z=[40, 20]).values.tolist() == [4, 2]
    assert tracemalloc.get_traced_memory()[1] < image.amplitude.nbytes / 20
    tracemalloc.stop()
    with h5py.File(path, "r+") as file:
        file["more"] = np.ones(1000)
    with pytest.raises(tomo_hpc.InputError, match="has changed since it was loaded"):
        image.amplitude[0].load()


@pytest.mark.parametrize("name", ["gathers_depth.h5", "vti.h5", "stack.sgy", "conditioned.sgy"])
def test_a_field_on_disk_acts_as_one_in_memory(monkeypatch, name):
    whole = tomo_hpc.load(STORED / name)
    monkeypatch.setattr(to_dataset, "LARGEST_IN_MEMORY", 0)
    lazy, field = tomo_hpc.load(STORED / name), next(iter(whole))
    first, *_, last = whole[field].dims
    for key in ({first: [5, 1, 2], last: slice(None, None, -2)}, {first: 3, last: 2}, {first: []}):
        assert lazy[field][key].equals(whole[field][key])
    lazy[field][0] = 1
    assert (lazy[field][0] == 1).all() and lazy[field][1:].equals(whole[field][1:])


@pytest.mark.parametrize(
    ("name", "product", "label"),
    [
        ("rotated.rsf", "model", "grid x (km)"),
        ("velocity.h5", "stacking_velocity", "time (s)"),
        ("rmo_stack.h5", "rmo_stack", "depth (km)"),
        ("gathers_time.h5", "image_gathers", "vertical time (s)"),
        ("conditioned.sgy", "gathers", "trace"),
        ("resolution.h5", "resolution", "%"),
        ("layers.h5", "layers", "V (m/s)"),
        ("horizons.csv", "horizons", "depth (m)"),
        ("checkshots.h5", "checkshots", "time (s)"),
        ("residuals.csv", "residuals", "residual (ms)"),
        ("moveout.csv", "moveout", "depth (m)"),
        ("depths.h5", "depths", "depth (m)"),
        ("rays.h5", "rays", "depth (km)"),
    ],
)
def test_a_product_is_recognised_and_drawn(name, product, label):
    data, look = (
        tomo_hpc.load(STORED / name),
        dict(matplotlib.rcParams.copy().find_all("^(?!back)")),
    )
    assert data.attrs["product"] == product
    panels = tomo_hpc.plot(data).axes
    assert label in [text for panel in panels for text in (panel.get_xlabel(), panel.get_ylabel())]
    assert look.items() <= dict.items(matplotlib.rcParams)


@pytest.mark.parametrize(("field", "panel"), [("vp", 0), ("epsilon", 1), ("coverage", 0)])
def test_a_figure_shows_the_edited_values(field, panel):
    model = tomo_hpc.load(STORED / "vti.h5")
    model[field] = model[field] * 1.5
    [image] = tomo_hpc.plot(model.transpose("z", "y", "x"), field).axes[panel].images
    assert np.asarray(image.get_array()) == pytest.approx(model[field].values[:, 0].T)


def test_a_mistake_names_its_cure(tmp_path):
    model = tomo_hpc.load(STORED / "vti.h5")
    for call, words in [
        (lambda: tomo_hpc.load(tmp_path / "absent.h5"), "no such file"),
        (lambda: tomo_hpc.load(STORED / "vti.h5", "modle"), "Did you mean 'model'"),
        (lambda: tomo_hpc.load(STORED / "vti.sgy", unit="m/s"), "Did you mean 'units'"),
        (lambda: tomo_hpc.load(STORED / "rays.h5", units="m/s"), "Leave out `units`"),
        (lambda: tomo_hpc.load([]), "one or more shot files"),
        (lambda: tomo_hpc.load([STORED / "wells.csv"] * 2), "only shots can be loaded as a list"),
        (lambda: tomo_hpc.plot(model, "epsilom"), "Did you mean 'epsilon'"),
        (lambda: tomo_hpc.plot(model.vp), "not a DataArray"),
        (lambda: tomo_hpc.plot(model, over=model), "rays over model"),
    ]:
        with pytest.raises(tomo_hpc.InputError, match=words):
            call()
