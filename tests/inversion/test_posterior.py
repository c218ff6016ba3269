"""Error bars, against the errors that tomographies of known earths really make."""

import csv
import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

from tests.support import LINE, depth_errors, linear_model, plane_picks, read_traces, run, run_here
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.inversion.posterior.gridded import _GridPosterior
from tomo_hpc.inversion.posterior.noise import normal
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks

EARTH = Earth(is_line=True)
PLANES = plane_picks(np.arange(1000, 5001, 100), [0], 2400, [600, 1100, 1600])
PLANES = replace(PLANES, horizon=np.char.mod("H%d", PLANES.max_offset))
LAYERS = "layers: [{base: H600}, {base: H1100}, {base: H1600, invert: [velocity, delta]}]"
SOME = "draws: 12, lsqr_iterations: 25"


def noisy(picks, seed=0):
    return replace(picks, vnmo=picks.vnmo * np.random.default_rng(seed).normal(1, 0.01, len(picks)))


def flow(folder, picks, tomography="iterations: 2", own=SOME, inputs="", start=None, more=""):
    folder.mkdir(exist_ok=True)
    write_csv(folder / "picks.csv", [picks.columns()])
    write_model(folder / "start.h5", start or linear_model(LINE, 2300))
    return (
        f"inputs: {{model: start.h5, stack_picks: picks.csv, {inputs}}}\n"
        f"steps: [stack-tomography: {{{tomography}}}, uncertainty: {{{own}}}, {more}]"
    )


def error_bars(folder, *arguments, **options):
    return read_model(run_here(folder, flow(folder, *arguments, **options)) / "model.h5")


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.long
def test_the_true_depth_lies_within_the_error_bars(tmp_path):
    picks, errors, deviations = stack_picks(EARTH, 100), [], []
    for seed in range(10):
        own = f"draws: 8, lsqr_iterations: 25, seed: {seed}"
        model = error_bars(
            tmp_path / str(seed), noisy(picks, seed), "iterations: 6", own, start=EARTH.start()
        )
        errors.extend(depth_errors(model, EARTH.truth())[model.covered])
        deviations.extend(model.depth_std[model.covered])
    assert np.mean(np.abs(errors) <= 2 * np.array(deviations)) >= 0.85
    assert rms(deviations) <= 3 * rms(errors)


@pytest.mark.long
def test_the_deviation_grows_where_picks_are_removed_and_is_the_prior_beyond_them(tmp_path):
    own, picks = "draws: 24, lsqr_iterations: 25, prior: 0.05, noise: 0.002", noisy(PLANES)
    whole, left = (
        error_bars(tmp_path / name, some, own=own)
        for name, some in (("whole", picks), ("left", picks[picks.x < 2500]))
    )
    ratio = left.depth_std[:, 0, 30] / whole.depth_std[:, 0, 30]
    assert ratio[80:100].min() > 2 > ratio[25:35].max()
    assert rms((left.vp_std / left.vp)[100:, 0, 40:]) == pytest.approx(0.05, rel=0.35)


@pytest.mark.parametrize(
    "kind", ["invert: [velocity, delta]", LAYERS, f"{LAYERS}, stripping: true"]
)
@pytest.mark.long
def test_the_deviation_shrinks_near_a_well(tmp_path, kind):
    (tmp_path / "wells.csv").write_text("well,horizon,x,y,z\nA,H1600,2000,0,1600\n")
    options = f"iterations: 2, {kind}", f"{SOME}, well_error: 0.5"
    free, tied = (
        error_bars(tmp_path / str(bool(wells)), noisy(PLANES), *options, wells).depth_std[:, 0, 32]
        for wells in ("", "wells: ../wells.csv")
    )
    assert tied[40] < min(2, free[40] / 5, tied[90] / 2)


