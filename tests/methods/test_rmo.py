import json
import re
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy import sparse

from tests.support import CUBE, LINE, invert_grid, linear_model, plane_rmo, points_of, run_here
from tomo_hpc.data.volumes import Model
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model
from tomo_hpc.inversion.linear.centring import Centring
from tomo_hpc.methods.rmo import REFERENCES, Events
from tomo_hpc.options.tomography import RmoTomographyOptions
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.sensitivity import jacobian_blocks
from tomo_hpc.synthetic.earth import Earth, Reflector
from tomo_hpc.synthetic.rmo_picks import rmo_picks

OFFSETS = np.arange(100, 2301, 200)
VARIANTS = [{"reference": name} for name in REFERENCES] + [{"residual": "depth"}]
CHOSEN = {"reference": "near-offset", "near_offset": 550}


def method_for(picks, migration, **options):
    options = RmoTomographyOptions(**options)
    events = Events.share(picks, migration.grid, None)
    return REFERENCES[options.reference](events, GridMedium.of(migration), options), events


def rows_of(fit, model):
    return sparse.vstack(list(jacobian_blocks(GridMedium.of(model), fit.sums, model.grid)))


@pytest.mark.parametrize("options", [*VARIANTS, CHOSEN])
def test_the_true_velocity_explains_closed_form_picks(options):
    picks = plane_rmo([2800, 3200], [3000], 2500, 2250, [1200, 1900], [100, 600, 1100, 1600])
    method, _ = method_for(picks, linear_model(CUBE, 2250), **options)
    true, wrong = (method.evaluate(GridMedium.of(linear_model(CUBE, v))) for v in (2500, 2400))
    assert true.kept.all()
    assert np.abs(true.residual).max() < 2e-3 * np.abs(wrong.residual).max()


@pytest.mark.parametrize("options", [*VARIANTS, CHOSEN])
def test_rows_converge_to_finite_differences(options):
    truth, migration = (
        linear_model(CUBE, 2000, (0.05, 0, 0.4)),
        linear_model(CUBE, 2050, (0, 0, 0.25)),
    )
    points = np.array([(x, y) for x in (2300, 2800, 3300) for y in (2700, 3300)])
    reflectors = [Reflector(depth, 120, False) for depth in (1100, 1900)]
    picks = rmo_picks(GridMedium.of(truth), GridMedium.of(migration), reflectors, points, OFFSETS)
    method, _ = method_for(picks, migration, **options)
    x, y, z = np.moveaxis(points_of(CUBE) / 3000, -1, 0)
    shape = 1 + z + 0.5 * x * z - 0.3 * y
    fit = method.evaluate(GridMedium.of(truth))
    rows, errors = rows_of(fit, truth), []
    for size in (0.04, 0.02, 0.01):
        changed = method.evaluate(
            GridMedium.of(Model(CUBE, (truth.vp * np.exp(size * shape)).astype("f4")))
        )
        actual = fit.residual - changed.residual
        errors.append(np.linalg.norm(actual - rows @ (size * shape.ravel())))
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 1.7).all()
    assert errors[-1] < 0.05 * np.linalg.norm(actual)


def test_floating_datum_rows_hold_far_from_a_fit():
    picks = plane_rmo([3000], [3000], 2500, 2250, [1200], [100, 900, 1600])
    method, _ = method_for(picks, start := linear_model(CUBE, 2250), reference="floating-datum")
    fit, faster = (
        method.evaluate(GridMedium.of(linear_model(CUBE, v))) for v in (2250, 2250 * 1.003)
    )
    predicted = rows_of(fit, start) @ np.full(CUBE.size, np.log(1.003))
    assert predicted == pytest.approx(fit.residual - faster.residual, rel=0.04)


def test_the_first_invariant_iteration_is_linear_tomography():
    """In the migration model the residual is the picked RMO times 2 cos θ / v, with straight rows."""
    picks, model = plane_rmo([3000], [0], 2500, 2250, [1500], OFFSETS), linear_model(LINE, 2250)
    fit = method_for(picks, model)[0].evaluate(GridMedium.of(model))
    z0 = 1500 * 0.9
    cosine = z0 / np.hypot(z0, picks.offset / 2)
    assert fit.residual == pytest.approx((picks.z - z0) * 2 * cosine / 2250, abs=2e-5)
    expected = -(2 * z0 / cosine - 2 * cosine * z0) / 2250
    assert rows_of(fit, model).sum(axis=1) == pytest.approx(expected, abs=1e-4)


