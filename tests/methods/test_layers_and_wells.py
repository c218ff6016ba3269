"""A line of three VTI layers with lateral changes and gradients. The second one pinches out."""

import json
import re
from dataclasses import dataclass, replace

import h5py
import numpy as np
import pytest
from scipy import sparse

from tests.support import layers_of, linear_model, run, run_here, vti_model
from tomo_hpc.data.grid import Axis, Grid
from tomo_hpc.data.layers import GRADIENT, LEAN_X
from tomo_hpc.data.levels import ON_DATUM
from tomo_hpc.data.picks import StackPicks
from tomo_hpc.data.tables import concatenate
from tomo_hpc.data.wells import Checkshots, Markers
from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.inversion.layers.building import Built
from tomo_hpc.methods.wells import WellTies
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.rays.horizons import horizons_of
from tomo_hpc.rays.layered import LayeredMedium
from tomo_hpc.rays.reflection import Elements
from tomo_hpc.rays.zero_offset import Arrivals
from tomo_hpc.synthetic.earth import reflection_times
from tomo_hpc.synthetic.rmo_picks import rmo_picks

GRID = Grid(Axis(0.0, 50.0, 201), Axis(0.0, 1.0, 1), Axis(0.0, 20.0, 141))
ROCKS = [
    (lambda x, y: 1850 + 60 * np.sin(x / 1300), 0.5, 0.04, 0.08),
    (lambda x, y: 2350 + 0.02 * x, 0.0, 0.1, 0.2),
    (lambda x, y: 2500 - 80 * np.cos(x / 1500), 0.3, 0.0, 0.0),
]
BASES = {
    "A": lambda x, y=0: 850 + 40 * np.sin(x / 900),
    "B": lambda x, y=0: BASES["A"](x) + 0.13 * np.maximum(7000 - x, 0),
    "C": lambda x, y=0: 2200 + 70 * np.cos(x / 1100),
}
TRUTH = layers_of([*ROCKS, ROCKS[-1]], BASES.values(), GRID, 100)
START = linear_model(GRID, 1900, (0, 0, 0.6))
POINTS = np.column_stack([np.arange(400.0, 9601, 100), np.zeros(93)])
WELLS = np.array([2000.0, 4500, 8200])
LAYERS = """
    layers:
      - {base: A, gradient: 0.5, invert: [velocity, delta, epsilon]}
      - {base: B, invert: [velocity, delta, epsilon]}
      - {base: C, invert: [velocity, gradient]}
"""


@dataclass
class Base:
    name: str
    depth: float = 1700

    @property
    def points(self):
        return POINTS[POINTS[:, 0] < (6800 if self.name == "B" else np.inf)]

    def elements(self, points):
        base, x = BASES[self.name], points[:, 0]
        dips = np.column_stack([base(x + 0.5) - base(x - 0.5), 0 * x])
        return Elements.dipping(np.column_stack([points, base(x)]), dips)


def markers():
    rows = [(f"W{x:.0f}", x, 0.0, base(x), name) for x in WELLS for name, base in BASES.items()]
    return Markers(*map(np.array, zip(*(row for row in rows if row[4] != "B" or row[1] < 7000))))


