"""Cards, tables and wells as others write them."""

import numpy as np
import pytest

from tests.faults.support import INPUTS, columns, flow_of, ran, refusal, warnings_of
from tests.support import run_here
from tomo_hpc.data.picks import Horizons
from tomo_hpc.errors import InputError
from tomo_hpc.formats.datums import Datum
from tomo_hpc.formats.horizons import read_horizons
from tomo_hpc.formats.stacking_velocities import read_functions
from tomo_hpc.formats.volumes import read_velocity
from tomo_hpc.formats.wells import read_markers
from tomo_hpc.options.inputs import HorizonsInput, VelocityInput, WellInput
from tomo_hpc.workflow.inputs.strays import refuse_strays


def velocities(output, x, times):
    cube = read_velocity(output / "vnmo.h5")
    function = cube.vnmo[cube.grid.x.nearest(x), 0]
    return np.interp(times, cube.grid.z.values, function)


def with_file(folder, name, file, text):
    """Runs a fault's flow with another text in one of its files."""
    flow = flow_of(folder, name)
    (folder / file).write_text(text, encoding="utf-8")
    return run_here(folder, flow)


@pytest.mark.parametrize(
    "text",
    [
        "handvel-2d-second-number",
        "velf-cards",
        "handvel 7 101\n200 1600 1000 2000 2000 2600\nhandvel 7 121\n200 1700 1000 2100 2000 2700",
        "spnt 101\nvelf 200 1600 1000 2000\nvelf 2000 2600\nspnt 121\nvelf 200,1700,1000,2100"
        ",2000,2700",
        "cdp,twt,vrms\n101,200,1600\n,1000,2000\n,2000,2600\n121,200,1700\n,1000,2100\n,2000,2700",
        "VELF 101 200 1600 1000 2000 2000 2600\nVELF 121 200 1700 1000 2100 2000 2700",
        "HANDVEL 101 500000 6000000\n200 1600 1000 2000 2000 2600\n"
        "HANDVEL 121 500500 6000000\n200 1700 1000 2100 2000 2700",
    ],
    ids=["handvel", "velf", "line-first", "free-velf", "merged-cells", "no-spnt", "positions"],
)
def test_cards_give_their_functions(tmp_path, text):
    is_given = "\n" not in text
    output = (
        ran(tmp_path, text) if is_given else with_file(tmp_path, "velf-cards", "velocity.txt", text)
    )
    assert velocities(output, 500000, [0.2, 1, 2]) == pytest.approx([1600, 2000, 2600], abs=2)
    assert velocities(output, 500500, [0.2, 1, 2]) == pytest.approx([1700, 2100, 2700], abs=2)


def test_fields_of_a_velf_card_may_touch(tmp_path):
    (path := tmp_path / "cards").write_text("VELF        101      8000 450012000 5200\n")
    rows = read_functions(VelocityInput(file=path, units="m/s"))[0]
    assert (list(rows["time"]), list(rows["velocity"])) == ([8, 12], [4500, 5200])


def test_points_between_thousands_are_refused_unless_a_number_shows_them(tmp_path):
    assert "thousands separator" in refusal(tmp_path, "thousands-points")
    output = ran(tmp_path, "thousands-points", "velocity.csv", "decimals.csv")
    assert velocities(output, 500000, 1.0) == pytest.approx(2350.5, abs=0.1)


@pytest.mark.parametrize(
    "row",
    [
        "H;500.000;6.000.000;1.250,5",
        "H;500,000;6,000,000;1,250.5",
        "H;500'000;6'000'000;1'250.5",
        "H;500 000;6\u00a0000\u00a0000;1 250,5",
    ],
)
def test_digits_may_be_grouped(tmp_path, row):
    (path := tmp_path / "h.csv").write_text(f"horizon;x;y;z\n{row}\n", encoding="utf-8")
    found = read_horizons(path)
    assert (found.x[0], found.y[0], found.z[0]) == (500000, 6000000, 1250.5)


def test_three_decimals_are_no_thousands_unless_their_column_says_so(tmp_path):
    (path := tmp_path / "h.csv").write_text("horizon;x;y;z\nH;0;0;500\nH;50;0;510.125\n")
    assert list(read_horizons(path).z) == [500, 510.125]
    path.write_text("horizon;x;y;z\nH;0;0;990\nH;50;0;1.010\n")
    with pytest.raises(InputError, match="line 3: the point in z"):
        read_horizons(path)


def test_a_table_of_something_else_is_no_horizon(tmp_path):
    assert "`stacking_velocity`" in refusal(tmp_path, "velocity-table-as-horizon")
    (path := tmp_path / "two.csv").write_text("x,y,depth\n0,0,500\n0,0,900\n50,0,510\n50,0,910\n")
    with pytest.raises(InputError, match="line 3: a horizon has one"):
        read_horizons(path)
    path.write_text("x,y,twt,vrms\n0,0,400,1800\n0,0,900,2200\n50,0,400,1810\n50,0,900,2210\n")
    with pytest.raises(InputError, match="a horizon has one"):
        read_horizons(path)