def line_picks(truth, migration, reflectors):
    points = np.column_stack([np.arange(600, 5401, 100), np.zeros(49)])
    return rmo_picks(GridMedium.of(truth), GridMedium.of(migration), reflectors, points, OFFSETS)


@pytest.mark.parametrize("options", VARIANTS)
def test_lenses_are_recovered_from_a_constant_start_with_no_dips_given(options):
    earth = Earth(is_line=True)
    picks = replace(
        line_picks(earth.truth(), earth.start(), earth.reflectors), dzdx=None, dzdy=None
    )
    method, _ = method_for(picks, earth.start(), **options)
    result = invert_grid(method, linear_model(earth.grid, 2200), RmoTomographyOptions(**options))
    assert earth.error(result.model) < 0.02


def test_a_free_depth_at_zero_offset_keeps_a_bad_near_trace_from_biasing_the_model():
    picks = plane_rmo(np.arange(1500, 4501, 200), [0], 2500, 2500, [1400, 2000], OFFSETS)
    picks, truth = replace(picks, z=picks.z + 6 * (picks.offset < 200)), linear_model(LINE, 2500)
    errors = []
    for zero_offset in ("fixed", "free"):
        given = {"zero_offset": zero_offset, "damping": 0.05, "iterations": 2, "norm": 2}
        method, _ = method_for(picks, truth, **given)
        model = invert_grid(method, truth, RmoTomographyOptions(**given)).model
        errors.append(np.sqrt(np.mean((model.vp / truth.vp - 1)[40:80, 0, :40] ** 2)))
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize("reference", ["near-offset", "floating-datum"])
def test_a_chosen_reference_offset_keeps_a_bad_near_trace_out_of_the_other_rows(reference):
    picks = plane_rmo([2800, 3200], [0], 2500, 2250, [1400], OFFSETS)
    picks = picks[(picks.x < 3000) | (picks.offset < 400)]  # one event ends before the reference
    picks = replace(picks, z=picks.z + 9 * (picks.offset == 100))
    migration, truth = linear_model(LINE, 2250), GridMedium.of(linear_model(LINE, 2500))
    delay = 2 * 9 / 2250
    spoilt, _ = method_for(picks, migration, reference=reference)
    assert spoilt.evaluate(truth).residual == pytest.approx([delay] * 12, abs=1e-4)
    chosen, _ = method_for(picks, migration, reference=reference, near_offset=540)
    # The rows begin with 100 m. That of the first event is seen from 500 m, the other's from 300 m.
    cosines = 1400 / np.hypot(1400, [250, 150])
    expected = np.concatenate([[-delay * cosines[0]], np.zeros(10), [-delay * cosines[1]]])
    assert chosen.evaluate(truth).residual == pytest.approx(expected, abs=5e-5)


def test_a_reference_offset_that_cannot_be_used_is_refused():
    picks, model = plane_rmo([3000], [0], 2500, 2250, [1500], OFFSETS), linear_model(LINE, 2250)
    with pytest.raises(InputError, match="longest offset in use is 2300 m"):
        method_for(picks, model, reference="near-offset", near_offset=3000)
    with pytest.raises(ValueError, match="`near_offset` goes with"):
        method_for(picks, model, near_offset=300)


def test_centring_is_a_projection_with_the_right_adjoint():
    random, event = np.random.default_rng(0), np.repeat(np.arange(4), 5)
    basis = random.uniform(0.5, 1, 20) * (event != 2)
    centring, (a, b) = Centring.of(event, basis, random.random(20)), random.normal(size=(2, 23))
    shifts = np.append(basis * random.normal(size=4)[event], np.zeros(3))
    assert centring.apply(a + shifts) == pytest.approx(centring.apply(a))
    assert centring.apply(a) @ b == pytest.approx(a @ centring.adjoint(b))
    assert np.array_equal(centring.apply(a)[20:], a[20:])


