"""Datasets and DataFrames as the inputs of a run. What they become is read with h5py alone."""

from unittest import mock

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo_hpc
from tests.release.reading import arrays_of, assert_holds
from tests.support import ROOT, on_ranks

STORED = ROOT / "tests/release/b2ab268/stored"
X, Y, Z = 100.0 * np.arange(6), 50.0 * np.arange(4), 50.0 * np.arange(-1, 7)


@pytest.fixture(autouse=True)
def no_figures():
    with (
        mock.patch("tomo_hpc.report.sheet.Sheet.figure"),
        mock.patch("tomo_hpc.workflow.run.runner.render", return_value=""),
    ):
        yield


@pytest.fixture
def hilly(tmp_path):
    """The file of a tilted model under hills, on a rotated grid and a datum."""
    x, y, z = np.meshgrid(X, Y, Z, indexing="ij")
    fields = {"vp": 2000 + 0.1 * x + 0.2 * y + 0.5 * z, "delta": 0.05 + 1e-4 * x}
    fields |= {"epsilon": 0.1 + 1e-4 * z, "tilt": 10 + 0.02 * x, "tilt_azimuth": 200 + 0.1 * y}
    with h5py.File(tmp_path / "hilly.h5", "w") as file:
        file.attrs.update(origin=(5e5, 6e6), angle=30.0, datum=420.0, format_version=2)
        file.update({"x": X, "y": Y, "z": Z, "surface": 0.1 * x[..., 0] - 40, **fields})
    return tmp_path / "hilly.h5"


def exported(folder, product, value, **others):
    inputs = {product: value, **others}
    run = tomo_hpc.run_step("export", inputs, folder / "out", **{product: "copy.h5"})
    return arrays_of(run.output / "copy.h5")


def test_a_model_survives_another_order_and_other_units(tmp_path, hilly):
    model = tomo_hpc.load(hilly)
    assert model.elevation.values == pytest.approx(420 - Z)
    assert model.east[1, 0] == pytest.approx(5e5 + 100 * np.cos(np.radians(30)))
    model = model.transpose("z", "x", "y").isel(z=slice(None, None, -1))
    model["vp"] = (model.vp / 0.3048).assign_attrs(units="feet/sec")
    model["tilt"] = np.radians(model.tilt).assign_attrs(units="rad")
    model = model.assign_coords(x=("x", X / 1e3, {"units": "km"}))
    assert_holds(exported(tmp_path, "model", model), arrays_of(hilly), 1e-5)


def test_a_slice_of_a_model_stays_in_its_place(tmp_path, hilly):
    found = exported(tmp_path, "model", tomo_hpc.load(hilly).sel(x=slice(200, 400), y=100))
    assert found["x"].tolist() == [200, 300, 400] and found["y"].tolist() == [100]
    assert found["vp"][:, 0] == pytest.approx(2020 + 0.1 * X[2:5, None] + 0.5 * Z)
    assert found["surface"][:, 0] == pytest.approx([-20, -10, 0])
    with h5py.File(tmp_path / "out/inputs/model.h5") as file:
        frame = [file.attrs[name] for name in ("angle", "datum", "format_version")]
        assert (*frame, *file.attrs["origin"]) == (30, 420, 2, 5e5, 6e6)


def test_masking_a_whole_model_leaves_its_ground_alone(tmp_path, hilly):
    model = tomo_hpc.load(hilly)[["vp"]]
    found = exported(tmp_path, "model", model.where(model.z > 0, 1500))
    assert found["vp"][0, 0, :3].tolist() == [1500, 1500, 2025]
    assert found["surface"][:, 0] == pytest.approx(0.1 * X - 40)


