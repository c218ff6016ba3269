"""Tiny flows on made-up data, which call the kernels with the types that real flows do.

`compile` runs each in a process of its own, as ``python -m`` this module, a part and a folder.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from tomo_hpc import parallel
from tomo_hpc.data.volumes import Model
from tomo_hpc.formats.delimited import write_csv
from tomo_hpc.formats.models import write_model
from tomo_hpc.rays.gridded import GridMedium
from tomo_hpc.synthetic.earth import Earth
from tomo_hpc.synthetic.rmo_picks import rmo_picks
from tomo_hpc.synthetic.shots import Acquisition
from tomo_hpc.synthetic.stack_picks import stack_picks
from tomo_hpc.workflow.commands.build import build
from tomo_hpc.workflow.commands.synth import write_shots
from tomo_hpc.workflow.flow.reading import read_flow
from tomo_hpc.workflow.run.runner import run_flow

_BRIEF = {"iterations": 1, "irls_iterations": 2, "lsqr_iterations": 3}
_DRAWS = {"draws": 4, "lsqr_iterations": 3}


def _run(folder: Path, inputs: dict[str, str], *steps: Any) -> None:
    flow = {"output": "out", "inputs": inputs, "steps": list(steps)}
    (folder / "flow.yaml").write_text(yaml.safe_dump(flow))
    run_flow(read_flow(folder / "flow.yaml"))


def _start(earth: Earth, symmetry: str) -> Model:
    start, small = earth.start(), np.full(earth.grid.shape, 0.03, np.float32)
    if symmetry != "isotropic":
        start = replace(start, thomsen=(small, 2 * small))
    return replace(start, lean=(small, 0 * small)) if symmetry == "tti" else start


def _shots(folder: Path, is_line: bool) -> Earth:
    """Writes shots.sgy."""
    earth = Earth(is_line, 2000.0 if is_line else 1500.0)
    spread = Acquisition.line(earth) if is_line else Acquisition.orthogonal(earth)
    short = replace(spread, time=replace(spread.time, count=spread.time.count // 2))
    write_shots(folder / "shots.sgy", earth, short, 10.0)
    return earth


def _picks(folder: Path, is_line: bool, symmetry: str) -> dict[str, str]:
    """Writes a start and both kinds of reflection picks, and returns them as inputs."""
    earth = Earth(is_line, 3000.0)
    start, across = _start(earth, symmetry), np.arange(900.0, 2101, 100 if is_line else 300)
    points = np.array([(x, y) for x in across for y in ([0.0] if is_line else across)])
    media = GridMedium.of(earth.truth()), GridMedium.of(start)
    moveout = rmo_picks(*media, earth.reflectors[:2], points, np.arange(100, 701, 150))
    write_model(folder / "start.h5", start)
    write_csv(folder / "rmo.csv", [moveout.columns()])
    write_csv(folder / "stack.csv", [stack_picks(earth, 200 if is_line else 600).columns()])
    return {"model": "start.h5", "rmo_picks": "rmo.csv", "stack_picks": "stack.csv"}


def _building(folder: Path, is_line: bool) -> None:
    _shots(folder, is_line)
    brief = {f"{kind}-tomography.{k}": v for kind in ("stack", "rmo") for k, v in _BRIEF.items()}
    brief |= {f"uncertainty.{key}": value for key, value in _DRAWS.items()}
    build(
        {"gathers": str(folder / "shots.sgy")}, folder / "out", None, brief | {"repeat.rounds": 1}
    )


def _scans(folder: Path) -> None:
    write_model(folder / "start.h5", _shots(folder, is_line=True).start())
    semblance = {"semblance-tomography": {"iterations": 1, "inner_iterations": 2}}
    _run(
        folder, {"gathers": "shots.sgy", "model": "start.h5"}, "enhance", semblance, "migrate-time"
    )


def _anisotropy(folder: Path, is_line: bool, symmetry: str) -> None:
    _shots(folder, is_line)
    inputs = _picks(folder, is_line, symmetry) | {"gathers": "shots.sgy"}
    options = _BRIEF | {"invert": ["velocity", "delta", "epsilon"]}
    tomographies = {"rmo-tomography": options}, {"stack-tomography": _BRIEF}
    _run(folder, inputs, *tomographies, {"migrate": {"depth": 800, "compare": False}})


def _layers(folder: Path, is_line: bool) -> None:
    layers = [{"base": "H1"}, {"base": "H2"}]
    options = {"iterations": 1, "layers": layers, "schedule": [{"spacing": 1500}]}
    tilted = [layers[0] | {"tilt": "structure", "epsilon": 0.05}, layers[1]]
    steps = {"rmo-tomography": options}, {"rmo-tomography": options | {"layers": tilted}}
    _run(folder, _picks(folder, is_line, "isotropic"), *steps)


def _first_arrivals(folder: Path, is_line: bool) -> None:
    across = np.arange(0.0, 601, 20 if is_line else 100)
    stations = np.array([(x, y) for x in across for y in ([0.0] if is_line else across)])
    distances = np.linalg.norm(stations[::4, None] - stations, axis=-1)
    shot, channel = np.nonzero(distances)
    columns: dict[str, np.ndarray] = {}
    for end, (x, y) in (("s", stations[::4][shot].T), ("g", stations[channel].T)):
        columns |= {f"{end}x": x, f"{end}y": y, f"{end}_elevation": 5 * np.sin(x / 100)}
    top, gradient = 800.0, 4.0  # m/s and 1/s, for diving waves
    columns["time"] = 2 / gradient * np.arcsinh(gradient * distances[shot, channel] / (2 * top))
    write_csv(folder / "breaks.csv", [columns])
    _run(folder, {"first_breaks": "breaks.csv"}, {"first-arrival-tomography": _BRIEF})


# Neighbours need different kernels, so that processes seldom wait for each other.
PARTS: dict[str, Callable[[Path], None]] = {
    "line": partial(_building, is_line=True),
    "line-first-arrivals": partial(_first_arrivals, is_line=True),
    "3d-layers": partial(_layers, is_line=False),
    "3d": partial(_building, is_line=False),
    "line-vti": partial(_anisotropy, is_line=True, symmetry="vti"),
    "3d-first-arrivals": partial(_first_arrivals, is_line=False),
    "line-scans": _scans,
    "3d-vti": partial(_anisotropy, is_line=False, symmetry="vti"),
    "line-layers": partial(_layers, is_line=True),
    "3d-tti": partial(_anisotropy, is_line=False, symmetry="tti"),
    "line-tti": partial(_anisotropy, is_line=True, symmetry="tti"),
}

if __name__ == "__main__":
    try:
        PARTS[sys.argv[1]](Path(sys.argv[2]))
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(parallel.end_job(error))
