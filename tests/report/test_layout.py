"""What a figure's PNG notes of its panels."""

import pytest

from tomo_hpc.report.pictures import Picture
from tomo_hpc.report.style import panels, save


@pytest.mark.parametrize(("is_shared", "label"), [(True, "depth (m)"), (False, "")])
def test_a_panel_takes_its_neighbours_label_only_on_a_shared_axis(tmp_path, is_shared, label):
    figure, [[left, right]] = panels(1, 2, 2, sharey=is_shared)
    left.set_ylabel("depth (m)")
    right.set_yticks([0, 100, 500])
    right.set_ylim(400, 0)
    save(figure, tmp_path / "figure.png")
    upwards = Picture.read(tmp_path / "figure.png").panels[1]["upwards"]
    assert upwards == {"label": label, "ticks": [[0.75, "100"], [1.0, "0"]]}
