"""Rays that end on stations off the datum, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import HIGH_CUBE, HIGH_LINE, RELIEFS, gradient_time, layers_of, linear_model
from tomo_hpc.data.grid import Frame
from tomo_hpc.data.levels import Level
from tomo_hpc.rays.column import Column
from tomo_hpc.rays.ending import Ending
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.medium import Rays
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.rays.zero_offset import Arrivals

TOP, GRADIENT, COUNT = 2000, 0.6, 200
KEPT = np.zeros(COUNT, np.uint8)


def medium_of(kind, grid, gradient=GRADIENT):
    if kind == "layers":
        return LayeredMedium(layers_of([(TOP, gradient, 0, 0)] * 2, [500.0], grid))
    return GridMedium.of(linear_model(grid, TOP + gradient * grid.z.start, (0, 0, gradient)))


def exact_time(a, b):
    return gradient_time(a, b, TOP + GRADIENT * a[:, 2], TOP + GRADIENT * b[:, 2], GRADIENT)


def elements_and_offsets(grid):
    random, lateral = np.random.default_rng(0), np.array([1, not grid.is_line])
    plan = random.uniform(2500, 3500, (COUNT, 2)) * lateral
    position = np.column_stack([plan, random.uniform(1200, 2200, COUNT)])
    dips = random.uniform(-0.25, 0.25, (COUNT, 2)) * lateral
    return Elements.dipping(position, dips), random.uniform(-1100, 1100, (COUNT, 2)) * lateral


@pytest.mark.parametrize("relief", RELIEFS)
@pytest.mark.parametrize("grid", [HIGH_LINE, HIGH_CUBE])
@pytest.mark.parametrize("kind", ["grid", "layers"])
def test_pairs_end_at_the_stations_with_the_closed_forms_times(kind, grid, relief):
    (elements, offsets), levels = elements_and_offsets(grid), RELIEFS[relief].levels(grid)
    medium = medium_of(kind, grid)
    pairs = demigrate(medium, elements, offsets, KEPT, levels=levels)
    assert (pairs.status == RayStatus.KEPT).all()
    assert pairs.offset == pytest.approx(offsets)
    for leg, stations in enumerate(RELIEFS[relief].stations(*pairs.surface.transpose(1, 0, 2))):
        assert np.abs(pairs.times[:, leg] - exact_time(elements.position, stations)).max() < 2e-5

    # Map migration may rely on the time and its slope alone.
    pairs.slopes[:] += 2e-5 * np.array([-1, 1])[:, None] * [1, not grid.is_line]
    pairs.times[:] += [0.03, -0.03]
    images, _ = migrate(medium, pairs, levels=levels)
    assert np.linalg.norm(images.position - elements.position, axis=1).max() < 1


@pytest.mark.parametrize("relief", RELIEFS)
def test_zero_offset_reflections_place_a_plane_from_its_mirror_images(relief):
    point, dip = np.array([3000.0, 3000, 1500]), np.array([[0.3, -0.2]])
    normal = Elements.dipping(point[None], dip).normal[0]

    def time(plan):
        source, receiver = RELIEFS[relief].stations(plan, plan)
        mirrored = source - 2 * ((source - point) @ normal)[:, None] * normal
        return np.linalg.norm(receiver - mirrored, axis=1) / TOP / 2

    plan = np.random.default_rng(0).uniform(2500, 4000, (50, 2))
    slope = np.column_stack([time(plan + half) - time(plan - half) for half in np.eye(2) / 2])
    arrivals = Arrivals(plan, slope, time(plan), RELIEFS[relief].levels(HIGH_CUBE))
    found = arrivals.migrated(medium_of("grid", HIGH_CUBE, 0)).elements
    assert np.abs((found.position - point) @ normal).max() < 0.1
    assert np.abs(found.dip - dip).max() < 2e-3


@pytest.mark.parametrize("kind", ["grid", "layers"])
def test_diving_rays_come_up_again_only_if_they_may_turn(kind):
    angles = np.radians(np.linspace(55, 80, 20))
    start = np.tile([500.0, 0, 100], (20, 1))
    slowness = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]) / (TOP + 60)
    rays, medium = Rays(start, slowness, np.full(20, np.inf)), medium_of(kind, HIGH_LINE)
    ending = Ending(RELIEFS["hills"].levels(HIGH_LINE).receiver, lowered=np.full(20, -20.0))
    assert (medium.trace(rays, ending)[1] == RayStatus.TURNED).all()
    ends, statuses = medium.trace(rays, replace(ending, may_turn=True))
    assert (statuses == RayStatus.KEPT).all()
    assert ends.position[:, 2] == pytest.approx(
        RELIEFS["hills"].receiver(ends.position) - 20, abs=0.02
    )
    assert np.abs(ends.time - exact_time(start, ends.position)).max() < 2e-5


def test_a_column_ends_its_rays_at_their_own_level():
    grid = HIGH_LINE.with_steps((1000, 1, 2))
    column = Column.of(
        linear_model(grid, TOP + GRADIENT * grid.z.start, (0, 0, GRADIENT)), np.zeros(2)
    )
    start = np.tile([0.0, 0, 1500], (3, 1))
    rays = Rays(start, np.tile([2e-4, 0, -1], (3, 1)), np.full(3, np.inf))
    ends, statuses = column.trace(rays, Ending(Level.flat(-200), np.array([0, 700.0, 1800])))
    assert list(statuses) == [RayStatus.KEPT, RayStatus.KEPT, RayStatus.LEFT_MODEL]
    assert ends.position[:2, 2] == pytest.approx([-200, 500])
    assert np.abs(ends.time - exact_time(start, ends.position))[:2].max() < 2e-5


def test_the_air_above_the_ground_does_not_slow_a_ray():
    rock, levels = medium_of("grid", HIGH_LINE), RELIEFS["hills"].levels(HIGH_LINE)
    model = linear_model(HIGH_LINE, TOP + GRADIENT * HIGH_LINE.z.start, (0, 0, GRADIENT))
    surface = levels.receiver.on(HIGH_LINE)
    model.vp[HIGH_LINE.z.values < surface[..., None]] = 340
    elements, offsets = elements_and_offsets(HIGH_LINE)
    with_air, without = (
        demigrate(medium, elements, offsets, KEPT, levels=levels).time
        for medium in (GridMedium.of(replace(model, surface=surface)), rock)
    )
    assert np.abs(with_air - without).max() < 2e-5


def test_a_level_is_the_same_surface_in_a_turned_frame_on_another_datum():
    turned = replace(
        HIGH_CUBE.with_steps((200, 200, 50)), frame=Frame((500.0, 1500.0), 20.0, 300.0)
    )
    points = np.random.default_rng(0).uniform(2000, 4000, (100, 2))
    level = RELIEFS["hills"].levels(HIGH_CUBE).receiver.in_frame_of(turned)
    assert level.at(turned.frame.to_local(points)) == pytest.approx(
        RELIEFS["hills"].receiver(points) + 300, abs=0.1
    )