def test_a_model_of_ones_own_says_which_units_it_is_given(tmp_path, capsys):
    model = xr.Dataset({"vp": ("z", 1500 + Z[1:]), "epsilon": 0.1}, {"x": X, "z": Z[1:]})
    found = exported(tmp_path, "model", model)
    assert found["vp"][3, 0] == pytest.approx(1500 + Z[1:]) and found["epsilon"].shape == (6, 1, 7)
    assert "taking vp as m/s" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.isel(x=[0, 1, 3]), "x must rise in equal steps"),
        (lambda m: m.sel(x=slice(900, 1000)), "no samples along x"),
        (lambda m: m.drop_vars("x"), "coordinate x"),
        (lambda m: m.assign(vp=m.vp / 1e3), r"vp\[0, 0, 0\] is 1.975"),
        (lambda m: m.assign(vp=m.vp.where(m.z < 200)), "is nan"),
        (lambda m: m.assign(vp=m.vp.assign_attrs(units="us/ft")), "vp is in 'us/ft'"),
        (lambda m: m.assign(vp=m.vp.expand_dims(draw=2)), "not along draw"),
        (lambda m: xr.Dataset({"vp": m.vp}), "lost its attrs"),
        (lambda m: m.vp, "Give a whole Dataset"),
        (lambda m: m.to_dataframe(), "Give a Dataset"),
        (lambda m: {"file": m, "units": "ft/s"}, "leave out `units`"),
    ],
)
def test_a_spoilt_model_is_refused(tmp_path, hilly, edit, words):
    with pytest.raises(tomo_hpc.InputError, match=f"inputs.model: .*{words}"):
        exported(tmp_path, "model", edit(tomo_hpc.load(hilly)))


@pytest.mark.parametrize(
    "name",
    [
        "stack",
        "ellipses",
        "image",
        "gathers_shot",
        "wide_picks",
        "rmo_picks",
        "horizons",
        "checkshots",
    ],
)
def test_a_stored_product_comes_back_whole(tmp_path, name):
    data = tomo_hpc.load(STORED / f"{name}.h5")
    turned = data.transpose() if isinstance(data, xr.Dataset) else data.iloc[:, ::-1]
    assert_holds(
        exported(tmp_path, data.attrs["product"], turned), arrays_of(STORED / f"{name}.h5")
    )


def test_picks_keep_their_datum_and_their_levels(tmp_path):
    x = np.arange(0.0, 501, 100)
    own = {
        "horizon": "Å",
        "X": x,
        "y": 0,
        "offset (km)": 0.5,
        "azimuth": 90,
        "z": 800,
        "datum": 300,
    }
    own |= {"s_elevation": 250 + 0.1 * x, "g_elevation": 240 + 0.1 * x}
    exported(tmp_path, "rmo_picks", pd.DataFrame(own))
    picks = tomo_hpc.load(tmp_path / "out", "rmo_picks")
    inputs = {"rmo_picks": picks[picks.x > 0], "model": {"v0": 2000, "datum": 400}}
    tomo_hpc.run_step("export", inputs, tmp_path / "next", rmo_picks="picks.csv")
    found = pd.read_csv(tmp_path / "next/picks.csv")
    assert found[["horizon", "offset", "z", "datum"]].iloc[0].tolist() == ["Å", 500, 900, 400]
    assert found.g_elevation.values == pytest.approx(240 + 0.1 * x[1:], abs=0.1)


def test_markers_from_sea_level_follow_the_datum_of_a_flow(tmp_path):
    (tmp_path / "tops.csv").write_text("well,horizon,md\nA,Top,1030\n")
    tops = tomo_hpc.load(tmp_path / "tops.csv", kelly_bushing=30, position=(200, 0))
    assert tops.tvdss.tolist() == [1000]
    model = {"v0": 2000, "datum": 400, "x": (0, 500), "depth": 2000}
    assert exported(tmp_path, "wells", tops, model=model)["z"].tolist() == [1400]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda p: p.merge(pd.DataFrame({"azimuth": [90.0]})), "lost its attrs"),
        (lambda p: p.assign(datum=np.arange(len(p))), "have the datums 0 and"),
        (lambda p: p.assign(provenance=np.arange(len(p))), "different migrations"),
        (lambda p: p.drop(columns="offset"), "has no column offset"),
        (lambda p: p.assign(depth=1.0), "z and depth name the same column"),
        (lambda p: p[p.z < 0], "has no rows"),
        (lambda p: p.assign(z="deep"), "row 1: z is 'deep'"),
        (lambda p: p.assign(z=p.z.where(p.index != 2)), "row 3: z is nan"),
        (lambda p: p.rename(columns={"z": "z (fathoms)"}), "fathoms, is not known"),
    ],
)
def test_spoilt_picks_are_refused(tmp_path, edit, words):
    with pytest.raises(tomo_hpc.InputError, match=f"inputs.rmo_picks.*{words}"):
        exported(tmp_path, "rmo_picks", edit(tomo_hpc.load(STORED / "rmo_picks.h5")))


