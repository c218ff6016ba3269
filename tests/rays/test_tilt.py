"""A tilted axis in every medium, against closed forms and against rotating the whole problem."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import (
    CUBE,
    LINE,
    axis_towards,
    layers_of,
    linear_model,
    points_of,
    tilted_model,
    tilted_time,
    vti_model,
)
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes, compute_tables
from tomo_hpc.lazy import sparse
from tomo_hpc.rays.ending import RETRACING
from tomo_hpc.rays.first_arrivals.tracing import first_arrivals
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Rays
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.sensitivity import RaySums

ROCK = 2500, 0.2, 0.2, 35, 70  # velocity, δ, ε, tilt and its azimuth


def upward_fan(medium, point=(3000, 3000, 2000), time=np.inf):
    unit = Elements.dipping(
        np.zeros((40, 3)), np.random.default_rng(0).uniform(-0.6, 0.6, (40, 2))
    ).normal
    points = np.tile(np.array(point, float), (len(unit), 1))
    return Rays(
        points, unit / medium.rock(points).phase_velocity(unit)[:, None], np.full(len(unit), time)
    )


def media(velocity, delta, epsilon, tilt, azimuth):
    row = (velocity, 0, delta, epsilon, *axis_towards(tilt, azimuth)[:2])
    model = tilted_model(linear_model(CUBE, velocity), delta, epsilon, tilt, azimuth)
    return GridMedium.of(model), LayeredMedium(layers_of([row, row], [lambda x, y: 600 + 0.1 * x]))


@pytest.mark.parametrize("rock", [ROCK, (3000, 0.05, 0.25, 60, 200)], ids=["ellipse", "shale"])
def test_rays_have_the_closed_forms_times(rock):
    for medium in media(*rock):
        starts = upward_fan(medium)
        ends, statuses = medium.trace(starts)
        assert (statuses == 0).mean() > 0.9
        error = ends.time - tilted_time(ends.position - starts.position, *rock)
        assert np.abs(error[statuses == 0]).max() < 1e-5


def test_the_reference_is_the_tilted_ellipse():
    way, axis = np.array([[700.0, -300, 1200]]), axis_towards(*ROCK[3:])
    along = way @ axis
    assert tilted_time(way, *ROCK) == pytest.approx(
        np.sqrt(along**2 + ((way**2).sum() - along**2) / 1.4) / 2500
    )


def test_an_axis_that_hardly_leans_gives_the_vertical_ones_rays():
    model = linear_model(CUBE, 2000, (0.05, 0, 0.5))
    vertical, tilted = (
        GridMedium.of(m)
        for m in (vti_model(model, 0.1, 0.2), tilted_model(model, 0.1, 0.2, 1e-6, 0))
    )
    assert vertical.lean is None and tilted.lean is not None
    found, wanted = (medium.trace(upward_fan(medium))[0] for medium in (tilted, vertical))
    assert np.abs(found.position - wanted.position).max() < 0.01


def test_rotating_the_whole_problem_rotates_its_rays():
    """The axis bends from place to place, so the rays feel its gradient too."""
    turn, centre = Rotation.from_euler("yz", [20, 50], degrees=True), np.array([3000.0, 3000, 1500])

    def medium_of(rotation):
        x, y, z = rotation.inv().apply(points_of(CUBE).reshape(-1, 3) - centre).T
        axis = np.column_stack([0.15 * np.sin(x / 900), 0.1 * np.sin(z / 700), 1 + 0 * z])
        axis = rotation.apply(axis / np.linalg.norm(axis, axis=1, keepdims=True))
        fields = 3000 + 0.3 * z + 0.05 * y, 0.05 + 0 * z, 0.25 + 2e-5 * x, *axis.T[:2]
        vp, *others = (np.float32(field).reshape(CUBE.shape) for field in fields)
        return GridMedium.of(Model(CUBE, vp, thomsen=tuple(others[:2]), lean=tuple(others[2:])))

    plain, turned = medium_of(Rotation.identity()), medium_of(turn)
    starts = upward_fan(plain, centre, 0.4)
    wanted = plain.trace(starts, RETRACING)[0]
    found = turned.trace(replace(starts, slowness=turn.apply(starts.slowness)), RETRACING)[0]
    assert np.abs(turn.apply(wanted.position - centre) + centre - found.position).max() < 0.1
    # A ray stays on its wave only if it is bent by the right force.
    size = np.linalg.norm(found.slowness, axis=1)
    assert turned.rock(found.position).phase_velocity(
        found.slowness / size[:, None]
    ) * size == pytest.approx(1, abs=2e-5)


def test_the_azimuth_of_the_tilt_is_the_maps_whatever_the_grids_frame():
    grid = replace(CUBE, frame=Frame((1e5, 2e5), 30.0))
    medium = GridMedium.of(tilted_model(linear_model(grid, 2500), *ROCK[1:]))
    starts = upward_fan(medium)
    ends = medium.trace(starts)[0]
    way = ends.position - starts.position
    way[:, :2] = way[:, :2] @ grid.frame.rotation
    assert np.abs(ends.time - tilted_time(way, *ROCK)).max() < 1e-5


def test_map_migration_undoes_demigration():
    points = np.array([[2500.0, 3000, 1500], [3300, 2600, 2000]]).repeat(2, 0)
    elements = Elements.dipping(points, np.tile([[0.2, -0.1], [-0.1, 0]], (2, 1)))
    for medium in media(2500, 0.08, 0.22, 30, 120):
        events = demigrate(
            medium, elements, np.tile([[1200.0, 500], [-300, 900]], (2, 1)), np.zeros(4, "u1")
        )
        legs = tilted_time(events.stations - points[:, None], 2500, 0.08, 0.22, 30, 120)
        assert events.time == pytest.approx(legs.sum(axis=1), abs=1e-5)
        found = migrate(medium, events)[0]
        assert (
            np.abs(found.position - points).max() < 0.5
            and np.abs(found.dip - elements.dip).max() < 1e-3
        )


def test_a_layers_rows_are_the_derivatives_with_its_constants():
    row = np.array([2500, 0, 0.06, 0.22, *axis_towards(30, 120)[:2]])
    medium = LayeredMedium(layers_of([row, row], [3000]))
    starts = upward_fan(medium)
    ends = medium.trace(starts)[0]
    sums = RaySums(replace(starts, time=ends.time), sparse.csr_array(np.eye(len(starts))))
    found = next(medium.jacobian_blocks(sums)).toarray()[:, : medium.layers.values.shape[1]]

    def time(delta, epsilon, east, north):
        angles = np.degrees([np.arcsin(np.hypot(east, north)), np.arctan2(east, north)])
        return tilted_time(ends.position - starts.position, 2500, delta, epsilon, *angles)

    wanted = [(time(*row[2:] + step) - time(*row[2:] - step)) / 2e-3 for step in 1e-3 * np.eye(4)]
    assert found[:, -4:] == pytest.approx(np.transpose(wanted), abs=2e-4)


def test_an_axis_that_follows_a_layers_horizons_is_normal_to_them():
    rock = (2500, 0, 0.1, 0.25)
    bases = [
        lambda x, y: 500 + 0.1 * x,
        lambda x, y: 900 + 0.3 * x - 0.1 * y + 2e-5 * (x - 3000) ** 2,
    ]
    layers = layers_of([rock] * 3, bases).along_structure(np.array([False, True, False]))
    fields = layers.gridded().stored_fields()
    assert fields["tilt"][30, 30, [4, 22, 50]] == pytest.approx(
        [0, np.degrees(np.arctan(np.hypot(0.2, 0.05))), 0], abs=0.01
    )
    assert fields["tilt_azimuth"][30, 30, 22] == pytest.approx(
        270 + np.degrees(np.arctan(0.25)), abs=0.01
    )
    medium = LayeredMedium(layers)
    ends = medium.trace(upward_fan(medium, (3000, 3000, 1450), 0.2))[0]
    size = np.linalg.norm(ends.slowness, axis=1)
    assert medium.rock(ends.position).phase_velocity(
        ends.slowness / size[:, None]
    ) * size == pytest.approx(1, abs=1e-6)


def tables_of(model, depth=1600):
    y = model.grid.y if model.grid.is_line else Axis(3000.0, 100.0, 2)
    area, origin = Grid(Axis(3000.0, 100.0, 2), y, Axis.covering(0, depth, 40)), np.zeros((1, 3))
    layout = TableLayout.within(500, area, 2400, origin, origin)
    tables = Traveltimes(layout, np.empty(layout.shape, np.float32))
    for node, table in compute_tables(model, layout):
        tables.slowness[node] = table
    return tables


@pytest.mark.parametrize("grid", [LINE, CUBE], ids=["line", "cube"])
@pytest.mark.parametrize(("rock", "error"), [(ROCK, 1e-4), ((3000, 0.05, 0.25, 45, 250), 6e-4)])
def test_tables_have_the_closed_forms_times(grid, rock, error):
    way = np.random.default_rng(0).uniform([-900, -900, 800], [900, 900, 1500], (200, 3))
    way = np.round(way / [100, 100, 40]) * [
        100,
        100 * (not grid.is_line),
        40,
    ]  # the tables' samples
    stations = 0 * way + [3000, 3000 * (not grid.is_line), 0]
    tables = tables_of(tilted_model(linear_model(grid, rock[0]), *rock[1:]))
    assert np.abs(tables.between(stations, stations + way) - tilted_time(way, *rock)).max() < error


@pytest.mark.parametrize("grid", [LINE, CUBE], ids=["line", "cube"])
def test_tables_and_first_arrivals_agree_with_rays_where_all_varies(grid):
    x, _, z = np.moveaxis(points_of(grid), -1, 0)
    azimuth = 90 if grid.is_line else 40 + x / 60
    model = tilted_model(
        linear_model(grid, 2000, (0.05, 0, 0.5)), z / 2e4, z / 7e3, 10 + z / 50, azimuth
    )
    medium, source = GridMedium.of(model), np.array([3000.0, 3000 * (not grid.is_line), 0])
    starts = upward_fan(medium, source, 0.5)
    slowness = -starts.slowness * [1, not grid.is_line, 1]
    ends = medium.trace(
        replace(starts, slowness=slowness / np.linalg.norm(slowness, axis=1)[:, None] / 2150)
    )[0]
    assert np.abs(tables_of(model).between(starts.position, ends.position) - 0.5).max() < 6e-4
    times = first_arrivals(model, np.stack([starts.position, ends.position], axis=1))[0]
    assert np.abs(times - 0.5).max() < 3e-4


def test_first_arrivals_have_the_closed_forms_times():
    ends = np.random.default_rng(0).uniform([2000, 2000, 0], [4000, 4000, 600], (30, 2, 3))
    times = first_arrivals(tilted_model(linear_model(CUBE, 2500), *ROCK[1:]), ends)[0]
    assert np.abs(times - tilted_time(ends[:, 1] - ends[:, 0], *ROCK)).max() < 1e-4