def test_names_are_carried_down_merged_cells(tmp_path, capsys):
    output = ran(tmp_path, "blank-names")
    assert columns(output / "horizons.csv", "horizon") == [["H1"] * 3 + ["H2"] * 3]
    assert columns(output / "wells.csv", "well") == [["W1", "W1", "W2", "W2"]]
    assert "4 rows with no horizon" in capsys.readouterr().out


@pytest.mark.parametrize(("row", "blank"), [(",H1", "well"), ("W1,", "horizon")])
def test_a_blank_name_with_none_to_carry_down_is_refused(tmp_path, row, blank):
    with pytest.raises(InputError, match=f"line 2: {blank} is blank"):
        with_file(tmp_path, "blank-names", "tops.csv", f"well,horizon,x,y,z\n{row},1000,1000,500\n")


@pytest.mark.parametrize(
    "header", ["HORIZON,X,Y,Z", "Horizon, X, Y, Z", "HORIZON,EASTING,NORTHING,DEPTH"]
)
def test_headings_may_be_capitals(tmp_path, header):
    text = (INPUTS / "horizons-capital-header/horizons.csv").read_text()
    text = text.replace("HORIZON,X,Y,Z", header)
    output = with_file(tmp_path, "horizons-capital-header", "horizons.csv", text)
    assert columns(output / "horizons.csv", "z") == [[500, 510, 520, 530]]


@pytest.mark.parametrize("name", ["picks.csv", "picks_near.csv"])
def test_a_wild_pick_is_named(tmp_path, name):
    assert f"{name}, line 26" in refusal(tmp_path, "wild-pick-makes-2d", "picks.csv", name)


def test_a_wild_station_of_first_breaks_is_named(tmp_path):
    rows = [f"1000,0,0,{x},0,0,{abs(x - 1000) / 1500}" for x in (*range(1010, 1200, 10), 91000)]
    (tmp_path / "b.csv").write_text("\n".join(["sx,sy,s_elevation,gx,gy,g_elevation,time", *rows]))
    with pytest.raises(InputError, match="km from the survey"):
        run_here(tmp_path, "inputs: {first_breaks: b.csv}\nsteps: [first-arrival-tomography]")


@pytest.mark.parametrize(
    ("old", "new", "top"),
    [("310", "310", 500), ("datum: 300", "datum: 250", 450), ("bushing: 310", "bushing: 335", 475)],
)
def test_markers_count_from_the_datum_of_land_data(tmp_path, old, new, top):
    output = ran(tmp_path, "land-datum-wells", old, new)
    assert columns(output / "wells.csv", "z") == [[top, top + 500]]


@pytest.mark.parametrize("curves", [("DTS", "DTCO"), ("DTSM", "DTC")])
def test_a_shear_curve_that_comes_first_is_passed_over(tmp_path, curves):
    text = (
        (INPUTS / "las-two-dt-curves/sonic.las")
        .read_text()
        .replace("400.00    800", "800.00    400")
    )
    text = text.replace("DT.US/M : compressional", f"{curves[0]}.US/M : x")
    text = text.replace("DT.US/M : shear", f"{curves[1]}.US/M : y")
    output = with_file(tmp_path, "las-two-dt-curves", "sonic.las", text)
    assert set(*columns(output / "sonic.csv", "velocity")) == {2500}


@pytest.mark.parametrize(
    "text",
    [
        "Well,X,Y,Z,OWT (ms)\nW,1000,2000,-500,-250\nW,1000,2000,-1000,-450\n",
        "well x y tvdss twt\nW 1000 2000 -500 500\nW 1000 2000 -1000 900\nW 1000 2000 -1500 -999.25\n",
    ],
)
def test_other_checkshots_count_upwards(tmp_path, text):
    output = with_file(tmp_path, "petrel-checkshots", "checkshots.txt", text)
    assert columns(output / "checkshots.csv", "z", "owt") == [[500, 1000], [0.25, 0.45]]


@pytest.mark.parametrize("swapped", [False, True])
def test_the_compressional_one_of_two_sonic_curves_is_taken(tmp_path, swapped):
    flow = flow_of(tmp_path, "las-two-dt-curves")
    head, data = (tmp_path / "sonic.las").read_text().split("~ASCII\n")
    rows = np.loadtxt(data.splitlines())[:, [0, 1 + swapped, 2 - swapped]]
    np.savetxt(tmp_path / "sonic.las", rows, "%g", header=f"{head}~ASCII", comments="")
    output = run_here(tmp_path, flow)
    assert set(*columns(output / "sonic.csv", "velocity")) == {2500}
    assert "DT:1 (compressional slowness) and DT:2 (shear slowness)" in warnings_of(output)[0]


