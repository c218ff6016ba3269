"""A survey's index on disk, so that its trace headers are read once for all runs of a flow."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from pathlib import Path

import h5py
import numpy as np

from tomo_hpc import log
from tomo_hpc.data.grid import Axis, Frame, Grid
from tomo_hpc.data.stations import Stations, Terrain
from tomo_hpc.data.survey import Survey
from tomo_hpc.errors import InputError
from tomo_hpc.formats import hdf5

_PRODUCT = "trace_index"
_ARRAYS = ("source", "receiver", "shot", "order", "starts", "cdp")


@dataclass(frozen=True)
class KeptIndex:
    """``key`` gives what stands for the files and their options. Nothing here is collective."""

    path: Path
    key: Callable[[], str]

    def is_current(self) -> bool:
        with suppress(InputError), hdf5.reading(self.path, _PRODUCT) as file:
            if file.attrs["key"] == self.key():
                return True
            log.say("indexing the gathers again, since they or their options have changed")
        return False

    def read(self) -> Survey | None:
        """It says again what was said in making it. None if the file is damaged."""
        with suppress(InputError), hdf5.reading(self.path, _PRODUCT) as file:
            x, y, time = (
                Axis(start, step, int(count)) for start, step, count in file["axes"][...].tolist()
            )
            east, north, angle, datum = file["frame"][...].tolist()
            grid = Grid(x, y, time, Frame((east, north), angle, datum))
            stations = Stations(
                **{name: values[...] for name, values in file["stations"].items()},
                setting=file.attrs["setting"],
                water_level=float(file.attrs["water_level"]),
            )
            terrain = Terrain.of(stations, grid, float(file.attrs["longest_offset"]))
            survey = Survey(grid, stations, terrain, *(file[name][...] for name in _ARRAYS))
            said = hdf5.read_rows(file, "said").tolist()
            log.say(f"using the index of the gathers in {self.path}")
            log.replay(said)
            return survey
        log.say(f"indexing the gathers again, since {self.path} is damaged")
        return None

    def write(self, survey: Survey, longest_offset: float, said: list[str]) -> None:
        """``longest_offset`` (m) made its terrain. A run that cannot keep it goes on without."""
        stations, frame = survey.stations, survey.grid.frame
        with suppress(OSError), hdf5.writing(self.path, _PRODUCT, key=self.key()) as file:
            file.attrs.update(
                setting=stations.setting,
                water_level=stations.water_level,
                longest_offset=longest_offset,
            )
            file["axes"] = np.array([astuple(axis) for axis in survey.grid.axes], float)
            file["frame"] = np.array([*frame.origin, frame.angle, frame.datum], float)
            lines = [line.encode(errors="backslashreplace") for line in said]
            file.create_dataset("said", (len(said),), h5py.string_dtype(), lines or None)
            arrays = {f"stations/{name}": values for name, values in stations.columns().items()}
            for name, values in (
                arrays | {name: getattr(survey, name) for name in _ARRAYS}
            ).items():
                file.create_dataset(name, data=values, fletcher32=True)