def test_horizons_realisations_and_resolution_on_any_ranks(tmp_path):
    export = (
        "export: {model: vp.sgy, realisations: draws/vp.sgy, depths: depths.csv, resolution: r.h5}"
    )
    own = "draws: 5, checkerboard: [1500, 1000], noise: 1.0e-4"
    output = run_here(tmp_path, flow(tmp_path, PLANES, own=own, more=export))
    model = read_model(output / "model.h5")
    draws = [read_traces(output / f"draws/vp_00{number}.sgy") for number in range(1, 6)]
    spread = np.sqrt(np.mean((np.array(draws) - model.vp[:, 0]) ** 2, axis=0))
    assert np.allclose(spread, read_traces(output / "vp_std.sgy"), rtol=1e-3)

    with (output / "depths.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if not line.startswith("#")))
    [row] = (row for row in rows if row["horizon"] == "H1100" and abs(float(row["x"]) - 3000) < 40)
    low, middle, high = (float(row[key]) for key in ("p10", "p50", "p90"))
    assert middle == pytest.approx(1100, abs=3)
    assert (
        high - middle
        == pytest.approx(middle - low)
        == pytest.approx(1.28 * model.depth_std[60, 0, 22], 0.05)
    )

    with h5py.File(output / "r.h5") as file:
        given, found = file["checkerboard"][30:90, 0], file["checkerboard_found"][30:90, 0]
    assert np.corrcoef(given[:, :30].ravel(), found[:, :30].ravel())[0, 1] > 0.8
    assert rms((found - given)[:, 45:]) > 0.8 * rms(given[:, 45:]), "no ray goes that deep"

    run(tmp_path / "flow.yaml", tmp_path / "two", 2)
    assert np.allclose(read_model(tmp_path / "two/model.h5").depth_std, model.depth_std, rtol=0.01)
    step = json.loads((tmp_path / "two/summary.json").read_text())["steps"][1]
    assert "δ is taken as known" in step["verdict"]["What is assumed?"]


def test_useless_picks_are_doubted_and_their_wild_draws_can_be_exported(tmp_path):
    start, export = linear_model(LINE, 2300, (0, 0, 2)), "export: {realisations: vp.h5}"
    for draws in (6, 4):
        own = f"draws: {draws}, noise: 5, prior: 0.3"
        output = run_here(tmp_path, flow(tmp_path, PLANES, "iterations: 1", own, "", start, export))
    step = json.loads((output / "summary.json").read_text())["steps"][1]
    assert step["doubts"] == ["the constraint", "the resolution", "the tomography"]
    fastest = [read_model(path).vp.max() for path in output.glob("02-*/realisation_*")]
    assert (len(fastest), max(fastest)) == (4, 9000)
    assert "vp_005.h5 and any later ones are from" in (output / "report.html").read_text()


def test_a_stopped_step_keeps_its_realisations(tmp_path, monkeypatch):
    text, draw, drawn = flow(tmp_path, PLANES, own="draws: 4"), _GridPosterior.draw, []

    def failing_once(self, number):
        drawn.append(number)
        if drawn == [1, 2, 3]:
            raise KeyboardInterrupt
        return draw(self, number)

    monkeypatch.setattr(_GridPosterior, "draw", failing_once)
    with pytest.raises(KeyboardInterrupt):
        run_here(tmp_path, text)
    resumed = read_model(run_here(tmp_path, text) / "model.h5")
    assert drawn == [1, 2, 3, 3, 4]
    unbroken = error_bars(tmp_path / "again", PLANES, own="draws: 4")
    assert np.array_equal(resumed.depth_std, unbroken.depth_std)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("uncertainty", "needs the model of a picking tomography"),
        (f"stack-tomography: {{{LAYERS}}}, uncertainty: {{prior: 0.1}}", "`prior` is for grids"),
        (
            "stack-tomography: {iterations: 1}, uncertainty: {points: [[9000, 0, 500]]}",
            "outside the model",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, steps, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, flow(tmp_path, PLANES).split("steps")[0] + f"steps: [{steps}]")


def test_the_random_numbers_are_normal_and_independent():
    first, second = (normal(np.arange(-50_000, 50_000) << 20, 0, number) for number in (1, 2))
    assert np.percentile(first, [2.275, 50, 84.134]) == pytest.approx([-2, 0, 1], abs=0.03)
    assert np.abs([first @ second, first[1:] @ first[:-1]]).max() < 0.01 * len(first)
