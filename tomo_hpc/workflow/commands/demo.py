"""The demo: make a 3D earth and its picks, invert them as a user would, and score the result."""

from pathlib import Path

from tomo_hpc import log, parallel
from tomo_hpc.formats.files import write_text
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.formats.picks import write_picks
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.stack_picks import stack_picks
from tomo_hpc.workflow.flow.reading import read_flow
from tomo_hpc.workflow.run.output_folder import OutputFolder
from tomo_hpc.workflow.run.runner import run_flow

_FLOW = """\
output: run
inputs:
  model: start.h5
  stack_picks: picks.h5
steps:
  - stack-tomography
  - uncertainty: {draws: 12}
  - export: {model: vp.sgy}
"""


def run_demo(folder: Path) -> None:
    """Write the data and a flow to ``folder``, and run it. Collective."""
    earth = Earth()
    log.say("Making a 3D synthetic: two lenses among six folded reflectors", indent=0)
    files = [folder / name for name in ("start.h5", "truth.h5", "demo.yaml", "picks.h5")]
    with OutputFolder(folder).held(files), OutputFolder(folder).writing(files):
        parallel.on_root(lambda: write_model(files[0], earth.start()))
        parallel.on_root(lambda: write_model(files[1], earth.truth()))
        parallel.on_root(lambda: write_text(files[2], _FLOW))
        write_picks(files[3], "stack_picks", stack_picks(earth, spacing=200))
    report = run_flow(read_flow(folder / "demo.yaml"))
    before = earth.error(earth.start())
    after = earth.error(read_model(report.with_name("model.h5")))
    log.say(f"Velocity error against the truth: {before:.2%} at the start, {after:.2%} now", 0)