@pytest.mark.parametrize("way", ["merge", "to_csv", "export", "export and load"])
def test_picks_that_lose_their_migration_model_are_warned_of(tmp_path, capsys, way):
    picks, path = tomo_hpc.load(STORED / "rmo_picks.h5"), STORED / "rmo_picks.csv"
    if way == "merge":
        picks = picks.drop(columns="provenance").merge(pd.DataFrame({"azimuth": [90.0]}))
    elif way == "to_csv":
        picks.to_csv(path := tmp_path / "picks.csv", index=False)
    lost = picks if way == "merge" else tomo_hpc.load(path) if "load" in way else path
    exported(tmp_path, "rmo_picks", lost, model=STORED / "vti.h5")
    assert "input model, vti.h5, but they may have lost their own" in capsys.readouterr().out
    named = {"file": lost, "migration_model": STORED / "dix.h5"}
    exported(tmp_path, "rmo_picks", named, model=STORED / "vti.h5")
    assert "migrated with" not in capsys.readouterr().out


def test_the_log_names_a_migration_model_that_is_assumed(tmp_path, capsys):
    (path := tmp_path / "rmo.csv").write_text("horizon,x,y,offset,azimuth,z\nA,100,0,500,90,800")
    for picks in (path, tomo_hpc.load(path), tomo_hpc.load(STORED / "rmo_picks.h5")[::2]):
        exported(tmp_path, "rmo_picks", picks, model=STORED / "vti.h5")
        said, is_assumed = capsys.readouterr().out, "provenance" not in getattr(picks, "attrs", ())
        assert ("taken as migrated with the input model, vti.h5" in said) == is_assumed
        assert "Warning" not in said


def test_an_object_resumes_a_run_until_it_is_edited(tmp_path, capsys):
    t, flow = np.arange(0, 2.1, 0.1), tmp_path / "flow.yaml"
    velocity = xr.Dataset({"vnmo": 2500.0}, {"x": X, "t": t})
    flow.write_text("inputs: {stacking_velocity: {file: a.txt, units: ft/s}}\nsteps: [dix]")
    for vnmo, is_done in ((2500, False), (2500, True), (3000, False)):
        with mock.patch("tomo_hpc.report.sheet.Sheet.figure"):
            edited = {"inputs.stacking_velocity": velocity.assign(vnmo=vnmo)}
            run = tomo_hpc.run(flow, overrides=edited)
        assert ("already done" in capsys.readouterr().out) == is_done
        assert run.load().vp.values == pytest.approx(vnmo, rel=1e-3)
    with pytest.raises(tomo_hpc.InputError, match="It has stacking_velocity, model"):
        run.load("image")


def test_ranks_pass_objects_on_together(tmp_path):
    on_ranks(
        2,
        f"""
        import sys, tomo_hpc
        assert tomo_hpc.run and not sys.modules.keys() & set(["pandas", "xarray", "matplotlib"])
        image, picks = (tomo_hpc.load("{STORED}/" + name) for name in ("image.h5", "rmo_picks.h5"))
        image["amplitude"] *= 2
        inputs = dict(image=image, rmo_picks=picks[::2])
        run = tomo_hpc.run_step("export", inputs, "{tmp_path}", image="image.h5")
        assert run.load("image").equals(image) and len(run.load("rmo_picks")) == len(picks[::2])
        """,
    )
