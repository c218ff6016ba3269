import json

import numpy as np
import pytest

from tests.support import (
    CUBE,
    LINE,
    end_on,
    gradient_time,
    linear_model,
    plane_times,
    points_of,
    ricker,
    run,
    run_here,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.levels import ON_DATUM
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.volumes import read_image_gathers
from tomo_hpc.inversion.grid.parameters import GridParameters
from tomo_hpc.inversion.linear.matrix import Matrix
from tomo_hpc.methods.semblance import Scanner
from tomo_hpc.methods.semblance.inner_loop import time_weights, total_semblance
from tomo_hpc.methods.semblance.moveout import curve, remigrated, specular
from tomo_hpc.methods.semblance.operator import curve_rows
from tomo_hpc.methods.semblance.space import SemblanceSpace, Traces
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.map_migration import demigrate, migrate
from tomo_hpc.rays.reflection import Configuration, Elements, depth_below

TRUE = 2500
TIME = 0.004 * np.arange(380)
PLANES = [(700, 0.0), (1200, 0.3)]  # depths below x = 3000, and slopes
VECTORS = np.outer(np.arange(100.0, 1500, 250), [0.8, 0.6])


def imaged_depths(model, true, z, dip, by_shot):
    """Where the traces that reflect at a point under the middle image it, by map migration."""
    count, configuration = len(VECTORS), Configuration((1.0, 0.0) if by_shot else (-1.0, 1.0))
    points = Elements.dipping(np.tile([3000, 3000, z], (count, 1)), np.tile(dip, (count, 1)))
    targets = VECTORS / 2 + 3000 if by_shot else VECTORS
    events = demigrate(GridMedium.of(true), points, targets, np.zeros(count, "u1"), configuration)
    return z + depth_below(migrate(GridMedium.of(model), events, configuration)[0], points)


@pytest.mark.parametrize("by_shot", [False, True])
@pytest.mark.parametrize("dip", [(0.0, 0.0), (0.35, 0.0), (-0.2, 0.3)])
def test_the_moveout_formula_matches_migrated_depths(dip, by_shot):
    traces = [specular(1500.0, np.array(dip), v / (1 + by_shot), by_shot) for v in VECTORS]
    assert [remigrated(1500.0, 1, trace) for trace in traces] == pytest.approx([1500] * 6)
    found = imaged_depths(
        linear_model(CUBE, 0.96 * TRUE), linear_model(CUBE, TRUE), 1500, dip, by_shot
    )
    assert [remigrated(1500.0, 0.96, trace) for trace in traces] == pytest.approx(found, abs=1)


@pytest.mark.parametrize("by_shot", [False, True])
def test_the_operator_passes_adjoint_and_finite_difference_tests(by_shot):
    model, dip = linear_model(CUBE, 2000, (0.03, 0, 0.4)), np.array([0.2, -0.1])
    traces = Traces(Frame(), VECTORS / (1 + by_shot), by_shot, ON_DATUM)
    point = np.array([[3000.0, 3000, 1500]]), dip[None], np.ones(1)
    space = SemblanceSpace(*point, np.zeros((1, 5, 3)), np.ones((1, 6)), 1, 1, traces)
    medium, parameters = GridMedium.of(model), GridParameters(CUBE, (1, 9999))
    x, _, z = np.moveaxis(points_of(CUBE) / 3000, -1, 0)
    change, data = 0.002 * (1 + 2 * z + x**2), np.array([1.0, -0.01])
    with Matrix(parameters.rows(medium, curve_rows(medium, space)[0]), CUBE.size) as matrix:
        ratio, shift = product = matrix.apply(change.ravel())
        assert product @ data == pytest.approx(change.ravel() @ matrix.adjoint(data), rel=1e-12)
    # What the changed model would image flat lies on a curve in the gathers of the first one.
    found = imaged_depths(
        model, Model(CUBE, (model.vp * np.exp(change)).astype("f4")), 1500, dip, by_shot
    )
    curves = [
        curve(1500 + shift, np.exp(ratio), dip, specular(1500, dip, v, by_shot))
        for v in traces.vectors
    ]
    assert np.abs(np.diff(curves) - np.diff(found)).sum() < 0.12 * np.ptp(found)
    assert np.ptp(curves) == pytest.approx(np.ptp(found), rel=0.06)


@pytest.mark.parametrize("by_shot", [False, True])
@pytest.mark.parametrize("change", [-0.15, 0.15])
def test_the_operator_of_no_moveout_holds_up_to_the_largest_change(change, by_shot):
    """Scaling a velocity by γ gives the curve of γ, with no need to linearise there again."""
    traces = Traces(Frame(), VECTORS / (1 + by_shot), by_shot, ON_DATUM)
    points = np.tile([3000.0, 3000, 1500], (2, 1)), np.array([[0, 0], [0.2, -0.1]]), np.ones(2)
    space = SemblanceSpace(*points, np.zeros((2, 5, 3)), np.ones((2, 6)), 1, 1, traces)
    medium = GridMedium.of(linear_model(CUBE, TRUE))
    rows = GridParameters(CUBE, (1, 9999)).rows(medium, curve_rows(medium, space)[0])
    curves = np.concatenate([block @ np.full(CUBE.size, change) for block in rows]).reshape(-1, 2)
    assert curves[:, 0] == pytest.approx(change, abs=0.0025)  # half a step of the scan
    assert curves[:, 1] == pytest.approx(0, abs=1)


def test_the_stored_semblance_gives_the_slopes_of_a_known_peak():
    z0, ratio = np.meshgrid(8.0 * np.arange(-2, 3), 0.005 * np.arange(-20, 21), indexing="ij")
    stored = 1 - 30 * (ratio - 0.04) ** 2 - 1e-3 * (z0 + 5) ** 2
    point, traces = np.zeros((1, 3)), Traces(Frame(), VECTORS, False, ON_DATUM)
    space = SemblanceSpace(point, point[:, :2], np.ones(1), stored[None], point, 8, 0.005, traces)
    assert space.at(np.array([[0.012, 3.0]]))[0, 1:] == pytest.approx([60 * 0.028, -2e-3 * 8])


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    folder = tmp_path_factory.mktemp("line")
    ends = end_on(np.arange(2000.0, 5201, 50), np.arange(100, 1301, 50))
    times = [plane_times(*ends, TRUE, np.array([3000, 0, z]), [s, 0, -1]) for z, s in PLANES]
    write_shots(folder / "shots.sgy", sum(ricker(TIME - t[:, None], 20) for t in times), *ends)
    write_model(folder / "start.h5", linear_model(LINE, TRUE / 1.06))
    return folder


def scanned(line, folder, model, kind="offset"):
    write_model(folder / "model.h5", model)
    flow = f"inputs: {{gathers: {line}/shots.sgy, model: model.h5}}\n"
    flow += f"steps: [migrate: {{gathers: {kind}, depth: 1800, grid: [25, 8]}}]"
    gathers = read_image_gathers(run_here(folder, flow) / "01-migrate/image_gathers.h5")
    return Scanner(gathers, SemblanceTomographyOptions(), 60.0).scan(gathers)


@pytest.mark.parametrize("kind", ["offset", "shot"])
def test_the_scan_peaks_at_the_true_ratio_and_dip(line, tmp_path, kind):
    space = scanned(line, tmp_path, linear_model(LINE, TRUE / 1.06), kind)
    for depth, slope in PLANES:
        x, _, z = space.position.T
        near = (np.abs(x - 3000) < 300) & (np.abs(z - (depth + slope * (x - 3000)) / 1.06) < 20)
        assert np.median(space.best_ratios()[near]) == pytest.approx(1.06, abs=0.01)
        assert np.median(space.dip[near, 0]) == pytest.approx(slope / 1.06, abs=0.03)


def test_the_predicted_semblance_agrees_with_a_remigration(line, tmp_path):
    start = linear_model(LINE, TRUE / 1.05)
    change = 0.01 + 0.008 * points_of(LINE)[..., 2] / 1000
    changed = Model(LINE, (start.vp * np.exp(change)).astype("f4"))
    space, medium = scanned(line, tmp_path, start), GridMedium.of(start)
    rows = GridParameters(LINE, (1, 9999)).rows(medium, curve_rows(medium, space)[0])
    curves = np.concatenate([block @ change.ravel() for block in rows]).reshape(-1, 2)
    weight, later = time_weights(space, start, 0.68), scanned(line, tmp_path, changed)
    before, predicted = total_semblance(space, weight), weight @ space.at(curves)[:, 0]
    after = total_semblance(later, time_weights(later, changed, 0.68))
    assert after > 1.1 * before
    assert predicted - before == pytest.approx(after - before, rel=0.25)


def test_shot_gathers_converge_and_more_iterations_carry_on(line, tmp_path):
    flow = f"inputs: {{gathers: {line}/shots.sgy, model: {line}/start.h5}}\nsteps:\n"
    flow += (
        "- semblance-tomography: {migration: {gathers: shot, depth: 1700}, scales: [[3000, 1500]], "
    )
    first = run_here(tmp_path, flow + "iterations: 1}")
    [step] = json.loads((first / "summary.json").read_text())["steps"]
    (tmp_path / "flow.yaml").write_text(flow + "iterations: 2}")
    assert "resuming after iteration 1" in run(tmp_path / "flow.yaml", first)
    assert (
        json.loads((first / "summary.json").read_text())["steps"][0]["iterations"][:2]
        == step["iterations"]
    )
    assert (
        np.abs(read_model(first / "model.h5").vp[50:70, 0, :24].mean(axis=1) / TRUE - 1).max()
        < 0.01
    )
    with pytest.raises(InputError, match="MiB for its semblance"):
        run_here(tmp_path, flow + "memory: 0.5, spacing: 50}")


def sideways_errors(folder, top):
    """The rms errors of a start with no lateral change and ``top`` m/s at z = 0, and of its result.

    Times are the least, over each plane, of a gradient's closed form.
    """
    gradient = np.array([0.16, 0, 0.4])
    ends = end_on(np.arange(2000.0, 4801, 50), np.arange(100, 1201, 50))
    stations = [np.pad(end, [(0, 0), (0, 1)])[:, None] for end in ends]
    x, traces = np.arange(1000.0, 5000, 10), 0
    for depth in range(300, 1300, 120):
        plane = np.column_stack([x, 0 * x, depth + 0.05 * np.sin(depth / 300) * (x - 3000)])
        legs = (
            gradient_time(
                s, plane, 1720 + s @ gradient, 1720 + plane @ gradient, np.hypot(0.16, 0.4)
            )
            for s in stations
        )
        traces += ricker(TIME[:330] - sum(legs).min(axis=1)[:, None], 20)
    write_shots(folder / "shots.sgy", traces, *ends)
    truth, start = linear_model(LINE, 1720, gradient), linear_model(LINE, top, (0, 0, 0.4))
    write_model(folder / "start.h5", start)
    output = run_here(
        folder,
        "inputs: {gathers: shots.sgy, model: start.h5}\nsteps:\n"
        "- semblance-tomography: {iterations: 3, scales: [[1500, 1000]],\n"
        "    migration: {gathers: shot, depth: 1500, grid: [25, 10]}}",
    )
    return [
        np.sqrt(np.mean((model.vp / truth.vp - 1)[40:81, 0, 2:21] ** 2))
        for model in (start, read_model(output / "model.h5"))
    ]


def test_shot_gathers_give_a_velocity_that_varies_sideways(tmp_path):
    """The spread is end-on, so this also fails if shots behind an image point are counted."""
    before, after = sideways_errors(tmp_path, 2200)
    assert before > 0.035 and after < 0.014


@pytest.mark.long
def test_a_small_3d_survey_converges(tmp_path):
    across = np.arange(2500.0, 3501, 40)
    spread = [h * np.array(way) for h in range(150, 901, 150) for way in ((1, 0), (0, 1))]
    midpoint = np.repeat([(x, y) for x in across for y in across], len(spread), axis=0)
    offset = np.tile(spread, (len(across) ** 2, 1))
    ends, time = (midpoint - offset / 2, midpoint + offset / 2), 0.008 * np.arange(120)
    # With only two, the semblance between them would put its peak 2% too slow at this aperture.
    planes = [(430, (0.05, 0)), (550, (0, 0)), (670, (0, -0.05)), (800, (0.08, -0.1))]
    times = [plane_times(*ends, TRUE, np.array([3000, 3000, z]), [*s, -1]) for z, s in planes]
    traces = sum(ricker(time - t[:, None], 18) for t in times)
    write_shots(tmp_path / "shots.sgy", traces, *ends, interval=8000)
    grid = Grid(Axis(1800.0, 100.0, 25), Axis(1800.0, 100.0, 25), Axis(0.0, 50.0, 23))
    write_model(tmp_path / "start.h5", linear_model(grid, 0.93 * TRUE))
    output = run_here(
        tmp_path,
        "inputs: {gathers: {file: shots.sgy, bin_size: 40, bin_azimuth: 0}, model: start.h5}\n"
        "steps: [semblance-tomography: {iterations: 2, scales: [[3000, 1500]], spacing: 80,\n"
        "        migration: {aperture: 350, grid: [80, 10], sectors: 2}}]",
    )
    # The reflectors settle the mean velocity above them, but not how it is spread.
    means = read_model(output / "model.h5").vp[10:15, 10:15, :17].mean(axis=2)
    assert np.abs(means / TRUE - 1).max() < 0.01
