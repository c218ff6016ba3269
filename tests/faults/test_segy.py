"""SEG-Y and SU as they really come."""

import struct

import numpy as np
import pytest
import segyio

from tests.faults.support import INPUTS, exported, ran, refusal, warnings_of
from tests.support import end_on, ricker, run_here, write_segy, write_shots
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy.stacks import read_stack
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.volumes import read_volume
from tomo_hpc.options.inputs import SeismicInput

TIME = 0.004 * np.arange(200)
LINE = {21: 101 + np.arange(12), 181: 500000 + 25 * np.arange(12), 185: 6000000}
EXPORT = "inputs: {stack: in.sgy}\nsteps: [export: {stack: stack.sgy}]"


def wiggles(count=12):
    rng = np.random.default_rng(0)
    spikes = rng.normal(0, 1, (count, len(TIME)))
    return np.array([np.convolve(own, ricker(TIME[:41] - 0.08, 15), "same") for own in spikes])


def patched(path, byte, data):
    """With these bytes from one that is counted from 1."""
    contents = bytearray(path.read_bytes())
    contents[byte - 1 : byte - 1 + len(data)] = data
    path.write_bytes(contents)
    return path


def with_card(path, text):
    return patched(path, 1, f"C 1 {text}".ljust(3200).encode("cp037"))


def stack_of(path, **options):
    return read_stack(SeismicInput(file=path, **options)).read(slice(None), slice(None))[:, 0]


def test_a_crooked_stack_is_exported_where_it_was(tmp_path):
    output = ran(tmp_path, "crooked-line-moved")
    _, cdp, x, y = exported(output / "stack.sgy", 21, 181, 185)
    assert list(cdp[::50]) == [101, 151, 201]
    assert x[::50] == pytest.approx([500000, 501250, 502500], abs=0.01)
    assert y[::50] == pytest.approx([6000000, 6000300, 6000000], abs=0.01)
    assert "by up to 193 m" in warnings_of(output)[0]


def test_ibm_floats_in_headers_are_refused_until_they_are_named(tmp_path):
    assert "500000 as an IBM float" in refusal(tmp_path, "ibm-float-headers")
    named = "stack: {file: stack.sgy, headers: {cdp_x: [181, ibm], cdp_y: [185, ibm]}}\n"
    output = ran(tmp_path, "ibm-float-headers", "stack: stack.sgy\n", named)
    _, x, y = exported(output / "stack.sgy", 181, 185)
    assert list(x) == list(range(500000, 500501, 25)) and set(y) == {6000000}


@pytest.mark.parametrize("scalar", [1, -100])
def test_ieee_floats_in_headers_are_refused(tmp_path, scalar):
    words = {byte: np.float32(LINE[byte]).view(np.int32) for byte in (181, 185)}
    path = write_segy(tmp_path / "stack.sgy", wiggles(), LINE | words | {71: scalar})
    with pytest.raises(InputError, match="500000 as an IEEE"):
        stack_of(path)


def test_ibm_samples_need_not_be_normalised(tmp_path):
    output = ran(tmp_path, "ibm-unnormalised")
    traces = exported(output / "stack.sgy")[0]
    assert (traces[:, :8] == [1, 1, 1, -1, 2000, 2000, 0, 0]).all() and not warnings_of(output)


def test_ieee_samples_that_are_labelled_ibm_are_noticed(tmp_path):
    assert "byte 3225" in refusal(tmp_path, "ieee-labelled-ibm")
    named = "stack: {file: stack.sgy, sample_format: ieee}\n"
    output = ran(tmp_path, "ieee-labelled-ibm", "stack: stack.sgy\n", named)
    assert list(exported(output / "stack.sgy")[0][0, 24:27]) == [0.5, 1, 0.5]


@pytest.mark.parametrize("size", [1e-6, 1, 3e4])
def test_either_kind_of_float_under_the_other_label_is_noticed(tmp_path, capsys, size):
    traces = size * wiggles()
    ieee = write_segy(tmp_path / "ieee.sgy", traces, LINE)
    ibm = write_segy(tmp_path / "ibm.sgy", traces, LINE)
    with segyio.open(patched(ibm, 3225, b"\0\1"), "r+", ignore_geometry=True) as file:
        file.trace = np.float32(traces)
    for path in (ieee, ibm):
        assert stack_of(path) == pytest.approx(traces, abs=1e-5 * size)
    assert "Warning" not in capsys.readouterr().out
    with pytest.raises(InputError, match="look like IEEE"):
        stack_of(patched(ieee, 3225, b"\0\1"))
    stack_of(patched(ibm, 3225, b"\0\5"))
    assert "look like IBM" in capsys.readouterr().out
    assert stack_of(ibm, sample_format="ibm") == pytest.approx(traces, abs=1e-5 * size)


