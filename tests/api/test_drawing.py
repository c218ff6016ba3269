"""Figures of what a user has selected from a product, or reordered."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tomo_hpc

X, Y, Z = 100.0 * np.arange(5), 50.0 * np.arange(4), 200.0 * np.arange(3)
CUBE = xr.Dataset(coords={"x": X, "y": Y, "z": Z})
MODEL = CUBE.assign(vp=2000 + 0.1 * CUBE.x + CUBE.y + 2 * CUBE.z)
LAYERS = CUBE.assign_coords(layer=[0, 1, 2]).assign(
    name=("layer", ["H1", "H2", ""]),
    base=("layer", [100, 300, np.inf]),
    velocity=lambda own: 2000 + 500 * own.layer + own.x + 3 * own.y,
)


def pictures(data):
    panels = [panel for panel in tomo_hpc.plot(data).axes if panel.images]
    return {panel.get_title(): np.asarray(panel.images[0].get_array()).T for panel in panels}


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        (dict.fromkeys(("layer", "x", "y"), slice(None, None, -1)), {"H1": 0, "H2": 1}),
        ({"layer": [0, 1]}, {"H1": 0, "H2": 1}),
        ({"layer": [1]}, {"H2": 1}),
        ({"layer": 0}, {"H1": 0}),
        ({"layer": 2}, {"horizon": 2}),
    ],
)
def test_the_chosen_layers_are_drawn_in_their_places(chosen, expected):
    found = {title.split()[-1]: values for title, values in pictures(LAYERS.isel(chosen)).items()}
    assert list(found) == list(expected)
    for name, layer in expected.items():
        assert found[name] == pytest.approx(LAYERS.velocity.values[layer])


@pytest.mark.parametrize(("chosen", "along"), [({"y": 1}, X), ({"x": 1}, Y)])
def test_a_line_through_layers_is_a_curve(chosen, along):
    [curve] = tomo_hpc.plot(LAYERS.isel(chosen)).axes[1].lines
    assert curve.get_xdata() == pytest.approx(along / 1e3)
    assert curve.get_ydata() == pytest.approx(LAYERS.velocity.isel(chosen).values[1])


@pytest.mark.parametrize(
    ("chosen", "place"), [({"x": 300}, "x = 0.30"), ({"z": 400}, "depth 0.40")]
)
def test_a_crossline_and_a_depth_slice_are_drawn(chosen, place):
    part = MODEL.sel(chosen)
    assert pictures(part.transpose())[f"vp, {place} km"] == pytest.approx(part.vp.values)
    image = part.rename(vp="amplitude")
    assert pictures(image)[f"amplitude, {place} km"].shape == part.vp.shape


def test_a_column_is_a_curve_and_one_sample_is_refused():
    [curve] = tomo_hpc.plot(MODEL.sel(x=0, y=50)).axes[0].lines
    assert curve.get_xydata() == pytest.approx(np.column_stack([2050 + 2 * Z, Z / 1e3]))
    with pytest.raises(tomo_hpc.InputError, match="only one sample"):
        tomo_hpc.plot(MODEL.isel(x=0, y=0, z=0))


def test_one_time_of_traces_is_drawn():
    values = np.arange(6.0).reshape(3, 2)
    shots = xr.Dataset({"amplitude": (("trace", "t"), values)}, {"trace": [0, 1, 2], "t": [0, 1]})
    assert pictures(shots.isel(t=1))[""] == pytest.approx(values[:, 1:])


def test_a_table_is_drawn_whatever_its_index():
    rays = pd.DataFrame({"ray": 0, "x": X, "y": 0.0, "z": 2 * X})
    [line] = tomo_hpc.plot(rays.set_index(["x", "y"])).axes[0].lines
    assert line.get_ydata() == pytest.approx(2 * X / 1e3)
    horizons = rays.rename(columns={"ray": "horizon"}).set_index(["x", "y"])
    assert tomo_hpc.plot(horizons).axes[0].get_title() == "horizons"
    with pytest.raises(tomo_hpc.InputError, match="lack the columns z"):
        tomo_hpc.plot(rays.drop(columns="z"))
