"""Tilted earths as a user meets them: in files, under a migration and in tomographies."""

import json

import h5py
import numpy as np
import pytest
from scipy.optimize import minimize

from tests.support import (
    CUBE,
    LINE,
    axis_towards,
    end_on,
    linear_model,
    points_of,
    ricker,
    run_here,
    tilted_model,
    tilted_time,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.model_files import read_any_model
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.volumes import read_volume
from tomo_hpc.options.inputs import ModelInput
from tomo_hpc.processing.local_events import analytic

SMALL = Grid(Axis(0.0, 100.0, 6), Axis(0.0, 100.0, 5), Axis(0.0, 20.0, 8))


@pytest.mark.parametrize("suffix", ["h5", "sgy", "rsf"])
def test_a_tilt_goes_out_and_in(tmp_path, suffix):
    x, _, z = np.moveaxis(points_of(SMALL), -1, 0)
    write_model(
        tmp_path / "a.h5", tilted_model(linear_model(SMALL, 2500), 0.1, 0.2, 5 + z / 5, 300 + x / 5)
    )
    output = run_here(
        tmp_path, f"inputs: {{model: a.h5}}\nsteps: [export: {{model: [vp.{suffix}, vp.vtk]}}]"
    )
    assert b"tilt_azimuth" in output.rename(tmp_path / "first").joinpath("vp.vtk").read_bytes()
    names = ("delta", "epsilon", "tilt", "tilt_azimuth") * (suffix != "h5")
    given = ", ".join([f"file: first/vp.{suffix}", *(f"{n}: first/vp_{n}.{suffix}" for n in names)])
    output = run_here(tmp_path, f"inputs: {{model: {{{given}}}}}\nsteps: [export: {{model: b.h5}}]")
    with h5py.File(output / "b.h5") as file:
        assert file["tilt"][...] == pytest.approx(5 + z / 5, abs=1e-3)
        assert np.abs((file["tilt_azimuth"][...] - 300 - x / 5 + 180) % 360 - 180).max() < 1e-2
        assert file.attrs["format_version"] == 2


def test_a_signed_tilt_keeps_its_sign_under_an_azimuth_from_the_flow(tmp_path):
    write_model(tmp_path / "a.h5", linear_model(SMALL, 2500))
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["tilt"] = tilt = points_of(SMALL)[..., 0] / 12.5 - 20
    model = read_any_model(ModelInput(file=tmp_path / "a.h5", epsilon=0.1, tilt_azimuth=90))
    assert model.lean[0] == pytest.approx(np.sin(np.radians(tilt)), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "step", "message"),
    [
        ("tilt: 20", "migrate", "Give `tilt_azimuth` too"),
        ("tilt: 20, tilt_azimuth: 45", "migrate", "must lean along it.* 90 or 270"),
        ("tilt: 20, tilt_azimuth: 90", "migrate-time", "which `migrate-time` cannot honour"),
    ],
)
def test_half_a_tilt_and_a_step_that_cannot_honour_one_are_refused(tmp_path, model, step, message):
    write_shots(
        tmp_path / "shots.sgy", np.ones((4, 50)), *end_on(np.array([500.0, 550]), [100, 200])
    )
    with pytest.raises(InputError, match=message):
        run_here(
            tmp_path,
            f"inputs: {{gathers: shots.sgy, model: {{v0: 2000, {model}}}}}\nsteps: [{step}]",
        )


def test_an_edge_under_a_tilted_layer_is_imaged_in_its_place(tmp_path):
    """The reflector is a row of diffractors that ends at x = 3000, under 900 m of dipping shale."""
    shale, floor = (2400, 0.1, 0.25, 40, 90), np.arange(0.0, 6000, 10)
    source, receiver = end_on(np.arange(1600.0, 4900, 50), np.arange(50.0, 801, 50))
    stations, scatterers, time = (
        np.arange(800.0, 4900, 50),
        np.arange(2000.0, 3000, 10) + 5,
        0.004 * np.arange(420),
    )
    above = tilted_time(
        np.column_stack([np.arange(-5000, 5300, 10.0), *np.tile([[0], [900]], 1030)]), *shale
    )
    down = above[np.rint((floor - stations[:, None] + 5000) / 10).astype(int)]
    legs = (down[..., None] + np.hypot(floor[:, None] - scatterers, 300) / 2800).min(axis=1)
    arrivals = (
        legs[np.searchsorted(stations, source[:, 0])]
        + legs[np.searchsorted(stations, receiver[:, 0])]
    )
    spikes = np.array(
        [np.bincount(np.rint(own / 0.001).astype(int), minlength=2600) for own in arrivals]
    )
    write_shots(
        tmp_path / "shots.sgy",
        spikes @ ricker(time - 0.001 * np.arange(2600)[:, None]),
        source,
        receiver,
    )
    grid = Grid(LINE.x, LINE.y, Axis(0.0, 10.0, 151))
    share = np.clip((905 - points_of(grid)[..., 2]) / 10, 0, 1)
    model = linear_model(grid, 2800)
    model.vp[...] -= 400 * share

    def edge(tilt):
        write_model(tmp_path / "model.h5", tilted_model(model, 0.1 * share, 0.25 * share, tilt, 90))
        flow = "inputs: {gathers: shots.sgy, model: model.h5}\nsteps: [migrate: {depth: 1400}]"
        image = read_volume(run_here(tmp_path, flow) / "01-migrate/image.h5", "image")
        envelope = np.abs(analytic(image.read(slice(None), slice(None))[:, 0]))
        x, strength = image.grid.x.values, envelope[:, image.grid.z.values > 1000].max(axis=1)
        return (
            x[np.flatnonzero(strength > np.median(strength[(x > 2300) & (x < 2700)]) / 2)[-1]]
            + 12.5
        )

    assert abs(edge(40) - 3000) <= 25 and abs(edge(0) - 3000) > 100