def test_line_numbers_in_byte_181_are_not_taken_for_positions(tmp_path):
    output = ran(tmp_path, "lines-in-181")
    _, x, y = exported(output / "stack.sgy", 181, 185)
    assert set(x) == set(range(500000, 500176, 25)) and set(y) == set(range(6000000, 6000126, 25))
    named = "stack: {file: stack.sgy, headers: {inline: 181, crossline: 185}}\n"
    output = ran(tmp_path, "lines-in-181", "stack: stack.sgy\n", named)
    assert set(exported(output / "stack.sgy", 189)[1]) == set(range(1001, 1007))
    assert not warnings_of(output)


@pytest.mark.parametrize(("name", "shape"), [("stack", (21, 50)), ("stack_even", (20, 60))])
def test_additional_trace_headers_are_skipped(name, shape):
    stack = read_stack(SeismicInput(file=INPUTS / f"segy-rev2-extension/{name}.sgy"))
    traces = stack.read(slice(None), slice(None))[:, 0]
    assert traces.shape == shape and (traces.max(axis=1) == 1).all()
    assert stack.grid.z.values[traces.argmax(axis=1)] == pytest.approx(0.1)
    assert (stack.grid.x.start, stack.grid.x.step) == (500000, 25)


def test_a_trailer_and_an_exact_interval_of_revision_2_are_read(tmp_path):
    path = write_segy(tmp_path / "stack.sgy", wiggles(), LINE)
    for byte, data in ((3501, b"\2\1"), (3529, b"\0\0\0\1"), (3273, struct.pack(">d", 62.5))):
        patched(path, byte, data)
    path.write_bytes(path.read_bytes() + b" " * 3200)
    assert stack_of(path) == pytest.approx(wiggles(), abs=1e-6)
    assert TraceFile(path).time.step == pytest.approx(62.5e-6)


@pytest.mark.parametrize("endian", ["big", "little"])
def test_integers_of_three_bytes_are_decoded(tmp_path, endian):
    values = [0, 1, -1, 8388607, -8388608, 70000]
    path = write_segy(tmp_path / "stack.sgy", np.zeros((1, 6)), {}, endian=endian)
    samples = b"".join(value.to_bytes(3, endian, signed=True) for value in values)
    path.write_bytes(patched(path, 3225, (7).to_bytes(2, endian)).read_bytes()[:3840] + samples)
    assert list(TraceFile(path).read(np.arange(1))[0]) == values


def test_auxiliary_traces_are_left_out_and_counted(tmp_path, capsys):
    stack = read_volume(ran(tmp_path, "auxiliary-traces") / "stack.h5", "stack")
    said = capsys.readouterr().out
    assert "leaving out 12 traces" in said and "48 traces, fold 3" in said
    assert (stack.grid.x.start, stack.grid.x.count) == (1025, 18)
    assert stack.read(slice(None), slice(None)).max() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("codes", "kept"), [((11, 12, 13, 14), 11), ((12, 13, 14), 12), ((14,), 14), ((1, 19, 14), 1)]
)
def test_one_component_is_kept(tmp_path, codes, kept):
    codes = np.tile(codes, 4)
    path = write_segy(tmp_path / "shots.sgy", wiggles(len(codes)), {29: codes})
    assert (TraceFile(path).live() == (codes == kept)).all()


def test_little_endian_su_is_exported_big_endian(tmp_path):
    path = ran(tmp_path, "little-endian-su-export") / "shots.sgy"
    assert path.read_bytes()[3224:3226] == b"\0\5"
    source = segyio.su.open(tmp_path / "shots.su", ignore_geometry=True, endian="little")
    with source, segyio.open(path, ignore_geometry=True) as file:
        assert file.trace.raw[:].shape == (24, 150) and segyio.dt(file) == 8000
        assert (file.trace.raw[:] == source.trace.raw[:]).all()
        assert [dict(own) for own in file.header] == [dict(own) for own in source.header]


