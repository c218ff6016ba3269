import numpy as np
import pytest

from tests.support import CUBE, linear_model
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.reflection import ROUGH, Configuration, Elements, two_point_pairs
from tomo_hpc.rays.status import RayStatus
from tomo_hpc.synthetic.earth import Earth

COUNT = 300
PLACED = np.zeros(COUNT, np.uint8)


def elements_and_offsets():
    random = np.random.default_rng(0)
    position = random.uniform([2500, 2500, 900], [3500, 3500, 2200], (COUNT, 3))
    return Elements.dipping(position, random.uniform(-0.3, 0.3, (COUNT, 2))), random.uniform(
        -900, 900, (COUNT, 2)
    )


@pytest.mark.parametrize("configuration", list(Configuration))
def test_demigration_then_migration_returns_the_point(configuration):
    medium, (elements, offsets) = GridMedium.of(Earth().truth()), elements_and_offsets()
    targets = configuration.value @ two_point_pairs(medium, elements, offsets, PLACED).surface
    events = demigrate(medium, elements, targets, PLACED, configuration)
    assert configuration.value @ events.surface == pytest.approx(targets)
    # Migration may rely on the time and one slope only, so everything else is spoilt.
    events.slopes[:] += 2e-5 * np.array(configuration.value)[:, None]
    events.times[:] += [0.03, -0.03]
    images, pairs = migrate(medium, events, configuration)
    assert (pairs.status == RayStatus.KEPT).all()
    assert np.linalg.norm(images.position - elements.position, axis=1).max() < 0.1


@pytest.mark.parametrize("slack", [0, 5 * ROUGH])
def test_a_flat_reflector_images_on_the_ellipse_of_another_velocity(slack):
    elements, offsets = elements_and_offsets()
    flat = Elements.dipping(elements.position, 0 * offsets)
    events = demigrate(GridMedium.of(linear_model(CUBE, 2500)), flat, offsets, PLACED)
    events.times[:] += [0.002, -0.002]  # so that the legs miss each other along the reflector
    images, _ = migrate(GridMedium.of(linear_model(CUBE, 2200)), events, slack=slack)
    half_squared = (offsets**2).sum(axis=1) / 4
    expected = np.sqrt(0.88**2 * (flat.position[:, 2] ** 2 + half_squared) - half_squared)
    assert np.abs(images.position[:, 2] - expected).max() < 0.05


def test_events_with_no_image_are_dropped():
    flat = Elements.dipping(np.array([[3000.0, 3000, 300], [3000, 3000, 2500]]), np.zeros((2, 2)))
    events = demigrate(
        GridMedium.of(linear_model(CUBE, 3000)), flat, np.array([[2000.0, 0], [500, 0]]), PLACED[:2]
    )
    # Too slow to span the first offset at all, and then too fast for the second to stay inside.
    assert [
        migrate(GridMedium.of(linear_model(CUBE, v)), events)[1].status[k] != RayStatus.KEPT
        for k, v in ((0, 2000), (1, 4500))
    ] == [True, True]