@pytest.mark.long
def test_smoothing_along_dips_beats_the_triangle_where_velocity_follows_the_beds():
    grid = Earth(is_line=True).grid
    x, _, z = np.moveaxis(points_of(grid), -1, 0)
    bed = z - 300 * np.sin(2 * np.pi * x / 5500)
    start = linear_model(grid, 1900, (0, 0, 0.45))
    truth = Model(grid, (start.vp * (1 + 0.06 * np.sin(2 * np.pi * bed / 1100))).astype("f4"))
    picks = line_picks(
        truth, start, [Reflector(depth, 300, True) for depth in range(600, 2500, 250)]
    )
    picks = replace(picks, z=picks.z + np.random.default_rng(0).normal(0, 2, len(picks)))
    method, _ = method_for(picks, start)
    misfits, errors = [], []
    for smoother in ("triangle", "pick-dips", "both"):
        result = invert_grid(method, start, RmoTomographyOptions(smoother=smoother))
        misfits.append(result.history[-1].misfit)
        errors.append(np.sqrt(np.mean((result.model.vp / truth.vp - 1)[30:90, 0, 10:55] ** 2)))
    assert misfits[1] == pytest.approx(misfits[0], rel=0.1)
    assert max(errors[1:]) < 0.8 * errors[0]


def test_the_maps_show_the_picked_moveout_and_that_it_is_explained(tmp_path):
    picks = plane_rmo(np.arange(2000, 4001, 200), [0], 2500, 2250, [1500], OFFSETS)
    write_csv(tmp_path / "rmo.csv", [picks.columns()])
    write_model(tmp_path / "start.h5", linear_model(LINE, 2250))
    flow = "inputs: {model: start.h5, rmo_picks: rmo.csv}\n"
    flow += "steps: [rmo-tomography: {reference_offset: 1500, iterations: 3, damping: 0.02}]"
    with h5py.File(run_here(tmp_path, flow) / "01-rmo-tomography/misfit_maps.h5") as file:
        maps = {name: file[name][:] for name in ("rmo_picked", "rmo_left", "rms_0", "rms_2")}
    rmo = picks.z[: len(OFFSETS)] - 1350
    assert maps["rmo_picked"] == pytest.approx(rmo[OFFSETS == 1500][0], abs=0.1)
    assert np.abs(maps["rmo_left"]).max() < 0.05 * np.abs(maps["rmo_picked"]).min()
    times = rmo * 2 * 1350 / np.hypot(1350, OFFSETS / 2) / 2250
    assert maps["rms_0"] == pytest.approx(np.sqrt(np.mean(times**2)), rel=0.01)
    assert (maps["rms_2"] < 0.1 * maps["rms_0"]).all()


@pytest.mark.parametrize(("size", "doubts"), [(0, []), (6, ["the azimuths"])])
def test_the_verdict_tells_moveout_that_depends_on_azimuth_from_noise(tmp_path, size, doubts):
    lines = np.arange(2000, 4001, 400)
    flat = plane_rmo(lines, lines, 2500, 2500, [1500], np.repeat(OFFSETS[::2], 3))
    azimuth = np.resize([10.0, 70, 130], len(flat))
    part = size * (flat.offset / 1500) ** 2 * np.cos(np.radians(2 * azimuth - 50))
    z = np.random.default_rng(0).normal(flat.z + part, 2)
    write_csv(tmp_path / "rmo.csv", [replace(flat, z=z, azimuth=azimuth).columns()])
    write_model(tmp_path / "start.h5", linear_model(CUBE, 2500))
    flow = "inputs: {model: start.h5, rmo_picks: rmo.csv}\n"
    flow += "steps: [rmo-tomography: {iterations: 1, damping: 100}]"  # so that the model stays
    [step] = json.loads((run_here(tmp_path, flow) / "summary.json").read_text())["steps"]
    assert [doubt for doubt in step["doubts"] if doubt != "convergence"] == doubts
    if doubts:
        found = re.search(r"near 1500 m, ([\d.]+) of", step["verdict"]["Do the azimuths agree?"])
        assert float(found[1]) == pytest.approx(part.std(), rel=0.1)
