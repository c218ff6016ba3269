"""The demo: record shots over a made-up earth, `build` as a user would, and score the result."""

from pathlib import Path

from tomo_hpc import log, parallel
from tomo_hpc.formats.models import read_model, write_model
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.shots import Acquisition
from tomo_hpc.workflow.commands.build import build
from tomo_hpc.workflow.commands.synth import write_shots
from tomo_hpc.workflow.run.output_folder import OutputFolder

_SIGNAL_TO_NOISE = 0.0  # dB
_BRIEF = {
    "repeat.rounds": 1,
    "stack-tomography.iterations": 6,
    "rmo-tomography.iterations": 3,
    "pick-rmo.spacing": 100,
    "uncertainty.draws": 12,
}


def run_demo(folder: Path) -> None:
    """Write the data to ``folder``, and build a model in its `run`. Collective."""
    earth = Earth(is_line=True)
    log.say("Making a noisy line of shots over two lenses and six folded reflectors", indent=0)
    truth, shots = files = [folder / "truth.h5", folder / "shots.sgy"]
    with OutputFolder(folder).held(files), OutputFolder(folder).writing(files):
        parallel.on_root(lambda: write_model(truth, earth.truth()))
        write_shots(shots, earth, Acquisition.line(earth), _SIGNAL_TO_NOISE)
    output = build({"gathers": str(shots)}, folder / "run", None, _BRIEF).parent
    before, after = (
        earth.error(read_model(path).on(earth.grid))
        for path in (next(output.glob("*-dix/model.h5")), output / "model.h5")
    )
    log.say(f"Velocity error against the truth: {before:.2%} at the start, {after:.2%} now", 0)