def test_little_endian_segy_is_exported_big_endian(tmp_path):
    source, receiver = end_on(np.arange(0.0, 200, 50), np.arange(100.0, 400, 50))
    words = {189: 70000, 225: 80000, 29: 1}
    write_shots(tmp_path / "in.sgy", wiggles(len(source)), source, receiver, words, endian="little")
    output = run_here(tmp_path, "inputs: {gathers: in.sgy}\nsteps: [export: {gathers: a.sgy}]")
    traces, inline, late, offset = exported(output / "a.sgy", 189, 225, 37)
    assert traces == pytest.approx(wiggles(len(source)), abs=1e-6)
    assert (set(inline), set(late), offset.max()) == ({70000}, {80000}, 350)
    # ObsPy needs these, though the input left them to the binary header.
    assert [set(own) for own in exported(output / "a.sgy", 115, 117)[1:]] == [{200}, {4000}]


def test_line_numbers_are_kept(tmp_path):
    path = ran(tmp_path, "line-numbers-lost") / "stack.sgy"
    _, x, y, inline, crossline = exported(path, 181, 185, 189, 193)
    assert (inline == 1001 + 2 * (x - 500000) / 25).all()
    assert (crossline == 2001 + 4 * (y - 6000000) / 25).all()
    with segyio.open(path) as file:
        assert list(file.ilines) == list(range(1001, 1012, 2))


def test_falling_line_numbers_of_a_rotated_survey_are_kept(tmp_path):
    i, j = (own.ravel() for own in np.indices((5, 4)))
    words = {181: 400000 + 20 * i - 15 * j, 185: 7000000 + 15 * i + 20 * j}
    write_segy(tmp_path / "in.sgy", wiggles(20), words | {189: 900 - 3 * i, 193: 40 + j})
    _, *found = exported(run_here(tmp_path, EXPORT) / "stack.sgy", 181, 185, 189, 193)
    given = np.column_stack([*words.values(), 900 - 3 * i, 40 + j])
    assert sorted(np.rint(found).T.tolist()) == sorted(given.tolist())


def test_velocities_at_the_limit_of_the_scan_are_flagged(tmp_path):
    [warning] = warnings_of(ran(tmp_path, "nmo-already-applied"))
    assert "limit of the scan, 7000" in warning and "NMO may have been applied" in warning


def test_the_wrong_domain_is_flagged(tmp_path):
    said = " ".join(warnings_of(ran(tmp_path, "wrong-domain")))
    assert "vint_time.sgy: its text header says that it is in time" in said
    assert "depth_image.sgy: its text header says that it is in depth" in said


@pytest.mark.parametrize(
    ("product", "card", "words"),
    [
        ("model", "RMS VELOCITY IN M/S", "speaks of stacking velocities"),
        ("stacking_velocity", "INTERVAL VELOCITIES", "speaks of interval velocities"),
        ("stacking_velocity", "SAMPLE RATE: 10 M", "says that it is in depth"),
        ("model", "INTERVAL VELOCITY FROM RMS VELOCITY BY DIX", None),
    ],
)
def test_a_cube_of_another_kind_is_flagged(tmp_path, product, card, words):
    cube = np.tile(np.linspace(1500, 3000, 50), (12, 1))
    with_card(write_segy(tmp_path / "cube.sgy", cube, LINE, interval=10000), card)
    flow = f"inputs: {{{product}: cube.sgy}}\nsteps: [export: {{{product}: out.h5}}]"
    assert [words in line for line in warnings_of(run_here(tmp_path, flow))] == [True] * bool(words)


@pytest.mark.parametrize(("card", "count"), [("NMO APPLIED", 1), ("NO NMO APPLIED", 0)])
def test_gathers_that_say_that_they_are_corrected_are_flagged(tmp_path, card, count):
    source, receiver = end_on(np.arange(0.0, 200, 50), np.arange(100.0, 400, 50))
    with_card(write_shots(tmp_path / "in.sgy", wiggles(len(source)), source, receiver), card)
    output = run_here(tmp_path, "inputs: {gathers: in.sgy}\nsteps: [export: {gathers: a.sgy}]")
    assert len(warnings_of(output)) == count