@pytest.mark.parametrize("name", ["checkshots.txt", "checkshots_twt.txt"])
def test_petrels_checkshots_count_upwards(tmp_path, name):
    path = ran(tmp_path, "petrel-checkshots", "checkshots.txt", name) / "checkshots.csv"
    found = columns(path, "well", "x", "z", "owt")
    assert found == [["W 1"] * 3, [1000] * 3, [500, 1000, 1500], [0.25, 0.45, 0.61]]


@pytest.mark.parametrize("header", ["DEPTH DEVI AZIM", "Depth Drift Direction", "MD HDEV HAZI"])
def test_a_survey_by_angles_has_many_headings(tmp_path, header):
    text = f"{header}\n0 0 90\n500 0 90\n1000 30 90\n1500 30 90\n"
    output = with_file(tmp_path, "survey-depth-devi-azim", "survey.txt", text)
    x, z = columns(output / "wells.csv", "x", "z")
    assert x + z == pytest.approx([1000, 1377.94, 475, 1385.48], abs=0.01)


def test_a_survey_starts_from_its_tie_in(tmp_path):
    output = ran(tmp_path, "survey-tie-in")
    assert columns(output / "wells.csv", "z")[0] == pytest.approx([925, 1791.03], abs=0.01)
    assert "above its tie-in" in warnings_of(output)[0]
    text = "MD INC AZI TVDSS +N/-S +E/-W\n1000 30 90 -925 40 200\n2000 30 90 -1791.03 40 700\n"
    output = with_file(tmp_path, "survey-tie-in", "survey.txt", text)
    found = np.array(columns(output / "wells.csv", "x", "y", "z"))
    assert found.ravel() == pytest.approx([1200, 1700, 2040, 2040, 925, 1791.03], abs=0.01)
    assert not warnings_of(output)


def test_a_survey_whose_depths_contradict_its_angles_is_flagged(tmp_path):
    text = "MD INCL AZIM TVD\n0 0 90 0\n1000 0.52 90 955\n2000 0.52 90 1821\n"
    [warning] = warnings_of(with_file(tmp_path, "survey-tie-in", "survey.txt", text))
    assert "from what its angles give" in warning


@pytest.fixture
def written(tmp_path):
    def write(*lines):
        (path := tmp_path / "table").write_text("\n".join(lines), encoding="utf-8")
        return path

    return write


@pytest.mark.parametrize(
    "header", ["horizon   x     y    depth   amp", "          x     y    depth   amp"]
)
def test_a_blank_name_keeps_its_place_among_spaces(written, header):
    rows = ["H1        0     0    500     0.5", "          50    0    510     0.6"]
    found = read_horizons(written(header, *rows))
    assert (list(found.horizon), list(found.x), list(found.z)) == (["H1"] * 2, [0, 50], [500, 510])


def test_blank_cells_keep_their_places_among_spaces(written):
    path = written(
        "well   top            x      y   tvdss (m)    md   twt",
        "W 1    Top Chalk   1000   2000         500   525   480",
        "       Top Salt    1000   2000         700   725   650",
        "W 1    Base        1000   2000               925   810",
    )
    found = read_markers(WellInput(file=path))
    assert (list(found.well), list(found.z)) == (["W 1"] * 2, [500, 700])
    assert list(found.horizon) == ["Top Chalk", "Top Salt"]


def test_a_short_row_that_does_not_line_up_is_flagged(written, capsys):
    read_horizons(written("x y depth amp", "0 0 500 1", "1000000    0 510"))
    assert "line 3: lacks a value" in capsys.readouterr().out


def test_rows_that_pass_for_comments_are_counted(written, capsys):
    rows = ["#2 Smith,A,1,0,5", "#Jones,A,2,0,6", "# a remark", "'#3 Smith,A,3,0,7"]
    found = read_markers(WellInput(file=written("well,top,x,y,z", *rows)))
    assert list(found.well) == ["#3 Smith"]
    said = capsys.readouterr().out
    assert "Warning: table, line 2: '#2 Smith'" in said
    assert "leaving out 1 rows that are marked" in said


@pytest.mark.parametrize(
    ("depths", "kept"),
    [([500, 9999, -999.99, 99999, 520], [500, 520]), ([9990, 9999, 999.99], [9990, 9999, 999.99])],
)
def test_nines_are_null_unless_they_fit_their_column(written, depths, kept):
    path = written("x y depth", *(f"{x} 0 {z}" for x, z in enumerate(depths)))
    assert list(read_horizons(path).z) == kept


