"""What `export` writes as SEG-Y and RSF comes back as it went in."""

from unittest import mock

import numpy as np
import pytest
import xarray as xr

import tomo_hpc
from tomo_hpc.api.to_dataset import UNITS
from tomo_hpc.formats.exports import FIELDS
from tomo_hpc.options.inputs import ModelInput
from tomo_hpc.workflow.commands.info import describe_file
from tomo_hpc.workflow.inputs.products import Products
from tomo_hpc.workflow.steps.export import _write

PLAN = {"x": 100.0 * np.arange(5), "y": 50.0 * np.arange(3)}
DEPTH, TIME = {"z": 0.5 * np.arange(8) - 0.5}, {"t": 0.004 * np.arange(8)}
FRAME = {"origin": (5e5, 6e6), "angle": 30.0, "datum": 420.0}


def dataset(axes, **ranges):
    random, shape = np.random.default_rng(0), [len(values) for values in axes.values()]
    fields = {name: (list(axes), random.uniform(*ends, shape)) for name, ends in ranges.items()}
    surface = {"surface": (("x", "y"), np.full(shape[:2], 0.25))} if "z" in axes else {}
    return xr.Dataset(fields, axes | surface, FRAME)


def export(folder, inputs, **files):
    with (
        mock.patch("tomo_hpc.report.sheet.Sheet.figure"),
        mock.patch("tomo_hpc.workflow.run.runner.render", return_value=""),
    ):
        return tomo_hpc.run_step("export", inputs, folder, **files)


def assert_same(found, expected, name):
    assert found[name].units == UNITS[name] and found.datum == 420
    assert found[name].dims == expected[name].dims
    assert found[name].values == pytest.approx(expected[name].values)
    for axis in ("east", "north", *found[name].dims[2:]):
        assert found[axis].values == pytest.approx(expected[axis].values, abs=0.02)


@pytest.mark.parametrize("suffix", ["sgy", "rsf"])
def test_info_names_an_export_that_is_no_input(tmp_path, capsys, suffix):
    model = dataset(PLAN | DEPTH, vp=(2000, 2100), vp_std=(150, 200))
    export(tmp_path, {"model": model}, model=f"vp.{suffix}")
    describe_file(tmp_path / f"vp_std.{suffix}", None, {}, None)
    assert "an export of vp_std, which is no input" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["sgy", "rsf"])
def test_each_field_of_a_model_comes_back_under_its_name(tmp_path, suffix):
    ranges = dict.fromkeys(FIELDS, (0.05, 0.2)) | {"vp": (2000, 2100), "vp_std": (150, 200)}
    model = export(
        tmp_path, {"model": dataset(PLAN | DEPTH, **ranges)}, model=f"vp.{suffix}"
    ).load()
    products = Products({"model": ModelInput(file=tmp_path / "inputs/model.h5")})
    products.supersede("coverage", products.path("model"))  # as a tomography does
    _write("coverage", products, tmp_path / f"rays.{suffix}")
    stems = {name: f"vp_{name}" for name in FIELDS} | {"vp_std": "vp_std", "coverage": "rays"}
    for name, stem in stems.items():
        found = tomo_hpc.load(tmp_path / f"{stem}.{suffix}")
        assert list(found) == [name]
        assert_same(found, model, name)
    [image] = tomo_hpc.plot(found).axes[0].images
    assert np.asarray(image.get_array())[2:] == pytest.approx(model[name].values[:, 1, 2:].T)
    with pytest.raises(tomo_hpc.InputError, match="Leave out `product`"):
        tomo_hpc.load(tmp_path / f"vp.{suffix}", "coverage")


def test_a_field_under_the_headers_of_an_input_model_is_not_taken_for_that(tmp_path):
    axes = PLAN | {"z": 10.0 * np.arange(8)}
    model = dataset(axes, vp=(2000, 2100), vp_std=(150, 200), delta=(0, 0.1), epsilon=(0, 0.1))
    first = export(tmp_path / "a", {"model": model}, model="vp.sgy")
    source = {"file": first.output / "vp.sgy", "delta": first.output / "vp_delta.sgy"}
    export(tmp_path / "b", {"model": source | {"epsilon": 0.1}}, model="vp.sgy")
    assert_same(tomo_hpc.load(tmp_path / "b/vp_delta.sgy"), first.load(), "delta")
    renamed = (tmp_path / "b/vp.sgy").rename(tmp_path / "b/with_delta.sgy")
    assert_same(tomo_hpc.load(renamed), first.load(), "vp")
    with pytest.raises(tomo_hpc.InputError, match="holds vp_std, not a whole model"):
        tomo_hpc.load(tmp_path / "a/vp_std.sgy", "model")


@pytest.mark.parametrize(
    ("product", "axes", "file"),
    [
        ("image", DEPTH, "a.sgy"),
        ("image", TIME, "a.sgy"),
        ("image_gathers", {"azimuth": [0, 90], "offset": [100, 300, 700]} | DEPTH, "a.sgy"),
        ("stacking_velocity", TIME, "a.sgy"),
        ("stacking_velocity", TIME, "a.rsf"),
    ],
)
def test_a_volume_comes_back_as_what_it_is(tmp_path, product, axes, file):
    name = "vnmo" if product == "stacking_velocity" else "amplitude"
    given = dataset(PLAN | axes, **{name: (2000, 2100)})
    run = export(tmp_path, {product: given}, **{product: file})
    found = tomo_hpc.load(tmp_path / file)
    assert found.attrs["product"] == product
    assert_same(found, run.load(product), name)
    assert "z" not in axes or found.surface.values == pytest.approx(0.25)
