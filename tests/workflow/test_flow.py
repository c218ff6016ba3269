import pytest

from tests.support import ROOT
from tomo_hpc.errors import InputError
from tomo_hpc.workflow.flow.reading import read_flow

FLOW = """\
output: out
inputs:
  model: start.h5
  stack_picks: picks.csv
steps:
  - stack-tomography:
      iterations: 3
      frozen: {above: 1e2}
  - export: {model: vp.sgy}
"""


def flow_of(folder, text):
    for name in ("start.h5", "picks.csv", "model.h5"):
        (folder / name).touch()
    (folder / "flow.yaml").write_text(text)
    return read_flow(folder / "flow.yaml")


def test_paths_are_relative_to_the_flow(tmp_path):
    flow = flow_of(tmp_path, FLOW)
    assert flow.inputs["model"].file == tmp_path / "start.h5"
    assert flow.tasks[0].folder == tmp_path / "out" / "01-stack-tomography"
    assert flow.tasks[0].options.frozen.above == 100


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("iterations", "iteratons", "line 7: unknown option 'iteratons'.*'iterations'"),
        ("above", "abov", "line 8: unknown option 'abov'.*'above'"),
        ("stack-tomography", "stack_tomo", "line 6: unknown step.*'stack-tomography'"),
        ("  model: s", "  modle: s", "line 3: unknown input.*'model'"),
        ("steps", "step", "line 5: unknown key.*'steps'"),
        ("  stack_picks: picks.csv\n", "", "line 5: .*needs stack_picks.*`pick-stack`"),
        ("  model: start.h5\n", "", "needs model.*put .*`dix` before it"),
        ("iterations: 3", "iterations: 0", "line 7: .*greater than or equal to 1"),
        ("iterations: 3", "norm: yes", "line 7: .*should be a number"),
        ("iterations: 3", "frozen: {}", "line 8: 'frozen' was already given on line 7"),
        ("picks.csv", "lost.csv", "line 4: .*there is no file"),
        ("vp.sgy", "vp.xls", "line 9: model is exported as"),
        ("vp.sgy", "../vp.sgy", "line 9: .*outside `output`"),
        ("out\ninputs:\n  model: start", ".\ninputs:\n  model: model", "line 3: .*would overwrite"),
        ("      iterations", "\titerations", "line 7: not valid YAML"),
        ("out\n", "&a [*a]\n", "may nest"),
    ],
)
def test_mistakes_name_their_line_and_cure(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        flow_of(tmp_path, FLOW.replace(old, new))


@pytest.mark.parametrize("example", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_the_examples_are_valid(example, monkeypatch):
    monkeypatch.setattr("pathlib.Path.is_file", lambda _: True)
    assert read_flow(example).tasks