def stack_picks(folder, rock, dip, places):
    """Of two parallel planes in one tilted rock, from Fermat's principle, along three azimuths."""
    rows = []
    for name, depth in (("A", 900), ("B", 1600)):

        def time(midpoint, half, depth=depth):
            def both(point):
                spot = np.array([*point, depth + (point - 3000) @ dip])
                return tilted_time(
                    spot - np.pad([midpoint - half, midpoint + half], [(0, 0), (0, 1)]), *rock
                ).sum()

            return minimize(
                both, midpoint, method="Nelder-Mead", options={"xatol": 0.5, "fatol": 1e-7}
            ).fun

        here = np.array([3000.0, 3000.0])
        t0, *beside = (time(here + 500 * way, 0 * here) for way in np.eye(3)[:, 1:])
        slope = (np.array(beside) - t0) / 500
        for azimuth in (0, 60, 120):
            offsets = depth * np.arange(1, 9) / 8
            times = np.array([time(here, h / 2 * axis_towards(90, azimuth)[:2]) for h in offsets])
            vnmo = np.sqrt(offsets @ offsets**3 / (offsets**2 @ (times**2 - t0**2)))
            # The problem is the same at every place, but for its scale.
            for place in places:
                own = t0 + slope @ (place - here)
                rows.append((name, *place, own, *slope, vnmo, depth * own / t0, azimuth))
    names = "horizon", "x", "y", "t0", "dtdx", "dtdy", "vnmo", "max_offset", "azimuth"
    write_csv(folder / "picks.csv", [dict(zip(names, map(np.array, zip(*rows))))])


@pytest.fixture(scope="module")
def dipping_shale(tmp_path_factory):
    """Its beds deepen by 15 degrees to the east, so its axis leans to the west."""
    folder, lines = tmp_path_factory.mktemp("shale"), np.arange(1800.0, 4300, 400)
    places = np.stack(np.meshgrid(lines, lines), axis=-1).reshape(-1, 2)
    stack_picks(folder, (2500, 0.1, 0.2, 15, 270), np.array([np.tan(np.radians(15)), 0]), places)
    write_model(folder / "start.h5", linear_model(CUBE, 2350))
    model = f"{{file: {folder}/start.h5, delta: 0.1, epsilon: 0.2}}"
    return f"inputs: {{stack_picks: {folder}/picks.csv, model: {model}}}\n"


def test_layers_that_follow_their_horizons_find_the_velocity_along_the_axis(
    tmp_path, dipping_shale
):
    layers = "[{base: A, tilt: structure}, {base: B, tilt: structure}]"
    output = run_here(
        tmp_path,
        f"{dipping_shale}steps: [stack-tomography: {{layers: {layers}, schedule: [{{}}]}}]",
    )
    fields = read_model(output / "model.h5").stored_fields()
    for name, wanted, error in (("vp", 2500, 5), ("tilt", 15, 1), ("tilt_azimuth", 270, 2)):
        assert fields[name][28, 30, [8, 24]] == pytest.approx(wanted, abs=error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("layers: [{base: A, invert: [tilt]}]", "`tilt` alone cannot be inverted"),
        ("layers: [{base: A}], flood: {velocity: 3000, tilt: 9}", "needs its `tilt_azimuth`"),
    ],
)
def test_no_azimuth_is_taken_for_north(tmp_path, dipping_shale, options, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, f"{dipping_shale}steps: [stack-tomography: {{{options}}}]")


def test_a_grid_follows_the_dips_of_its_picks_and_has_error_bars_for_all(tmp_path, dipping_shale):
    step = (
        "stack-tomography: {tilt: pick-dips, iterations: 3, scales: [[4000, 2000]], damping: 0.01}"
    )
    bars = "uncertainty: {draws: 6, vary: [delta, epsilon], lsqr_iterations: 10, noise: 0.002}"
    output = run_here(tmp_path, f"{dipping_shale}steps: [{step}, {step}, {bars}]")
    model = read_model(output / "model.h5")
    for name, wanted, error in (("vp", 2500, 15), ("tilt", 15, 1), ("tilt_azimuth", 270, 2)):
        assert model.stored_fields()[name][28, 30, 24] == pytest.approx(wanted, abs=error)
    draws = [read_model(path) for path in sorted(output.glob("03-*/realisation_*.h5"))]
    for number, deviation in enumerate((model.delta_std, model.epsilon_std)):
        squares = [(draw.thomsen[number] - model.thomsen[number]) ** 2 for draw in draws]
        assert deviation.max() > 0.005 and deviation == pytest.approx(
            np.sqrt(np.mean(squares, 0)), abs=1e-5
        )
    # A dipping reflector moves along its normal ray as it moves down.
    depths = hdf5.whole_table(output / "03-uncertainty/depths.h5", "depths")
    ratio = np.median(depths["lateral_std"] / (depths["p90"] - depths["p50"]) * 1.28)
    assert 0.15 < ratio < 3
    assert json.loads((output / "summary.json").read_text())["steps"][2]["median_lateral_std"] > 0
