"""Surveys of many files and many traces, and the index that is kept of them."""

import os
import tracemalloc

import h5py
import numpy as np
import pytest

from tests.support import (
    cross_spreads,
    end_on,
    on_ranks,
    read_traces,
    run_here,
    write_segy,
    write_shots,
)
from tomo_hpc.data.grid import Axis, Frame
from tomo_hpc.errors import InputError
from tomo_hpc.formats.segy import headers
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.segy.writing import coordinate_words, write_traces
from tomo_hpc.formats.shot_files import open_traces
from tomo_hpc.options.inputs import GathersInput
from tomo_hpc.workflow.inputs.products import Products

SOURCE, RECEIVER = end_on(np.arange(0.0, 600, 50), np.arange(100.0, 400, 50))
TRACES = np.random.default_rng(0).normal(size=(len(SOURCE), 30)).astype("f4")


def write_parts(folder, **last):
    for number, rows in zip((1, 2, 10), np.array_split(np.arange(len(SOURCE)), 3)):
        options = last if number == 10 else {}
        write_shots(
            folder / f"part{number}.sgy", TRACES[rows], SOURCE[rows], RECEIVER[rows], **options
        )


@pytest.mark.parametrize(
    "named", ["'part*.sgy'", "[part1.sgy, part2.sgy, 'part1?.sgy']", "{file: ., units: m}"]
)
def test_several_files_are_one_survey(tmp_path, named):
    write_parts(tmp_path)
    output = run_here(
        tmp_path, f"inputs: {{gathers: {named}}}\nsteps: [export: {{gathers: all.sgy}}]"
    )
    assert np.array_equal(read_traces(output / "all.sgy"), TRACES)
    survey = Products({"gathers": GathersInput(file=output / "all.sgy")}).survey
    assert survey.receivers(np.arange(len(SOURCE)))[:, :2] == pytest.approx(RECEIVER)


@pytest.mark.parametrize(
    ("last", "named", "message"),
    [
        ({"interval": 2000}, "'*.sgy'", "part10.sgy: its sample interval is 0.002 s"),
        ({"unit": 2}, "'*.sgy'", "part10.sgy: its unit of length is ft"),
        ({"extra": {73: 9e8}}, "[part1.sgy, part2.sgy, part2.sgy]", "part2.sgy is listed twice"),
        ({"extra": {73: 9e6 * (np.arange(24) == 4)}}, "'*.sgy'", "part10.sgy, trace 5 lies"),
        ({}, "[part1.sgy, part3.sgy]", "there is no file .*part3.sgy"),
    ],
)
def test_a_file_that_does_not_belong_is_named(tmp_path, last, named, message):
    write_parts(tmp_path, **last)
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, f"inputs: {{gathers: {named}}}\nsteps: [export: {{gathers: all.sgy}}]")


@pytest.mark.parametrize(("others", "samples"), [(3, 20), (9000, 30)])
def test_a_file_keeps_its_own_delay(tmp_path, others, samples):
    """Though it is shorter than the others, or too small a part of them to be sampled."""
    for name in ("1.sgy", "3.sgy"):
        ones = np.ones((others, 30), "f4")
        write_traces(tmp_path / name, Axis(0.0, 0.004, 30), False, others, [({}, ones)], [])
    late = np.ones((1, samples), "f4")
    write_traces(tmp_path / "2.sgy", Axis(0.04, 0.004, samples), False, 1, [({}, late)], [])
    first = write_segy(tmp_path / "0.sgy", np.ones((2, 30)), {115: 30})
    file = open_traces(GathersInput(file=first.parent))
    assert file.read(np.array([others + 1, others + 2])).argmax(axis=1).tolist() == [0, 10]


def test_delays_that_are_not_trusted_stay_out_of_a_copy(tmp_path):
    garbage = np.arange(len(TRACES))
    file = TraceFile(write_segy(tmp_path / "a.sgy", TRACES, {109: 4 * garbage, 115: garbage}))
    write_copy(tmp_path / "b.sgy", file, [(garbage, file.read(garbage))])
    assert np.array_equal(TraceFile(tmp_path / "b.sgy").read(garbage), TRACES)


def test_line_numbers_come_from_all_files(tmp_path):
    for inline in (1, 2):
        y = np.array([0, 100 * inline])
        words = {189: inline, 193: np.arange(len(SOURCE))}
        write_shots(tmp_path / f"{inline}.sgy", TRACES, SOURCE + y, RECEIVER + y, words)
    numbers = Products({"gathers": GathersInput(file=tmp_path)}).line_numbers()
    assert set(map(tuple, numbers[:, ::3])) == {(1, 100), (2, 200)}