def checkshots():
    """Vertical times, which in these layers are those of the first arrivals to within 0.1 ms."""
    z, rows = np.arange(0.5, 2200), []
    for x in WELLS:
        layer = np.searchsorted([base(x) for base in BASES.values()], z).clip(max=2)
        velocity = np.array([v(x, 0) + k * z for v, k, *_ in ROCKS])[layer, np.arange(len(z))]
        rows += [(f"W{x:.0f}", x, 0.0, d, (1 / velocity[:d]).sum()) for d in range(300, 2200, 300)]
    return Checkshots(*map(np.array, zip(*rows)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, truth, parts = tmp_path_factory.mktemp("layers"), LayeredMedium(TRUTH), []
    for base in (Base("A", 1100), Base("B", 1500), Base("C", 2200)):
        picks = rmo_picks(
            truth, GridMedium.of(START), [base], base.points, np.arange(100, 3100, 200)
        )
        parts.append(replace(picks, horizon=np.full(len(picks), base.name)))
    picks = concatenate(parts)
    noisy = replace(picks, z=picks.z + np.random.default_rng(0).normal(0, 0.5, len(picks)))
    write_csv(folder / "rmo.csv", [noisy.columns()])
    write_csv(folder / "horizons.csv", [picks[picks.offset == 100].columns()])
    write_csv(folder / "wells.csv", [markers().columns()])
    write_csv(folder / "checkshots.csv", [checkshots().columns()])
    write_model(folder / "start.h5", START)
    return folder


def flow(folder, step, **inputs):
    inputs = {"model": "start.h5", "rmo_picks": "rmo.csv"} | inputs
    named = ", ".join(f"{name}: {folder / file}" for name, file in inputs.items() if file)
    return f"inputs: {{{named}}}\nsteps:\n- {step}"


def iterations(output):
    return json.loads((output / "summary.json").read_text())["steps"][-1]["iterations"]


def velocity_error(output):
    error = read_model(output / "model.h5").vp / TRUTH.gridded().vp - 1
    return np.sqrt(np.mean(error[30:170, :, :105] ** 2))


@pytest.mark.parametrize("extra", ["", "    stripping: true"])
def test_layers_are_recovered_from_a_smooth_isotropic_migration(folder, tmp_path, extra):
    step = f"rmo-tomography:{LAYERS}{extra}"
    output = run_here(tmp_path, flow(folder, step, wells="wells.csv", checkshots="checkshots.csv"))
    last = iterations(output)[-1]
    assert velocity_error(output) < 0.007
    assert last["well_misfit"] < 1
    for name, (_, gradient, delta, epsilon) in zip(BASES, ROCKS):
        assert last["table"][name]["gradient"] == pytest.approx(gradient, abs=0.03)
        assert last["table"][name]["delta"] == pytest.approx(delta, abs=0.01)
        assert last["table"][name]["epsilon"] == pytest.approx(epsilon, abs=0.02)
    with h5py.File(output / "01-rmo-tomography/layers.h5") as file:
        bases = file["base"][:3, 30:170, 0]
    true = [base(GRID.x.values[30:170]) for base in BASES.values()]
    assert np.sqrt(np.mean((bases - true) ** 2)) < 4
    assert (bases[1] - bases[0])[-20:].max() < 0.01


@pytest.mark.long
def test_a_schedule_a_prior_and_a_flood_hold_on_any_number_of_ranks(folder, tmp_path):
    step = """rmo-tomography:
    layers:
      - {base: A, velocity: 1850, gradient: 0.5, invert: [velocity, delta, epsilon],
         prior: {delta: {value: 0.07, weight: 1e9}}}
      - {base: B, velocity: 2222}
    flood: {velocity: 4000}
    schedule: [{layers: [A], iterations: 2}, {layers: [A], spacing: 2000, iterations: 1}]"""
    (tmp_path / "flow.yaml").write_text(flow(folder, step))
    printed = [run(tmp_path / "flow.yaml", tmp_path / f"{n}", n, False) for n in (1, 3)]
    one, three = (read_model(tmp_path / f"{n}/model.h5") for n in (1, 3))
    history = iterations(tmp_path / "3")
    assert [entry["stage"] for entry in history] == [0, 0, 0, 1]
    assert history[-1]["table"]["A"]["delta"] == pytest.approx(0.07, abs=1e-3)
    assert three.vp[40, 0, [55, -1]] == pytest.approx([2222, 4000])
    assert np.abs(three.vp / one.vp - 1).max() < 1e-4
    assert "δ and depth are not constrained" in printed[1]
    assert "δ and depth are not constrained" in (tmp_path / "3/report.html").read_text()


@pytest.mark.parametrize("named", [True, False])
def test_stack_picks_give_layers_with_their_own_names_or_with_horizons(folder, tmp_path, named):
    parts, lengths = [], np.linspace(0, 1, 9)
    for base in (Base("A", 800), Base("B", 1100), Base("C", 1800)):
        points, offsets = base.points[5:-5], base.depth * lengths
        vectors = np.tile(np.outer(offsets, [1, 0]), (len(points), 1))
        times, slopes = reflection_times(LayeredMedium(TRUTH), base, points.repeat(9, 0), vectors)
        times, ones = times.reshape(-1, 9), np.ones(len(points))
        vnmo = np.sqrt((offsets**4).sum() / ((times**2 - times[:, :1] ** 2) @ offsets**2))
        picks = StackPicks(
            *points.T, times[:, 0], *slopes[::9].T, vnmo, base.depth * ones, 90 * ones
        )
        parts.append(
            replace(picks, horizon=np.full(len(ones), base.name) if named else None)[vnmo > 0]
        )
    write_csv(tmp_path / "picks.csv", [concatenate(parts).columns()])
    step = """stack-tomography:
    layers:
      - {base: A, gradient: 0.5, epsilon: 0.08, invert: [velocity, delta]}
      - {base: B, epsilon: 0.2, invert: [velocity, delta]}
      - {base: C, gradient: 0.3}"""
    inputs = {"stack_picks": tmp_path / "picks.csv", "wells": "wells.csv", "rmo_picks": None}
    inputs["horizons"] = None if named else "horizons.csv"
    assert velocity_error(run_here(tmp_path, flow(folder, step, **inputs))) < 0.01


def test_a_grid_ties_its_wells_and_a_guide_holds_it_back(folder, tmp_path):
    step = "rmo-tomography: {iterations: 3%s}"
    tied = iterations(run_here(tmp_path, flow(folder, step % "", wells="wells.csv")))
    assert tied[-1]["well_misfit"] < tied[0]["well_misfit"] / 10
    assert tied[-1]["misfit"] < tied[0]["misfit"] / 2

    guide = vti_model(START, 0.05, 0.1)
    write_model(tmp_path / "guide.h5", guide)
    options = ", invert: [epsilon], guide: {file: guide.h5, weight: 100}"
    model = read_model(run_here(tmp_path, flow(folder, step % options)) / "model.h5")
    assert np.array_equal(model.vp, START.vp)
    assert not model.thomsen[0].any()
    assert np.abs(model.thomsen[1] - 0.1).max() < 0.01


def test_interpreted_horizons_outlast_a_tomography_of_other_picks(folder, tmp_path):
    text = (folder / "rmo.csv").read_text()
    (tmp_path / "rmo.csv").write_text(text.replace("\nA", "\ne1").replace("\nB", "\ne2"))
    steps = "rmo-tomography: {iterations: 1}\n"
    steps += "- rmo-tomography: {layers: [base: A], schedule: [iterations: 2]}"
    output = run_here(
        tmp_path, flow(folder, steps, rmo_picks=tmp_path / "rmo.csv", horizons="horizons.csv")
    )
    assert set(read_horizons(output / "02-rmo-tomography/horizons.h5").horizon) == {
        "A",
        "B",
        "C",
        "e1",
        "e2",
    }


def test_markup_and_formulas_in_names_stay_text(folder, tmp_path):
    name = "=<b>$\\frac$</b>"
    for file in ("rmo.csv", "wells.csv"):
        text = (folder / file).read_text().replace("\nA,", f"\n{name},").replace(",A,", f",{name},")
        (tmp_path / f"<i>{file}").write_text(text.replace("W2000", "@<b>well"))
    step = f"rmo-tomography: {{layers: [base: '{name}'], schedule: [iterations: 1]}}"
    inputs = {"rmo_picks": tmp_path / "<i>rmo.csv", "wells": tmp_path / "<i>wells.csv"}
    (tmp_path / "flow.yaml").write_text(
        flow(folder, f"{step}\n- export: {{horizons: [h.csv, h.vtk], wells: w.csv}}", **inputs)
    )
    run(tmp_path / "flow.yaml", tmp_path / "out", None)
    page = (tmp_path / "out/report.html").read_text()
    assert "=&lt;b&gt;" in page
    assert not re.search("<i>|=<b>|@<b>", page)
    for table in (tmp_path / "out").rglob("*.csv"):
        assert not re.search("(?m)(^|,)[=@]", table.read_text())


def test_rows_of_wells_match_finite_differences_as_the_bases_move():
    medium = LayeredMedium(TRUTH)
    arrivals = {
        n: Arrivals.of(medium, Base(n).elements(Base(n).points), ON_DATUM)[0] for n in BASES
    }
    horizons = horizons_of(arrivals, medium, GRID)
    shots = checkshots()
    shots = replace(shots, source_x=shots.x + shots.z / 3, source_y=shots.y)
    wells = WellTies(GRID, horizons, markers(), shots)
    change = np.zeros_like(TRUTH.values)
    change[:, :GRADIENT] = np.outer(
        [2, -3, 4, 4], 1 + np.linspace(0, 1, change.shape[1] + GRADIENT)
    )
    change[:, GRADIENT:LEAN_X] = 0.002

    def ties_with(values):
        template = replace(TRUTH, values=values, base_knots=horizons["A"].knots)
        built = Built.of(template, list(horizons.values()), 0.04)
        return built, wells.evaluate(LayeredMedium(built.layers))

    (built, before), (_, after) = ties_with(TRUTH.values), ties_with(TRUTH.values + change)
    rows = sparse.vstack(list(LayeredMedium(built.layers).jacobian_blocks(before.sums)))
    predicted = rows @ built.with_moves(change.reshape(-1, 1))[:, 0]
    assert np.abs(before.mistie[: len(markers())]).max() < 0.2
    assert (
        np.abs(before.residual - after.residual - predicted).max() < 0.03 * np.abs(predicted).max()
    )


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("{layers: [{base: D}]}", "no horizon is named 'D'"),
        ("{layers: [{base: C}, {base: A}]}", "from the top down"),
        ("{layers: [{base: A}], invert: [delta]}", "is for grids"),
        ("{layers: [{base: A, prior: {delta: {value: 0.1}}}]}", "has a prior but is fixed"),
        ("{flood: {velocity: 3000}}", "needs `layers`"),
        ("{layers: [{base: A}], schedule: [{layers: [B]}]}", "base of no layer"),
    ],
)
def test_layers_that_cannot_be_are_refused(folder, tmp_path, step, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, flow(folder, f"rmo-tomography: {step}"))
