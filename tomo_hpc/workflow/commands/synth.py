"""Writing made-up shot records, with the model that they come from."""

from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.segy.writing import coordinate_words, write_traces
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.shots import Acquisition, record
from tomo_hpc.workflow.run.output_folder import OutputFolder

WIDTHS = {"2d": 6000.0, "3d": 4200.0}


def write_synthetic(
    folder: Path, kind: str, signal_to_noise: float | None, width: float | None
) -> None:
    """Write shots.sgy, truth.h5 and start.h5. Collective."""
    earth = Earth(kind == "2d", width or WIDTHS[kind])
    acquisition = Acquisition.line(earth) if earth.is_line else Acquisition.orthogonal(earth)
    files = [folder / name for name in ("truth.h5", "start.h5", "shots.sgy")]
    with OutputFolder(folder).held(files), OutputFolder(folder).writing(files):
        parallel.on_root(lambda: write_model(files[0], earth.truth()))
        parallel.on_root(lambda: write_model(files[1], earth.start()))
        write_shots(files[2], earth, acquisition, signal_to_noise)
    log.say(
        f"{len(acquisition.source)} traces in {folder / 'shots.sgy'}, beside truth.h5 and start.h5",
        0,
    )


def write_shots(
    path: Path, earth: Earth, acquisition: Acquisition, signal_to_noise: float | None
) -> None:
    """One rank lays out the headers, and all fill in the samples. Collective."""
    source, receiver, time = acquisition.source, acquisition.receiver, acquisition.time
    words = coordinate_words({TraceField.SourceX: source, TraceField.GroupX: receiver})
    words[TraceField.offset] = np.rint(np.hypot(*(receiver - source).T)).astype(int)
    words[TraceField.FieldRecord] = np.cumsum(np.diff(source, axis=0, prepend=-1).any(axis=1))
    silence = np.broadcast_to(np.float32(0), (len(source), time.count))
    description = [
        "SYNTHETIC SHOT RECORDS, ZERO PHASE",
        "SOURCE X, Y IN BYTES 73, 77; RECEIVER 81, 85",
    ]
    parallel.on_root(
        lambda: write_traces(path, time, False, len(source), [(words, silence)], description)
    )
    write_copy(path, TraceFile(path), record(earth, acquisition, signal_to_noise))
