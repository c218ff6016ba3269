"""Surveys, rigs, signs and logs as others write them."""

import numpy as np
import pytest

from tomo_hpc.errors import InputError
from tomo_hpc.formats.datums import SEA_LEVEL, Datum
from tomo_hpc.formats.wells import read_checkshots, read_markers, read_sonic_logs
from tomo_hpc.options.inputs import WellInput

HEAD = {"position": (1000, 2000), "kelly_bushing": 25}
TIED = [[1200, 2040, 925], [1700, 2040, 1791.03]]
BUILT = [[1000, 2000, 475], [1377.94, 2000, 1385.48]]
BY_MD = "horizon,md\nA,1000\nB,2000"


@pytest.fixture
def well(tmp_path):
    def source(text, survey=None, **options):
        (tmp_path / "well").write_text(text, encoding="utf-8")
        (tmp_path / "survey").write_text(survey or "", encoding="utf-8")
        deviation = survey and tmp_path / "survey"
        return WellInput(file=tmp_path / "well", deviation=deviation, **options)

    return source


def points(source, datum=SEA_LEVEL):
    markers = read_markers(source, datum)
    return np.column_stack([markers.x, markers.y, markers.z])


@pytest.mark.parametrize("tops", [BY_MD, "horizon,tvd\nA,950\nB,1816.03"])
@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("TVD,North,East", "950,40,200", "1816.03,40,700"),
        ("TVD,Y,X", "950,2040,1200", "1816.03,2040,1700"),
        ("TVDSS,Y,X", "925,2040,1200", "1791.03,2040,1700"),
        ("Z,DY,DX", "-925,40,200", "-1791.03,40,700"),
        ("TVDRT,DY,DX", "950,40,200", "1816.03,40,700"),
        ("Vertical Depth,N/S,E/W", "950,40,200", "1816.03,40,700"),
        ("TVD,DY,DX", "950,40,200", ",,"),
    ],
)
def test_a_tie_in_has_many_forms(well, capsys, tops, headings, first, second):
    survey = f"MD,INC,AZI,{headings}\n1000,30,90,{first}\n2000,30,90,{second}"
    assert points(well(tops, survey, **HEAD)) == pytest.approx(np.array(TIED), abs=0.01)
    assert "Warning" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("survey", "words"),
    [
        ("MD INC AZI Down DX DY\n1000 30 90 950 200 40\n2000 30 90 1816 700 40", "its tie-in"),
        ("MD INC AZI Z DX DY\n1000 30 90 950 200 40\n2000 30 90 1816 700 40", "from sea level"),
        ("MD TVD X Y\n0 0 9000 9000\n2000 2000 9000 9000", "from the wellhead's position"),
        ("MD TVD East North\n1900 1800 500 900\n2000 1900 500 900", "as map coordinates"),
        ("MD TVD DX DY\n1500 1400 200 40\n2000 1833 450 40", "rows lie above the tie-in"),
    ],
)
def test_a_survey_that_leaves_something_open_is_flagged(well, capsys, survey, words):
    points(well(BY_MD, survey, **HEAD))
    assert any(words in line for line in capsys.readouterr().out.split("Warning")[1:])


@pytest.mark.parametrize(
    "survey",
    [
        "MD INC AZI TVD\n0 0 90 0\n500 0 90 -999.25\n1000 30 90 -999.25\n1500 30 90 1410.48",
        "MD TVD DX DY\n0 0 0 0\n500 500 0 0\n1000 977.46 127.94 0\n1500 1410.48 377.94 0",
        "MD (m),Incl (°),Azim Grid (°)\n0,0,90\n500,0,90\n1000,30,90\n1500,30,90",
        "MD,Incl,Azim Grid,Azim\n0,0,0,90\n500,0,0,90\n1000,30,0,90\n1500,30,0,90",
    ],
)
def test_a_whole_survey_has_many_forms(well, survey):
    found = points(well("horizon,md\nA,500\nB,1500", survey, **HEAD))
    assert found == pytest.approx(np.array(BUILT), abs=0.01)


def test_a_survey_is_not_told_to_give_columns(well):
    with pytest.raises(InputError, match="no column named azimuth") as error:
        points(well(BY_MD, "MD INC Heading\n0 0 90\n500 0 90", **HEAD))
    assert "`columns`" not in str(error.value)


