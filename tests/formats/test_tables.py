import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomo_hpc.errors import InputError
from tomo_hpc.formats.delimited import Column, read_delimited, write_csv
from tomo_hpc.formats.picks import read_rmo_picks, read_stack_picks, write_picks
from tomo_hpc.formats.su_velocities import read_su_velocities
from tomo_hpc.workflow.flow import read_flow

PICKS = "x,y,t0,dtdx,dtdy,vnmo\n100.5,200,1.25,1e-5,-2e-5,2500\n300,400,1.5,0,0,2600\n"
FUNCTIONS = "cdp=10,20 \\\ntnmo=0,1.5 \\\nvnmo=5000,8000 \\\ntnmo=0.1,2\nvnmo=5100,9000\n"
FLOW = "output: a\ninputs: {model: a}\nsteps:\n  - dix: {grid: [1, 2]}\n  - export: {model: a.h5}\n"


@pytest.mark.parametrize(
    "content",
    [
        PICKS.encode("utf-8-sig"),
        PICKS.replace("\n", "\r\n").encode("utf-16"),
        PICKS.replace(",", ";").replace(".", ",").encode(),
        ("Línea 7\n\n# " + PICKS.upper().replace(",", "  ")).encode("cp1252"),
        b"vnmo (km/s)\tTWT [ms]\tdtdy\tdtdx\tNorthing\tEasting\n"
        b"2.5\t1250\t-2e-5\t1e-5\t200\t100.5\n\n2.6\t1500\t0\t0\t400\t300\n",
    ],
)
def test_spellings_give_the_same_picks(tmp_path, content):
    (tmp_path / "p.csv").write_bytes(content)
    found = np.column_stack(list(read_stack_picks(tmp_path / "p.csv").columns().values()))
    expected = [[100.5, 200, 1.25, 1e-5, -2e-5, 2500], [300, 400, 1.5, 0, 0, 2600]]
    assert np.allclose(found, expected, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5,", "1500,", "line 3: t0 is 1500"),
        ("2600", "2.6", "line 3: vnmo is 2.6"),
        ("2600", "nan", "line 3: vnmo is nan"),
        ("2600", "fast", "line 3: vnmo is 'fast'"),
        ("300,", "#REF!,", "line 3: x is '#REF!'"),
        (",2600", "", "line 3: 5 values under 6 headings"),
        ("dtdy", "q", "line 1: no column named dtdy"),
        ("t0", "t0 (weeks)", "unit of 't0"),
        ("00\n", "000\n", "line 2: vnmo is 25000"),
    ],
)
def test_bad_picks_name_their_line(tmp_path, old, new, message):
    (tmp_path / "p.csv").write_text(PICKS.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_stack_picks(tmp_path / "p.csv")


def test_picks_survive_both_formats(tmp_path):
    (tmp_path / "p.csv").write_text(PICKS)
    picks = read_stack_picks(tmp_path / "p.csv")
    write_picks(tmp_path / "p.h5", "stack_picks", picks)
    write_csv(tmp_path / "q.csv", [read_stack_picks(tmp_path / "p.h5").columns()])
    for name, column in read_stack_picks(tmp_path / "q.csv").columns().items():
        assert np.array_equal(column, getattr(picks, name))


def test_formulas_stay_text_in_csv(tmp_path):
    names = np.array(["=SUM(A1)", "#1", 'top, "a"', "'quoted"])
    write_csv(tmp_path / "t.csv", [{"name": names}])
    assert "\n=" not in (tmp_path / "t.csv").read_text()
    found = read_delimited(tmp_path / "t.csv", [Column("name", text=True)])
    assert list(found.columns["name"]) == list(names)


def test_su_velocities_need_their_unit(tmp_path):
    (tmp_path / "v.par").write_text(FUNCTIONS)
    first, second = read_su_velocities(tmp_path / "v.par", "ft/s")
    assert (first.cdp, second.cdp, list(second.times)) == (10, 20, [0.1, 2])
    assert first.velocities == pytest.approx([1524, 2438.4])
    with pytest.raises(InputError, match="does not say its unit"):
        read_su_velocities(tmp_path / "v.par", None)


@pytest.mark.parametrize(
    ("sample", "read"),
    [
        (PICKS, read_stack_picks),
        (FUNCTIONS, lambda path: read_su_velocities(path, "ft/s")),
        (
            "horizon,x,y,offset,azimuth,z\nTop A,1,2,100,90,500\nTop A,1,2,900,90,510\n",
            read_rmo_picks,
        ),
        (FLOW, read_flow),
    ],
)
@given(start=st.integers(0, 90), length=st.integers(0, 9), junk=st.binary(max_size=6))
def test_damaged_text_is_read_or_refused(tmp_path_factory, sample, read, start, length, junk):
    path = tmp_path_factory.getbasetemp() / "a"
    path.write_bytes(sample.encode()[:start] + junk + sample.encode()[start + length :])
    with contextlib.suppress(InputError):
        assert read(path)
