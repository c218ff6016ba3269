import numpy as np
import pytest
import segyio

from tests.support import (
    CUBE,
    HIGH_CUBE,
    HIGH_LINE,
    LINE,
    RELIEFS,
    ROOT,
    difference,
    end_on,
    gradient_time,
    launch,
    linear_model,
    ricker,
    run,
    run_here,
    tau_p,
    vti_model,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.traveltimes import read_traveltimes, write_traveltimes
from tomo_hpc.formats.volumes import read_image_gathers, read_volume
from tomo_hpc.imaging.traveltimes import TableLayout, Traveltimes, compute_tables
from tomo_hpc.processing.best_path import peak_offset

TOP, GRADIENT = 1800, np.array([0.06, 0.0, 0.6])
ORIGIN = np.zeros((1, 3))
TIME = 0.004 * np.arange(450)


def exact_time(a, b):
    return gradient_time(a, b, TOP + a @ GRADIENT, TOP + b @ GRADIENT, np.linalg.norm(GRADIENT))


def on_datum(points):
    return np.column_stack([points, np.zeros(len(points))])


def fermat_times(source, receiver, depth, slope):
    """The least time by way of the plane z = depth + slope · (x − 3000, y − 3000), by Newton."""

    def time(point):
        spot = np.column_stack([point, depth + (point - 3000) @ slope])
        return exact_time(on_datum(source), spot) + exact_time(on_datum(receiver), spot)

    point = (source + receiver) / 2
    for step in [np.array([1.0, 0]), np.array([0, 1.0])] * 6:
        ahead, here, behind = time(point + step), time(point), time(point - step)
        point = point - np.outer(
            np.clip((ahead - behind) / 2 / np.abs(ahead - 2 * here + behind), -200, 200), step
        )
    return time(point)


def tables_for(folder, model, reach=2000):
    y = model.grid.y if model.grid.is_line else Axis(2800.0, 100.0, 5)
    area = Grid(Axis(2800.0, 100.0, 5), y, Axis(0.0, 40.0, 51))
    layout = TableLayout.within(500, area, reach, ORIGIN, ORIGIN)
    write_traveltimes(folder / "t.h5", layout, lambda done: compute_tables(model, layout, done))
    return read_traveltimes(folder / "t.h5")


@pytest.mark.parametrize("grid", [LINE, CUBE])
def test_tables_match_the_closed_form(tmp_path, grid):
    random, lateral = np.random.default_rng(0), np.array([1, not grid.is_line])
    stations = random.uniform(2800, 3200, (500, 2)) * lateral
    z = random.uniform(300, 2000, 500)
    points = np.column_stack(
        [stations + random.uniform(-0.9, 0.9, (500, 2)) * z[:, None] * lateral, z]
    )
    found = tables_for(tmp_path, linear_model(grid, TOP, GRADIENT)).between(
        on_datum(stations), points
    )
    assert np.abs(found - exact_time(on_datum(stations), points)).max() < 5e-4


@pytest.mark.parametrize("relief", RELIEFS)
@pytest.mark.parametrize("grid", [HIGH_LINE, HIGH_CUBE])
def test_tables_from_stations_off_the_datum_match_the_closed_form(grid, relief):
    random, lateral = np.random.default_rng(0), np.array([1, not grid.is_line])
    plan = random.uniform(2800, 3200, (400, 2)) * lateral
    sources, receivers = RELIEFS[relief].stations(plan[:200], plan[200:])
    sources[:, 2] += random.uniform(-5, 5, 200)  # rougher than any surface through the nodes
    y = grid.y if grid.is_line else Axis(2800.0, 100.0, 5)
    area = Grid(Axis(2800.0, 100.0, 5), y, Axis(-200.0, 40.0, 56))
    layout = TableLayout.within(500, area, 2000, sources, receivers)
    slowness = np.empty(layout.shape, np.float32)
    for index, table in compute_tables(
        linear_model(grid, TOP - 300 * GRADIENT[2], GRADIENT), layout
    ):
        slowness[index] = table
    stations = np.concatenate([sources, receivers])
    below = random.uniform(300, 1450, (400, 1))
    points = stations + below * np.column_stack(
        [random.uniform(-0.9, 0.9, (400, 2)) * lateral, np.ones(400)]
    )
    found = Traveltimes(layout, slowness).between(stations, points)
    assert np.abs(found - exact_time(stations, points)).max() < 2e-4


@pytest.mark.parametrize("grid", [LINE, CUBE])
def test_vti_tables_match_the_tau_p_integral(tmp_path, grid):
    tables = tables_for(tmp_path, vti_model(linear_model(grid, TOP, (0, 0, 0.6)), 0.05, 0.2))
    slopes, way = np.linspace(0, 2.4e-4, 20), np.array([1, 0] if grid.is_line else [0.8, 0.6])
    distance, time = tau_p(slopes, TOP + 0.6 * np.arange(0.5, 1600), 0.05, 0.2, 1.0)
    stations = np.tile([3000, 3000 * (not grid.is_line)], (20, 1))
    points = np.column_stack([stations + np.outer(distance, way), np.full(20, 1600)])
    assert np.abs(tables.between(on_datum(stations), points) - time).max() < 5e-4


@pytest.mark.parametrize("grid", [LINE, CUBE])
@pytest.mark.parametrize(("water", "allowed"), [(15.0, 1.5e-3), (45.0, 1.5e-3), (405.0, 3e-4)])
def test_tables_pass_through_water_that_is_thinner_than_their_samples(
    tmp_path, grid, water, allowed
):
    grid = Grid(grid.x, grid.y, Axis(0.0, 20.0, 101))
    wet = np.clip((water - grid.z.values) / grid.z.step + 0.5, 0, 1)
    vp = np.broadcast_to(1 / (wet / 1500 + (1 - wet) / 2400), grid.shape).astype("f4")
    slopes, rocks = np.linspace(0, 0.7 / 2400, 8), np.array([1500.0, 2400])
    distance, time = tau_p(slopes, rocks, 0, 0, [water, 1400 - water])
    stations = np.tile([3000, 3000 * (not grid.is_line), 0], (8, 1))
    points = stations + np.column_stack([distance, np.zeros(8), np.full(8, 1400)])
    assert (
        np.abs(tables_for(tmp_path, Model(grid, vp)).between(stations, points) - time).max()
        < allowed
    )


def test_tables_have_no_holes_under_a_fast_body(tmp_path):
    vp = np.full(LINE.shape, 2000, np.float32)
    vp[55:65, :, 8:16] = 4500
    slowness = tables_for(tmp_path, Model(LINE, vp)).slowness
    assert 1 / 4500 < slowness.min() < slowness.max() < 1.02 / 2000


def test_tables_keep_to_their_budget():
    area = Grid(CUBE.x, CUBE.y, Axis(0.0, 40.0, 76))
    assert 100 < TableLayout.within(300, area, 3000, ORIGIN, ORIGIN).mebibytes <= 300
    coarsest = [
        TableLayout.within(budget, area, 3000, ORIGIN, ORIGIN).mebibytes for budget in (1, 5)
    ]
    assert 5 < coarsest[0] == coarsest[1] < 100


def peak_depths(traces, axis, near):
    window = np.flatnonzero(np.abs(axis.values - near) < 60)
    index = window[traces[:, window].argmax(axis=1)]
    around = (traces[np.arange(len(traces)), index + side] for side in (-1, 0, 1))
    return axis.start + axis.step * (index + peak_offset(*around))


@pytest.mark.parametrize("is_line", [True, False])
def test_flat_and_dipping_planes_image_at_their_depth_with_flat_gathers(tmp_path, is_line):
    planes = [(700, np.zeros(2)), (1200, np.array([0.3, 0 if is_line else -0.2]))]
    if is_line:
        source, receiver = end_on(np.arange(1500.0, 5501, 25), np.arange(100, 1101, 50))
        options = "{offsets: 21}"
    else:
        across = np.arange(2200.0, 3901, 25)
        spread = [h * np.array(way) for h in (200, 600, 1000) for way in ((1, 0), (0, 1))]
        midpoint = np.repeat([(x, y - 150) for x in across for y in across], 6, axis=0)
        offset = np.tile(spread, (len(across) ** 2, 1))
        source, receiver = midpoint - offset / 2, midpoint + offset / 2
        options = "{lines: [3000], sectors: 2, offsets: 3, grid: [100, 8]}"
    traces = sum(
        ricker(TIME - fermat_times(source, receiver, *plane)[:, None], 20) for plane in planes
    )
    write_shots(tmp_path / "s.sgy", traces, source, receiver)
    write_model(tmp_path / "m.h5", linear_model(LINE if is_line else CUBE, TOP, GRADIENT))
    given = "s.sgy" if is_line else "{file: s.sgy, bin_azimuth: 0, bin_size: 25}"
    output = run_here(
        tmp_path, f"inputs: {{gathers: {given}, model: m.h5}}\nsteps: [{{migrate: {options}}}]"
    )
    gathers = read_image_gathers(output / "01-migrate/image_gathers.h5")
    image, z = read_volume(output / "01-migrate/image.h5", "image"), gathers.grid.z
    for x in (2900, 3100):
        at = slice(i := int(gathers.grid.x.nearest(np.array(x))), i + 1), slice(1)
        traces = np.vstack([gathers.read(*at).reshape(-1, z.count), image.read(*at)[0]])
        for depth, slope in planes:
            true = depth + (x - 3000) * slope[0]
            assert np.abs(peak_depths(traces, z, true) - true).max() < z.step / 2


@pytest.mark.long
def test_the_whole_chain_is_the_same_on_any_number_of_ranks_and_exports(tmp_path):
    made = launch(
        2, "-m", "tomo_hpc", "synth", "2d", "--snr", -5, "--width", 4000, "--output", tmp_path
    )
    assert made.returncode == 0, made.stderr
    text = (ROOT / "configs/shots_to_image.yaml").read_text().replace("../runs/synth_2d/", "")
    (tmp_path / "flow.yaml").write_text(
        text.replace("export: {", "export: {image_gathers: cig.sgy, gathers: g.sgy, ")
    )
    run(tmp_path / "flow.yaml", tmp_path / "3", 3, figures=False)
    alone = run_here(tmp_path, (tmp_path / "flow.yaml").read_text())
    assert difference(alone, tmp_path / "3") < 1e-4
    gathers = read_image_gathers(alone / "07-migrate/image_gathers.h5")
    with segyio.open(tmp_path / "3/cig.sgy", ignore_geometry=True) as file:
        expected = gathers.read(slice(None), slice(None)).reshape(-1, gathers.grid.z.count)
        assert np.abs(file.trace.raw[:] - expected).max() < 1e-3 * np.abs(expected).max()
        assert file.header[3][37] == round(gathers.offsets[3])