def test_a_band_of_four_corners_is_a_trapezoid(tmp_path):
    with segyio.open(ran(tmp_path, "four-corner-band") / "filtered.sgy", ignore_geometry=True) as f:
        trace, step = f.trace[0], segyio.dt(f) / 1e6
    frequency = np.fft.rfftfreq(len(trace), step)
    spectrum = np.fft.rfft(trace) * np.exp(2j * np.pi * frequency * 1.0)
    assert spectrum == pytest.approx(np.interp(frequency, [5, 10, 50, 60], [0, 1, 1, 0]), abs=0.03)


@pytest.mark.parametrize("band", [[0, 8, 30, 45], [12, 20, 20, 55]])
def test_other_trapezoids_have_their_gain(tmp_path, band):
    output = ran(tmp_path, "four-corner-band", "[5, 10, 50, 60]", str(band))
    trace = exported(output / "filtered.sgy")[0][0]
    frequency = np.fft.rfftfreq(len(trace), TraceFile(output / "filtered.sgy").time.step)
    wanted = np.interp(frequency, band, [0, 1, 1, 0])
    assert np.abs(np.fft.rfft(trace)) == pytest.approx(wanted, abs=0.04)


@pytest.mark.parametrize("turn", [1, 1j], ids=["eastwards", "northwards"])
def test_a_winding_stack_is_exported_where_it_was(tmp_path, turn):
    along = 25.0 * np.arange(80)
    place = np.rint(5e5 + 6e6j + turn * (along + 120j * np.sin(along / 320)))
    words = {21: 900 - np.arange(80), 181: place.real, 185: place.imag}
    write_segy(tmp_path / "in.sgy", wiggles(80), words)
    output = run_here(tmp_path, EXPORT)
    _, cdp, x, y = exported(output / "stack.sgy", 21, 181, 185)
    assert (x + 1j * y)[np.argsort(-cdp)] == pytest.approx(place, abs=0.01)
    assert "crooked line" in warnings_of(output)[0]


@pytest.mark.parametrize(("first", "step", "bins"), [(1, 1, 12.5), (5000, 2, 50)])
def test_other_line_numbers_in_byte_181_are_no_positions(tmp_path, first, step, bins):
    i, j = (own.ravel() for own in np.indices((5, 6)))
    x, y = 4e5 + bins * i, 7e6 + bins * j
    words = {71: -10, 73: 10 * x, 77: 10 * y, 81: 10 * x, 85: 10 * y}
    write_segy(tmp_path / "in.sgy", wiggles(30), words | {181: first + step * i, 185: 40 + j})
    _, *found = exported(run_here(tmp_path, EXPORT) / "stack.sgy", 181, 185)
    assert [set(own) for own in found] == [set(x), set(y)]


def test_big_endian_su_is_exported_as_segy(tmp_path):
    source, receiver = end_on(np.arange(0.0, 200, 50), np.arange(100.0, 400, 50))
    segy = write_shots(tmp_path / "in.sgy", wiggles(24), source, receiver, {115: 200, 117: 4000})
    (tmp_path / "in.su").write_bytes(segy.read_bytes()[3600:])
    output = run_here(tmp_path, "inputs: {gathers: in.su}\nsteps: [export: {gathers: a.sgy}]")
    assert (output / "a.sgy").read_bytes()[3600:] == segy.read_bytes()[3600:]


def test_line_numbers_that_run_along_y_are_kept(tmp_path):
    i, j = (own.ravel() for own in np.indices((4, 5)))
    words = {181: 300000 + 25 * i, 185: 5000000 + 50 * j, 189: 10 + 5 * j, 193: 700 - i}
    write_segy(tmp_path / "in.sgy", wiggles(20), words)
    _, *found = exported(run_here(tmp_path, EXPORT) / "stack.sgy", *words)
    assert sorted(np.rint(found).T.tolist()) == sorted(np.transpose([*words.values()]).tolist())


@pytest.mark.parametrize(
    ("word", "value"), [(0x43000C80, 0.78125), (0xC600_0001, -1), (0x45000000, 0)]
)
def test_other_unnormalised_ibm_samples_are_decoded(tmp_path, word, value):
    path = patched(write_segy(tmp_path / "stack.sgy", np.zeros((1, 4)), {}), 3225, b"\0\1")
    patched(path, 3841, struct.pack(">I", word))
    assert list(TraceFile(path).read(np.arange(1))[0]) == [value, 0, 0, 0]