@pytest.mark.parametrize(
    ("note", "height"),
    [
        ("Kelly bushing: 1,250 ft", 381),
        ("Kelly bushing: 25,6 m", 25.6),
        ("Kelly bushing: 25,600 m", 25.6),
        ("Kelly bushing: 1 250.5 m", 1250.5),
        ("Kelly bushing: 25,,", 25),
        ("Kelly bushing above ground: 10 m\n# Ground level: 300 m", 310),
    ],
)
def test_a_rig_is_read_whole_from_a_header(well, note, height):
    found = points(well(f"# {note}\n{BY_MD}", position=(0, 0), length_units="m"))
    assert found[0, 2] == pytest.approx(1000 - height)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"# Kelly bushing: 1,250 m\n{BY_MD}", "decimals or thousands"),
        (f"# Kelly bushing above ground: 10 m\n{BY_MD}", "Give the `kelly_bushing`"),
        ("horizon,depth,kb\nA,500,310", "what its Depth is"),
        ("horizon,x,y,tvdss,unit\nA,0,0,1000,ft", "speaks of feet"),
        ("horizon,tvdss,unit\nA,1000,ft\nB,500,m", "line 3: its unit is m"),
    ],
)
def test_a_table_that_leaves_its_depths_open_is_refused(well, text, words):
    with pytest.raises(InputError, match=words):
        points(well(text, position=(0, 0)))


def test_a_column_may_give_the_unit_of_depths(well, capsys):
    text = "horizon,x,y,tvdss,unit\nA,7,8,1000,ft"
    assert points(well(text, length_units="m")).tolist() == [[7, 8, 304.8]]
    assert points(well(text.replace("ft", "Chalk"))).tolist() == [[7, 8, 1000]]
    assert "ignoring the columns unit" in capsys.readouterr().out


def test_a_column_may_give_each_rig(well, capsys):
    text = "well,horizon,x,y,md,kb\nV,A,0,0,500,310\nV,B,0,0,600,\nW,A,9,0,1000,200"
    assert points(well(text))[:, 2].tolist() == [190, 290, 800]
    assert points(well(text, kelly_bushing=25))[:, 2].tolist() == [475, 575, 975]
    assert "line 2: its column puts the rig at 310 m" in capsys.readouterr().out


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("options", [{}, {"kelly_bushing": 500}])
def test_measured_depths_settle_the_sign_of_shallow_markers(well, sign, options):
    rows = (f"H{z},{sign * z},{z + 500}" for z in (-300, -200, 100))
    source = well("\n".join(["top,tvdss,md", *rows]), position=(0, 0), **options)
    assert points(source)[:, 2].tolist() == [-300, -200, 100]


@pytest.mark.parametrize("height", [10, 310])
def test_a_rig_underground_is_flagged(well, capsys, height):
    points(well(BY_MD, position=(0, 0), kelly_bushing=height), Datum.at(300))
    assert ("would be underground" in capsys.readouterr().out) == (height == 10)


def test_a_wells_datum_column_is_never_passed_over_in_silence(well, capsys):
    text = "well,horizon,x,y,z,datum\nW,A,0,0,500,300"
    assert points(well(text), Datum.at(100))[0, 2] == 300
    assert "count from its column `datum`" in capsys.readouterr().out
    assert points(well(text.replace(",z,", ",tvdss,")), Datum.at(100))[0, 2] == 600
    assert "its column datum is ignored" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text",
    [
        "# Times are two-way\nx,y,z,time\n0,0,1000,0.5\n0,0,2000,0.9",
        "# Converted from two-way times\nx,y,z,time\n0,0,1000,0.25\n0,0,2000,0.45",
        "X Y Z TWT MD\n0 0 25 33 0\n0 0 -1000 -500 1025\n0 0 -2000 -900 2025",
    ],
)
def test_checkshots_heed_their_notes_and_may_start_above_the_datum(well, text):
    shots = read_checkshots(well(text))
    assert (shots.z.tolist(), shots.time.tolist()) == ([1000, 2000], [0.25, 0.45])


def test_a_negative_time_below_the_source_is_refused(well):
    with pytest.raises(InputError, match="line 2: its time is negative"):
        read_checkshots(well("x,y,z,owt\n0,0,500,-0.2\n0,0,1000,0.4\n0,0,1500,0.6"))


@pytest.mark.parametrize(("described", "value"), [("Delta-T Shear", 800), ("sonic", -999.25)])
def test_a_shear_or_empty_curve_yields_to_another(well, described, value):
    text = (
        "~Version\nVERS. 2.0 :\nWRAP. NO :\n~Well\nNULL. -999.25 :\n~Curve\nDEPT.M :\n"
        f"DT.US/M : {described}\nDTCO.US/M : p\n~ASCII\n1000 {value} 400\n1010 {value} 400\n"
    )
    assert read_sonic_logs(well(text, **HEAD)).velocity == pytest.approx([2500, 2500])
