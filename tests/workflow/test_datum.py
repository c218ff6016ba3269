"""One datum for a flow: where it comes from, and how each input is referred to it."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from tests.support import end_on, linear_model, run_here, write_shots
from tomo_hpc import log
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.volumes import depths_at_times, times_at_depths
from tomo_hpc.errors import InputError
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.workflow.flow.reading import read_flow
from tomo_hpc.workflow.inputs.products import Products

GATHERS = {"gathers": "shots.sgy"}
WELL = {"position": [1000, 0], "kelly_bushing": 310}


def hills(x):
    return 300 + 100 * np.sin(x / 300)


def flat(x):
    return 300 + 0 * x


def shots(folder, ground=None, water=None):
    source, receiver = end_on(np.arange(600.0, 2000, 100), np.arange(50.0, 600, 50))
    if ground:
        words = {45: ground(source[:, 0]), 41: ground(receiver[:, 0])}
    else:
        words = {49: 6, 41: -8, 61: water, 65: water}
    traces = np.random.default_rng(0).normal(size=(len(source), 200)).astype("f4")
    write_shots(folder / "shots.sgy", traces, source, receiver, words | {69: 1})


def model(folder, top=0.0, datum=0.0, velocity=2000, **boundaries):
    grid = Grid(Axis(0, 50, 45), Axis(0, 1, 1), Axis(top, 20, 60), Frame(datum=datum))
    maps = {name: np.full((45, 1), float(z)) for name, z in boundaries.items()}
    write_model(folder / "m.h5", replace(linear_model(grid, velocity, (0, 0, 0.1)), **maps))
    return {"model": "m.h5"}


def flow_text(inputs, *steps):
    return yaml.safe_dump({"output": "out", "inputs": inputs, "steps": list(steps)})


def opened(folder, inputs, *steps):
    """The products, and what was said of them."""
    name = list(inputs)[-1]
    suffix = "sgy" if name == "gathers" else "h5"
    (folder / "flow.yaml").write_text(flow_text(inputs, *steps, {"export": {name: f"x.{suffix}"}}))
    flow = read_flow(folder / "flow.yaml")
    products = Products(flow.inputs, [task.options for task in flow.tasks])
    log.take_transcript()
    products.open_inputs()
    return products, "\n".join(log.take_transcript())


def test_the_datum_is_the_weightiest_that_is_stated(tmp_path):
    shots(tmp_path, hills)
    products, said = opened(tmp_path, GATHERS)
    assert 250 < products.datum < 350 and said.count("datum: z = 0") == 1
    inputs = GATHERS | model(tmp_path, datum=450)
    assert opened(tmp_path, inputs)[0].datum == 450
    products = opened(tmp_path, inputs, {"condition": {"datum": 250}})[0]
    survey, start = products.survey, products["model"]
    assert (products.datum, start.grid.z.start, start.grid.frame.datum) == (250, -200, 250)
    x, _, z = survey.stations.position.T
    assert 250 - z == pytest.approx(hills(survey.grid.frame.to_map(np.c_[x, 0 * x])[:, 0]), abs=1)
    assert 250 - start.surface[20, 0] == pytest.approx(hills(1000), abs=2)


def test_a_model_that_states_no_datum(tmp_path):
    shots(tmp_path, flat)
    products, said = opened(tmp_path, GATHERS | model(tmp_path))
    assert products["model"].grid.z.start == 0 and "`datum: 300`" in said
    assert opened(tmp_path, GATHERS | model(tmp_path, -400))[0]["model"].grid.z.start == -100
    shots(tmp_path, hills)
    with pytest.raises(InputError, match=r"does not reach the stations.*datum: 400"):
        opened(tmp_path, GATHERS | model(tmp_path))
    products, said = opened(tmp_path, GATHERS | model(tmp_path), {"condition": {"datum": 300}})
    assert products["model"].grid.z.start == -100 and "continued 100 m up" in said
    assert products["model"].vp[0, 0, 5:7] == pytest.approx([2000, 2002])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"datum": 300}, r"\d+ of the \d+ stations lie above its top.*the worst by 100 m"),
        ({"datum": 1500}, "below its base"),
        ({"datum": 500, "surface": 200}, "above its ground; the worst by 100 m"),
        ({"datum": 500, "surface": -300}, "not an elevation"),
    ],
)
def test_stations_that_cannot_be_right(tmp_path, options, message):
    shots(tmp_path, hills)
    with pytest.raises(InputError, match=message):
        opened(tmp_path, GATHERS | model(tmp_path, **options))


def test_an_axis_may_lie_wholly_off_a_stated_datum_but_not_upside_down(tmp_path):
    for top in (-2000, 500):
        model(tmp_path, top, datum=10)
        start = read_model(tmp_path / "m.h5")
        model(tmp_path, top)
        with pytest.raises(InputError, match="positive down"):
            read_model(tmp_path / "m.h5")
    write_model(tmp_path / "m.h5", linear_model(start.on_datum(-1500).grid, 4000, (0, 0, -2)))
    with pytest.raises(InputError, match="upside down"):
        read_model(tmp_path / "m.h5")


def test_a_function_of_depth_reaches_the_hills_and_keeps_the_sea(tmp_path):
    shots(tmp_path, hills)
    function = {"model": {"v0": 2000, "k": 0.5, "datum": 250}}
    start = opened(tmp_path, GATHERS | function, {"condition": {"datum": 300}})[0]["model"]
    assert start.grid.z.start == -100 and start.vp[0, 0, 0] == 1925
    shots(tmp_path, water=210)
    start = opened(tmp_path, GATHERS | {"model": {"v0": 2000, "delta": 0.1}})[0]["model"]
    assert list(start.vp[9, 0, 10:12]) == [1500, 2000] and start.thomsen[0][9, 0, 10] == 0
    products, said = opened(tmp_path, GATHERS | model(tmp_path))
    assert products["model"].seabed is None and "not water" in said
    assert (
        opened(tmp_path, GATHERS | model(tmp_path, velocity=1490))[0]["model"].seabed == 210
    ).all()


@pytest.mark.parametrize(
    ("name", "text", "options", "z"),
    [
        ("wells", "horizon,md\nA,510\nB,1010", WELL, [500, 1000]),
        ("wells", "horizon,tvdss\nA,-250\nB,-100", WELL, [50, 200]),
        ("wells", "horizon,tvdss\nA,-500\nB,-900", WELL, [800, 1200]),
        ("wells", "horizon,md,tvdss\nA,410,-100\nB,510,-200", WELL, [400, 500]),
        ("wells", "horizon,z\nA,100\nB,200", WELL | {"datum": 350}, [50, 150]),
        ("horizons", "x,y,elevation\n0,0,200\n9,0,-50", {}, [100, 350]),
        ("horizons", "x,y,tvdss\n0,0,-200\n9,0,-100", {}, [100, 200]),
        ("horizons", "x,y,depth\n0,0,-20\n9,0,80", {}, [-20, 80]),
        ("horizons", "x,y,depth\n0,0,-500\n9,0,-800", {}, [500, 800]),
        ("horizons", "x,y,twt\n0,0,0.5\n9,0,1", {"datum": 400}, [400, 900]),
        ("rmo_picks", "horizon,x,y,offset,azimuth,z\nA,900,0,99,0,70", {"datum": 400}, [-30]),
    ],
)
def test_tables_are_referred_to_the_datum(tmp_path, name, text, options, z):
    shots(tmp_path, hills)
    (tmp_path / "t.csv").write_text(text)
    inputs = GATHERS | {"model": {"v0": 2000}, name: {"file": "t.csv"} | options}
    products = opened(tmp_path, inputs, {"condition": {"datum": 300}})[0]
    assert products[name].z == pytest.approx(z)


@pytest.mark.parametrize(
    ("text", "options", "z", "source_z"),
    [
        ("tvdss,owt\n-390,0\n-350,0.02\n200,0.3", {}, [-50, 500], None),
        ("tvdss,owt\n-390,0\n-350,0.02\n200,0.3", {"datum": 320}, [500], -20),
        ("tvdss,owt,source_elevation\n-350,0.02,390\n500,0.4,390", {}, [-50, 800], -90),
        ("Elevation of time datum: 100 m\ntvdss,owt\n200,0.15\n400,0.25", {}, [500, 700], 200),
    ],
)
def test_checkshots_know_their_source(tmp_path, text, options, z, source_z):
    shots(tmp_path, hills)
    (tmp_path / "t.csv").write_text(text)
    inputs = GATHERS | {"checkshots": {"file": "t.csv", "position": [0, 0]} | options}
    found = opened(tmp_path, inputs, {"condition": {"datum": 300}})[0]["checkshots"]
    assert found.z == pytest.approx(z)
    assert found.source_z is None if source_z is None else (found.source_z == source_z).all()


def test_the_datum_of_wells_serves_where_nothing_else_gives_elevations(tmp_path):
    (tmp_path / "t.csv").write_text("horizon,md\nA,510")
    products = opened(
        tmp_path, model(tmp_path) | {"wells": {"file": "t.csv", "datum": 300} | WELL}
    )[0]
    assert (products.datum, products["wells"].z[0], products["model"].grid.z.start) == (300, 500, 0)


def test_vertical_times_count_from_the_datum_both_ways():
    start = linear_model(Grid(Axis(0, 50, 2), Axis(0, 1, 1), Axis(-210, 20, 60)), 1790, (0, 0, 1))
    z, positions = np.array([-200.0, 0, 700]), np.zeros((3, 2))
    times = times_at_depths(start, positions, z)
    assert times == pytest.approx(2 * np.log(1 + z / 2000), abs=5e-5)
    assert depths_at_times(start, positions, times) == pytest.approx(z)


def test_a_changed_datum_is_noticed_on_resuming(tmp_path, capsys):
    shots(tmp_path, flat)
    for datum, said in ((300, "[1/1]"), (300, "already done"), (350, "from 300 to 350 m")):
        run_here(
            tmp_path, flow_text(GATHERS | {"model": {"v0": 2000, "datum": datum}}, "condition")
        )
        assert said in capsys.readouterr().out