def test_a_file_that_shrinks_while_it_is_read_is_refused(tmp_path):
    file = TraceFile(path := write_segy(tmp_path / "a.sgy", TRACES, {}))
    os.truncate(path, path.stat().st_size - 8)
    with pytest.raises(InputError, match="trace 72: is cut short"):
        file.samples(np.arange(len(TRACES)))


def write_large(path, kind):
    """On hills. Returns the number of traces."""
    if kind == "line":
        source, receiver = end_on(np.arange(0.0, 30_000, 25), np.arange(100.0, 2100, 25))
    else:
        source, receiver = cross_spreads(*(11, 81) if kind == "largest" else (6, 51))
    ground = [np.rint(200 + 30 * np.sin(end[:, 0] / 500)).astype(int) for end in (source, receiver)]
    words = {45: ground[0], 41: ground[1], 69: 1}
    if kind == "numbered":
        words |= dict(
            zip((189, 193), 500 - 2 * np.rint((source + receiver + 12.5) / 25).astype(int).T)
        )
    frame = Frame((5e5, 6e6), 0.0 if kind == "line" else 30.0)
    words |= coordinate_words({73: frame.to_map(source), 81: frame.to_map(receiver)})
    silence = np.zeros((len(source), 2), "f4")
    write_traces(path, Axis(0.0, 0.004, 2), False, len(source), [(words, silence)], [])
    return len(source)


def survey_of(path, output=None):
    return Products({"gathers": GathersInput(file=path)}, output=output).survey


def assert_same(found, wanted):
    every = np.arange(len(wanted.shot))
    assert np.array_equal(np.sort(found.order), every) and np.array_equal(found.fold, wanted.fold)
    assert found.grid.corners() == pytest.approx(wanted.grid.corners(), abs=0.5)
    for own, other in ((found.sources, wanted.sources), (found.receivers, wanted.receivers)):
        plans = (s.grid.frame.to_map(f(every)[:, :2]) for s, f in ((found, own), (wanted, other)))
        assert np.abs(np.subtract(*plans)).max() < 0.02
        elevations = (
            found.grid.frame.datum - own(every)[:, 2],
            wanted.grid.frame.datum - other(every)[:, 2],
        )
        assert np.array_equal(*elevations)
    bins = np.repeat(np.arange(found.fold.size), found.fold.ravel())
    centres = found.grid.surface_points().reshape(-1, 2)[bins]
    assert np.abs(found.midpoints(found.order) - centres).max() <= found.grid.x.step / 2 + 0.1


@pytest.mark.parametrize("kind", ["orthogonal", "numbered", "line"])
def test_a_sample_of_the_traces_gives_the_index_that_all_do(tmp_path, monkeypatch, kind):
    path = tmp_path / "shots.sgy"
    assert write_large(path, kind) > headers.SMALL_SURVEY
    sampled = survey_of(path)
    monkeypatch.setattr(headers, "SMALL_SURVEY", 10**9)
    assert_same(sampled, survey_of(path))


@pytest.mark.long
def test_the_index_takes_at_most_64_bytes_a_trace(tmp_path):
    write_large(path := tmp_path / "shots.sgy", "orthogonal")
    survey_of(path)  # which loads the libraries
    count = write_large(path, "largest")
    tracemalloc.start()
    survey_of(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 64 * count


def test_the_index_is_kept_until_the_file_changes(tmp_path, monkeypatch, capsys):
    write_large(path := tmp_path / "shots.sgy", "orthogonal")
    on_ranks(
        3,
        f"from tests.formats.test_large_surveys import *\nfrom pathlib import Path\n"
        f"survey_of(Path({str(path)!r}), Path({str(tmp_path)!r}))",
    )
    wanted = survey_of(path)
    with monkeypatch.context() as patch:
        patch.delattr(headers.Headers, "of")
        capsys.readouterr()
        assert_same(survey_of(path, tmp_path), wanted)
    assert "stations on land" in capsys.readouterr().out
    os.truncate(path, path.stat().st_size - 248)
    assert len(survey_of(path, tmp_path).order) == len(wanted.order) - 1
    assert "indexing the gathers again" in capsys.readouterr().out
    # A damaged index is made again too.
    with h5py.File(index := tmp_path / ".trace_index.h5", "r+") as file:
        del file["order"]
    assert len(survey_of(path, tmp_path).order) == len(wanted.order) - 1
    with h5py.File(index) as file:
        assert "order" in file
