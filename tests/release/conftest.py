import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from tests.release.reading import HOME

SETS = sorted(path.parent for path in Path(__file__).parent.glob("*/record.json"))
assert SETS, "with no set, every test here would be skipped"


@pytest.fixture(params=SETS, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """A copy of what a release wrote, which is also the working folder."""
    folder = shutil.copytree(request.param, tmp_path / "release")
    # RSF headers keep their stale path, as after any move.
    for path in folder.glob("finished/*/resolved.yaml"):
        path.write_text(path.read_text().replace(f"{HOME}/", f"{folder}/"))
    monkeypatch.chdir(folder)
    # Figures come out blank, since rendering them would take most of these tests' time.
    monkeypatch.setattr(Figure, "draw", lambda *_: None)
    return folder
