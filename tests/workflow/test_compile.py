"""`compile`, and what `doctor` says of the cache."""

import pytest

from tests.support import launch
from tomo_hpc.errors import InputError
from tomo_hpc.kernels import cache
from tomo_hpc.workflow.commands import compile as compiling
from tomo_hpc.workflow.commands import doctor, rehearsals


@pytest.mark.system
def test_a_part_runs_in_a_process_of_its_own():
    result = launch(None, "-m", "tomo_hpc", "compile", "line-first-arrivals")
    assert result.returncode == 0, result.stderr
    assert "line-first-arrivals: " in result.stdout


def test_only_all_parts_together_fill_the_cache(tmp_path, monkeypatch):
    done = []
    monkeypatch.setattr(cache, "FOLDER", tmp_path)
    monkeypatch.setattr(compiling, "_rehearse", lambda name, _: done.append(name) or 0.0)
    assert doctor._cache_state().startswith("cold")
    compiling.fill_cache(["3d"], 1)
    (tmp_path / "kernel.nbc").touch()
    assert done == ["3d"]
    assert "in part" in doctor._cache_state()
    compiling.fill_cache([], 2)
    assert sorted(done[1:]) == sorted(rehearsals.PARTS)
    assert doctor._cache_state().startswith("filled")
    monkeypatch.setattr(cache, "get_host_cpu_name", lambda: "another")
    assert "in part" in doctor._cache_state()


def test_a_part_that_fails_leaves_the_cache_unmarked(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "kernels")
    monkeypatch.setattr(rehearsals, "PARTS", {"unknown-to-the-child": None})
    with pytest.raises(ChildProcessError, match="unknown-to-the-child"):
        compiling.fill_cache([], 1)
    assert not cache.filled_mark().exists()


def test_an_unknown_part_is_refused():
    with pytest.raises(InputError, match="`4d` is not one of the parts: line, "):
        compiling.fill_cache(["4d"], None)
