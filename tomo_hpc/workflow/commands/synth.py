"""Writing made-up shot records, with the model that they come from."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from segyio import TraceField

from tomo_hpc import log, parallel
from tomo_hpc.data.levels import Level
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model
from tomo_hpc.formats.segy.copies import write_copy
from tomo_hpc.formats.segy.traces import TraceFile
from tomo_hpc.formats.segy.writing import coordinate_words, write_traces
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.settings import Hills, Offshore, Shale
from tomo_hpc.synthetic.shots import Acquisition, record
from tomo_hpc.workflow.run.output_folder import OutputFolder

SURVEYS: dict[str, tuple[Earth, Callable[[Earth], Acquisition]]] = {
    "2d": (Earth(True), Acquisition.line),
    "3d": (Earth(False, 4200.0), Acquisition.orthogonal),
    "marine": (Offshore(True), Acquisition.line),
    "seabed": (Offshore(True, nodes=True), Acquisition.fixed_spread),
    "land": (Hills(True), Acquisition.fixed_spread),
    "vti": (Shale(True), Acquisition.line),
}
WIDTHS = {kind: earth.width for kind, (earth, _) in SURVEYS.items()}


def write_synthetic(
    folder: Path, kind: str, signal_to_noise: float | None, width: float | None
) -> None:
    """Write shots.sgy, truth.h5 and start.h5, and for `vti` checkshots.csv. Collective."""
    usual, layout = SURVEYS[kind]
    earth = replace(usual, width=width or usual.width)
    acquisition = layout(earth)
    files = [folder / name for name in ("truth.h5", "start.h5", "shots.sgy")]
    if isinstance(earth, Shale):
        files.append(folder / "checkshots.csv")
    with OutputFolder(folder).held(files), OutputFolder(folder).writing(files):
        parallel.on_root(lambda: write_model(files[0], earth.truth()))
        parallel.on_root(lambda: write_model(files[1], earth.start()))
        write_shots(files[2], earth, acquisition, signal_to_noise)
        if isinstance(earth, Shale):
            checkshots = earth.checkshots().headed()
            parallel.on_root(lambda: write_csv(files[3], [checkshots]))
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
    words |= _height_words(earth, acquisition)
    silence = np.broadcast_to(np.float32(0), (len(source), time.count))
    description = [
        "SYNTHETIC SHOT RECORDS, ZERO PHASE",
        "SOURCE X, Y IN BYTES 73, 77; RECEIVER 81, 85",
    ]
    parallel.on_root(
        lambda: write_traces(path, time, False, len(source), [(words, silence)], description)
    )
    write_copy(path, TraceFile(path), record(earth, acquisition, signal_to_noise))


def _height_words(earth: Earth, acquisition: Acquisition) -> dict[int, np.ndarray | int]:
    """The stations' elevations and any water depths, in decimetres."""
    if earth.levels.is_datum:
        return {}
    truth, ends = earth.truth(), (acquisition.source, acquisition.receiver)
    source_z, receiver_z = (level.at(end) for level, end in zip(earth.levels.ends, ends))
    datum = truth.grid.frame.datum
    metres = {TraceField.ReceiverGroupElevation: datum - receiver_z}
    if truth.seabed is None:
        metres[TraceField.SourceSurfaceElevation] = datum - source_z
    else:
        seabed = Level.of_map(truth.grid, truth.seabed)
        metres[TraceField.SourceDepth] = source_z
        metres[TraceField.SourceWaterDepth] = seabed.at(acquisition.source)
        metres[TraceField.GroupWaterDepth] = seabed.at(acquisition.receiver)
    words = {word: np.rint(10 * values).astype(int) for word, values in metres.items()}
    return {TraceField.ElevationScalar: -10, **words}