@pytest.mark.parametrize("rows", [["500;600;1.250", "550;600;1.310"], ["1.000;2.000;95"]])
def test_a_column_with_points_throughout_may_be_thousands(written, rows):
    with pytest.raises(InputError, match=r"line 2: the point in [xz]"):
        read_horizons(written("x;y;depth", *rows))
    assert len(read_horizons(written("x;y;depth", *rows, "0.5;0;1"))) == len(rows) + 1
    assert read_horizons(HorizonsInput(file=written("x;y;depth", *rows), length_units="km"))


def test_milliseconds_with_points_throughout_may_be_thousands(written):
    rows = ["101\t1.000\t2.000", "101\t2.000\t2.600"]
    with pytest.raises(InputError, match="the point in time"):
        read_functions(VelocityInput(file=written("cdp\ttime (ms)\tvelocity", *rows)))
    found = read_functions(VelocityInput(file=written("cdp\ttime\tvelocity", *rows)))[0]
    assert (list(found["time"]), list(found["velocity"])) == ([1, 2], [2000, 2600])


@pytest.mark.parametrize(
    "text",
    [
        "* VELOCITIES IN FT/S\nHANDVEL 101\n200 3000 1000 5000",
        "HANDVEL 101\n* feet per second\n200 3000 1000 5000",
        "UNITS FEET\nSPNT 101\nVELF 200 3000 1000 5000",
        "# velocities in ft/s\ntnmo=0.2,1\nvnmo=3000,5000",
    ],
)
def test_cards_may_say_their_unit(written, text):
    rows = read_functions(VelocityInput(file=written(text)))[0]
    assert rows["velocity"] == pytest.approx([914.4, 1524])


@pytest.mark.parametrize("body", ["HANDVEL 101\n200 1600", "cdp time velocity\n101 200 1600"])
@pytest.mark.parametrize("note", ["Interval velocities (Dix)", "RMS, from interval velocities"])
def test_stated_interval_velocities_are_flagged(written, capsys, body, note):
    read_functions(VelocityInput(file=written(f"# {note}", body)))
    assert ("speaks of interval" in capsys.readouterr().out) == ("Dix" in note)


def test_a_velf_card_that_lacks_a_velocity_names_no_cdp(written):
    with pytest.raises(InputError, match="line 2: a time lacks"):
        read_functions(VelocityInput(file=written("VELF 101 200 1600", "VELF 1000 2000 1500")))


@pytest.mark.parametrize(("cdps", "count"), [((101, 1210), 1), ((101, 201, 301, 401), 0)])
def test_a_lone_function_far_off_the_line_is_flagged(tmp_path, cdps, count):
    text = "".join(f"HANDVEL {cdp}\n200 1600 2000 2600\n" for cdp in cdps)
    warnings = warnings_of(with_file(tmp_path, "velf-cards", "velocity.txt", text))
    assert sum("lies far from the other functions" in own for own in warnings) == count


def test_a_note_of_times_contradicts_a_heading_of_depth(written):
    with pytest.raises(InputError, match="Z is two-way time"):
        read_horizons(path := written("# Z is two-way time in ms", "x,y,depth", "0,0,500"))
    assert list(read_horizons(HorizonsInput(file=path, domain="time")).z) == [0.5]
    assert list(read_horizons(written("# Depth from time maps", "x,y,depth", "0,0,500")).z) == [500]


@pytest.mark.parametrize("count", [9, 25])
def test_many_positions_in_feet_are_strays(count):
    x, y = (own.ravel() * 500.0 for own in np.mgrid[1000:1005, 12000:12005])
    x, y = (np.r_[own, own[:count] / 0.3048] for own in (x, y))
    with pytest.raises(InputError, match=f"{count} such positions"):
        refuse_strays(Horizons(np.full(len(x), "H"), x, y, 0 * x), str)


@pytest.mark.parametrize(
    "text",
    [
        "horizon,x,y,z,datum,provenance\nH,0,0,500,359.0,4043009",
        "horizon,x,y,z,datum\nH,0,0,500,359.0",
        ",datum,horizon,x,y,z\n0,359.0,H,0,0,500",
    ],
)
def test_a_saved_data_frame_keeps_its_datum(written, text):
    assert list(read_horizons(written(text), datum=Datum.at(500)).z) == [641]


def test_a_datum_column_that_is_open_to_doubt_is_not_followed(written, capsys):
    rows = ["H,0,0,500,359", "H,9,0,500,300"]
    assert list(read_horizons(written("horizon,x,y,z,datum", *rows)).z) == [500, 500]
    assert "its column datum is ignored" in capsys.readouterr().out
    with pytest.raises(InputError, match="line 3: its datum is 300"):
        read_horizons(written("horizon,x,y,z,datum,provenance", *(f"{row},1" for row in rows)))
    path = written("horizon,x,y,z,datum", rows[0])
    with pytest.raises(InputError, match="unit of its column `datum`"):
        read_horizons(HorizonsInput(file=path, length_units="ft"))
