"""Layers under hills and under the sea, and the error bars of what lies there."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from scipy import sparse
from scipy.optimize import minimize

from tests.support import (
    CUBE,
    HIGH_CUBE,
    HIGH_LINE,
    RELIEFS,
    layers_of,
    linear_model,
    run_here,
    sea_floor,
)
from tomo_hpc.data.layers import GRADIENT
from tomo_hpc.data.picks import RmoPicks
from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.inversion.posterior.spread import Spread
from tomo_hpc.methods.wells import direct_rays
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import RaySums
from tomo_hpc.rays.status import RayStatus

WATER, ROCK, COUNT = 1480.0, 2100.0, 12
GRID = replace(HIGH_LINE, z=replace(HIGH_LINE.z, step=20.0, count=120))
ROCKS = [(2000, 0.4, 0.06, 0.1), (2900, 0.0, 0.0, 0.0)]
BASES = {"A": 1000.0, "B": 1600.0}
LAYERS = "layers: [{base: A, gradient: 0.4, epsilon: 0.1, invert: [velocity, delta]}, {base: B}]"


def at_sea(layers):
    return replace(layers, seabed=sea_floor(layers.grid.surface_points()), water_velocity=WATER)


def reflections(medium, levels):
    random, lateral = np.random.default_rng(0), np.array([1, not medium.grid.is_line])
    plan = random.uniform(2000, 4000, (COUNT, 2)) * lateral
    dips = random.uniform(-0.15, 0.15, (COUNT, 2)) * lateral
    elements = Elements.dipping(np.column_stack([plan, np.full(COUNT, 1500.0)]), dips)
    offsets = random.uniform(-1000, 1000, (COUNT, 2)) * lateral
    pairs = demigrate(medium, elements, offsets, np.zeros(COUNT, "u1"), levels=levels)
    assert (pairs.status == RayStatus.KEPT).all()
    return elements, pairs


def fermat_time(point, source, lateral):
    def time(plan):
        crossing = np.append(plan * lateral, sea_floor(plan * lateral))
        return np.linalg.norm(point - crossing) / ROCK + np.linalg.norm(source - crossing) / WATER

    return minimize(time, source[:2], method="Nelder-Mead", options={"xatol": 0.1}).fun


@pytest.mark.parametrize("grid", [HIGH_LINE, HIGH_CUBE])
@pytest.mark.parametrize("capture", [20.0, 0.0])
@pytest.mark.parametrize("crops_out", [False, True])
def test_rays_refract_at_the_seabed_as_fermat_says(grid, capture, crops_out):
    rocks, bases = [(3000, 0, 0.1, 0.2)] * crops_out + [(ROCK, 0, 0, 0)], [100.0] * crops_out
    medium = LayeredMedium(at_sea(layers_of(rocks, bases, grid)), capture=capture)
    levels, lateral = RELIEFS["seabed"].levels(grid), np.array([1, not grid.is_line])
    elements, pairs = reflections(medium, levels)
    for point, (source, node), times in zip(elements.position, pairs.stations, pairs.times):
        exact = fermat_time(point, source, lateral), np.linalg.norm(point - node) / ROCK
        assert times == pytest.approx(exact, abs=2e-5)
    pairs.times[:] += [0.02, -0.02]
    images, _ = migrate(medium, pairs, levels=levels)
    assert np.linalg.norm(images.position - elements.position, axis=1).max() < 1


@pytest.mark.parametrize("grid", [HIGH_LINE, HIGH_CUBE])
def test_rows_under_the_sea_match_finite_differences(grid):
    layers = at_sea(layers_of(ROCKS, [lambda x, y: 900 + 0.05 * x], grid))
    medium, random = LayeredMedium(layers), np.random.default_rng(1)
    elements, pairs = reflections(medium, RELIEFS["seabed"].levels(grid))
    values, bases = (random.uniform(0, 3, a.shape) for a in (layers.values, layers.bases))
    values[:, GRADIENT:] *= 1e-3
    changed = LayeredMedium(
        replace(layers, values=layers.values + values, bases=layers.bases + bases)
    )
    ends = elements.position, pairs.stations[:, 0]
    before, after = (direct_rays(each, *ends) for each in (medium, changed))
    sums = RaySums(before, sparse.csr_array(sparse.eye(COUNT)))
    predicted = sparse.vstack(list(medium.jacobian_blocks(sums))) @ np.append(values, bases)
    assert np.abs(after.time - before.time - predicted).max() < 0.03 * np.abs(predicted).max()


@pytest.mark.parametrize("smoothing", [None, (200, 200, 100)])
def test_gridded_layers_have_the_starts_water_and_its_vertical_time(smoothing):
    seabed, z = sea_floor(GRID.surface_points()), GRID.z.values
    start = Model(GRID, np.where(z < seabed[..., None], WATER, 1800).astype("f4"), seabed=seabed)
    model = layers_of([(ROCK, 0, 0.1, 0.1)], [], GRID).under(start).gridded(smoothing)
    wet = z + GRID.z.step / 2 < seabed[..., None]
    assert model.vp[wet] == pytest.approx(WATER) and not model.thomsen[0][wet].any()
    top, bottom = z[0] - GRID.z.step / 2, z[-1] + GRID.z.step / 2
    exact = (seabed - top) / WATER + (bottom - seabed) / ROCK
    assert (GRID.z.step / model.vp).sum(axis=2) == pytest.approx(exact, abs=1e-5)


def test_depth_errors_grow_from_the_ground():
    ground = RELIEFS["hills"].receiver(GRID.surface_points())
    result = replace(linear_model(GRID, 2000), surface=ground)
    spread = Spread(result, ground)
    spread.add(linear_model(GRID, 2100))
    below = np.maximum(GRID.z.values - ground[..., None], 0)
    assert spread.model().depth_std == pytest.approx(below * (1 - 2000 / 2100), abs=0.5)
    assert spread.model().vp_std == pytest.approx(100.0 * (GRID.z.values >= ground[..., None]))


def prepared(folder, relief):
    """Picks of two flat reflectors, a well, and a start with air or water. Returns its floor."""
    levels, truth = (
        RELIEFS[relief].levels(GRID),
        layers_of([*ROCKS, ROCKS[-1]], BASES.values(), GRID),
    )
    floor, start = levels.receiver.on(GRID), linear_model(GRID, 1900, (0, 0, 0.4))
    start.vp[GRID.z.values < floor[..., None]] = WATER if relief == "seabed" else 340
    start = replace(start, **{"seabed" if relief == "seabed" else "surface": floor})
    truth, migration, parts = LayeredMedium(truth.under(start)), GridMedium.of(start), []
    x, offset = (
        a.ravel() for a in np.meshgrid(np.arange(1500.0, 4501, 150), np.arange(100, 1500, 200))
    )
    zero = np.zeros(len(x))
    for name, depth in BASES.items():
        spot, vectors = np.column_stack([x, zero, zero + depth]), np.column_stack([offset, zero])
        for _ in range(4):
            elements = Elements.dipping(spot, 0 * vectors)
            events = demigrate(truth, elements, vectors, zero.astype("u1"), levels=levels)
            images, _ = migrate(migration, events, levels=levels)
            miss = x - images.position[:, 0]
            spot[:, 0] += np.nan_to_num(miss)
        z, dip = images.position[:, 2] + images.dip[:, 0] * miss, images.dip[:, 0]
        picks = RmoPicks(np.full(len(x), name), x, zero, 1.0 * offset, zero + 90, z, dip, zero)
        parts.append(replace(picks, levels=levels)[np.abs(miss) < 5])
    write_picks(folder / "rmo.h5", "rmo_picks", concatenate(parts))
    write_model(folder / "start.h5", start)
    rows = [f"W,{name},3000,0,{depth}" for name, depth in BASES.items()]
    (folder / "wells.csv").write_text("\n".join(["well,horizon,x,y,z", *rows]))
    return floor


def flow(tomography, uncertainty=""):
    return (
        "inputs: {model: start.h5, rmo_picks: rmo.h5, wells: wells.csv}\n"
        f"steps: [rmo-tomography: {{{tomography}}},\n"
        f"        uncertainty: {{draws: 4, lsqr_iterations: 15, {uncertainty}}}]"
    )


def assert_only_the_rock_is_in_doubt(output, floor):
    model, rock = read_model(output / "model.h5"), GRID.z.values >= floor[..., None]
    with h5py.File(output / "02-uncertainty/resolution.h5") as file:
        tests = [
            file[name + end][...] for name in ("checkerboard", "spots") for end in ("", "_found")
        ]
    for values in (model.vp_std, model.depth_std, *tests):
        assert not values[~rock].any() and values[rock].any()
    assert model.depth_std[GRID.z.values > floor[..., None] + GRID.z.step].min() > 0
    step = yaml.safe_load((output / "resolved.yaml").read_text())["steps"][-1]
    for x, _, z in step["uncertainty"]["points"]:
        assert z > floor[GRID.x.nearest(x), 0] + 200


@pytest.mark.parametrize("relief", ["hills", "seabed"])
def test_layers_are_recovered_with_a_well(tmp_path, relief):
    floor = prepared(tmp_path, relief)
    output = run_here(tmp_path, flow(f"{LAYERS}, schedule: [iterations: 6]"))
    step = json.loads((output / "summary.json").read_text())["steps"][0]
    first, last = step["iterations"][0], step["iterations"][-1]
    # The start is 2020 + 0.4 z in the rock, whatever lies above that.
    assert first["table"]["A"]["velocity"] == pytest.approx(2020, abs=1)
    assert last["well_misfit"] < 1
    assert last["table"]["A"]["delta"] == pytest.approx(0.06, abs=0.005)
    for name, (velocity, *_) in zip(BASES, ROCKS):
        assert last["table"][name]["velocity"] == pytest.approx(velocity, rel=0.004)
    if relief == "seabed":
        assert read_model(output / "model.h5").vp[:, 0, GRID.z.values < 200] == pytest.approx(WATER)
    assert_only_the_rock_is_in_doubt(output, floor)


@pytest.mark.parametrize("relief", ["hills", "seabed"])
def test_a_grid_has_no_deviation_in_the_air_or_the_water(tmp_path, relief):
    floor, tomography = prepared(tmp_path, relief), "iterations: 1, invert: [velocity]"
    assert_only_the_rock_is_in_doubt(run_here(tmp_path, flow(tomography)), floor)
    with pytest.raises(InputError, match="in the air or the water"):
        run_here(tmp_path, flow(tomography, f"points: [[3000, 0, {floor[60, 0] - 30:.0f}]]"))


def test_checkshots_in_a_vertical_well_arrive_where_velocity_changes_sideways():
    gradient, points = np.array([0.3, 0.1, 0.5]), np.outer(np.arange(1, 13), [0, 0, 200.0])
    points[:, :2] = 3000
    stations = points * [1, 1, 0]
    rays = direct_rays(GridMedium.of(linear_model(CUBE, 1000, gradient)), points, stations)
    size, product = (
        np.linalg.norm(gradient),
        (1000 + points @ gradient) * (1000 + stations @ gradient),
    )
    wanted = np.arccosh(1 + (size * points[:, 2]) ** 2 / (2 * product)) / size
    assert rays.time == pytest.approx(wanted, abs=1e-5)
