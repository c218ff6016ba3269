"""Small valid files of each kind that the program parses itself, and ways to damage them."""

import struct
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from tests.faults.support import INPUTS
from tests.formats.test_first_breaks import seg2_shots
from tests.formats.test_station_lists import NUMBERS, write_sps
from tests.support import write_segy
from tomo_hpc import log
from tomo_hpc.errors import InputError
from tomo_hpc.options.inputs import (
    GathersInput,
    HorizonsInput,
    ModelInput,
    SeismicInput,
    TableInput,
    VelocityInput,
    WellInput,
)
from tomo_hpc.workflow.inputs.products import Products

_RIG = {"position": (1000, 2000), "kelly_bushing": 25}
_WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"nan",
    b"inf",
    b"1.000",
    b"1,5",
    b"\n",
    b";",
    b'"',
    b" ",
    b"#",
]
_HEADER_BYTES = [21, 29, 37, 41, 45, 69, 71, 73, 77, 81, 85, 89, 109, 115, 117, 181, 185, 189, 215]
_BINARY_BYTES = [3217, 3221, 3225, 3255, 3269, 3273, 3501, 3505, 3507, 3529]
_SGT = (
    b"3\n# x y\n0 0\n10 1\n20 1\n3\n# s g t err\n1 2 0.01 0.001\n1 3 0.02 0.001\n3 2 0.01 0.001\n"
)


def _seed(name):
    return (INPUTS / name).read_bytes()


def _velocity(path):
    return {"stacking_velocity": VelocityInput(file=path, cdp_spacing=25)}


def _stack(path):
    return {"stack": SeismicInput(file=path)}


def _gathers(path):
    return {"gathers": GathersInput(file=path)}


def _written(write):
    """The bytes of what a function writes into a folder and returns."""
    with tempfile.TemporaryDirectory() as folder:
        return write(Path(folder)).read_bytes()


def _seg2(folder):
    seg2_shots(folder)
    return folder / "shot1.sg2"


def _with_stations(name):
    """Inputs with the damaged file in place of one of three SPS files."""

    def inputs(path):
        files = [path if own.name == name else own for own in write_sps(path.parent, "2.1")]
        if not (shots := path.with_name("unlocated.sgy")).exists():
            write_segy(shots, np.ones((len(NUMBERS[9]), 4)), NUMBERS)
        return {"gathers": GathersInput(file=shots, stations=files)}

    return inputs


def _survey(path):
    return {"wells": WellInput(file=INPUTS / "survey-tie-in/tops.csv", deviation=path, **_RIG)}


# Each kind's valid bytes, and the inputs of a flow that has such a file.
KINDS = {
    "stack": (_seed("line-numbers-lost/stack.sgy"), _stack),
    "revision-2": (_seed("segy-rev2-extension/stack.sgy"), _stack),
    "cube": (_seed("wrong-domain/vint_time.sgy"), lambda path: {"model": ModelInput(file=path)}),
    "gathers": (_seed("auxiliary-traces/shots.sgy"), _gathers),
    "su": (_seed("little-endian-su-export/shots.su"), _gathers),
    "seg-2": (_written(_seg2), _gathers),
    "sps-points": (
        _written(lambda folder: write_sps(folder, "2.1")[0]),
        _with_stations("line.s01"),
    ),
    "sps-relations": (
        _written(lambda folder: write_sps(folder, "2.1")[2]),
        _with_stations("line.x01"),
    ),
    "velf": (_seed("velf-cards/velocity.txt"), _velocity),
    "handvel": (_seed("handvel-2d-second-number/velocity.txt"), _velocity),
    "decimals": (_seed("thousands-points/decimals.csv"), _velocity),
    "survey": (_seed("survey-tie-in/survey.txt"), _survey),
    "sgt": (_SGT, lambda path: {"first_breaks": TableInput(file=path)}),
    "horizons": (
        _seed("blank-names/horizons.csv"),
        lambda path: {"horizons": HorizonsInput(file=path)},
    ),
    "checkshots": (
        _seed("petrel-checkshots/checkshots.txt"),
        lambda path: {"checkshots": WellInput(file=path)},
    ),
    "las": (
        _seed("las-two-dt-curves/sonic.las"),
        lambda path: {"sonic_logs": WellInput(file=path, **_RIG)},
    ),
}


def damaged(data, rng):
    """With one to three changes: to words of a text, or to header words of traces."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        at = int(rng.integers(len(data) + 1))
        if 0 not in data or data[0] == 0x55 or len(data) < 4000:
            data[at : at + rng.integers(6)] = _WORDS[rng.integers(len(_WORDS))]
        elif rng.random() < 0.05:
            del data[at:]
        else:
            _change_a_word(data, rng)
    return bytes(data)


def _change_a_word(data, rng):
    first = 3600 if data[0] == 0xC3 else 0
    order = ">" if first else "<"
    size = 240 * (1 + (data[3509] == 1)) + 4 * struct.unpack_from(f"{order}H", data, first + 114)[0]
    starts = np.arange(first, len(data) - 240, size) + rng.choice(_HEADER_BYTES) - 1
    choices = starts, rng.choice(starts, 1), [rng.choice(_BINARY_BYTES) - 1]
    value = int(rng.choice([0, 1, 2, -1, 7, 1000, 32767, -32768, 2**31 - 1, rng.integers(2**31)]))
    word = (
        struct.pack(f"{order}i", value) if abs(value) > 2**15 else struct.pack(f"{order}h", value)
    )
    for start in choices[rng.integers(3)]:
        data[start : start + len(word)] = word


def open_or_refuse(kind, data, path):
    """Whether the file was read. Anything but an InputError is raised."""
    path.write_bytes(data)
    with suppress(InputError), log.quietly(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        Products(KINDS[kind][1](path)).open_inputs()
        return True
    return False
