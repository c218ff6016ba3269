"""The products and steps that a flow can name. Importing this starts nothing and compiles nothing.

A step is its entry in ``STEPS``, and the module in ``steps`` that bears its name.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from pydantic import RootModel

from tomo_hpc.options.base import Options
from tomo_hpc.options.imaging import MigrateOptions, MigrateTimeOptions, PickRmoOptions
from tomo_hpc.options.inputs import (
    FileInput,
    GathersInput,
    HorizonsInput,
    MigratedInput,
    ModelInput,
    RmoPicksInput,
    SeismicInput,
    TableInput,
    VelocityInput,
    WellInput,
)
from tomo_hpc.options.local import LocalTomographyOptions
from tomo_hpc.options.near_surface import (
    FirstArrivalTomographyOptions,
    JointTomographyOptions,
    PickFirstBreaksOptions,
    PickKind,
)
from tomo_hpc.options.processing import (
    ConditionOptions,
    DixOptions,
    EnhanceOptions,
    PickStackOptions,
    StackOptions,
    VelocityAnalysisOptions,
)
from tomo_hpc.options.semblance import SemblanceTomographyOptions
from tomo_hpc.options.tomography import (
    InversionOptions,
    RmoTomographyOptions,
    StackTomographyOptions,
)
from tomo_hpc.options.uncertainty import UncertaintyOptions

REALISATION = "realisation.h5"
"""Numbered, the name of each in the folder of `uncertainty`."""

REPEAT = "repeat"
"""The entry of a flow that is no step, but holds some."""

_SEGY_FILES = (".sgy", ".segy")
_HDF5_FILES = (".h5", ".hdf5")
_VOLUME_FILES = (*_HDF5_FILES, *_SEGY_FILES)
_TABLE_FILES = (*_HDF5_FILES, ".csv")


@dataclass(frozen=True)
class Product:
    """``options`` describe it as an input, if it can be one. ``suffixes`` are those of its exports.

    If it may be ``several`` files, its input may be a list.
    """

    options: type[Options] | None
    suffixes: tuple[str, ...]
    several: bool = False


@dataclass(frozen=True)
class Wiring:
    """A step at its place in a flow: its options, and the products that it needs and makes.

    ``inputs`` are the flow's. ``available`` lists the products before the step, the newest last.
    """

    options: Any
    needs: tuple[str, ...]
    makes: tuple[str, ...]
    inputs: tuple[str, ...]
    available: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    """It uses the ``optional`` products too, if the flow has them.

    ``wire`` settles those options, needs and products that depend on each other or on the flow.
    """

    options: type[Options] | type[RootModel]
    needs: tuple[str, ...]
    makes: tuple[str, ...]
    optional: tuple[str, ...] = ()
    wire: Callable[[Wiring], Wiring] = lambda wiring: wiring


def numbered(name: str, number: int) -> str:
    """The name of one of several files, such as vp_007.sgy for vp.sgy."""
    return str(Path(name).with_stem(f"{Path(name).stem}_{number:03d}"))


def beside(path: Path, field: str) -> Path:
    """The file of a further field, such as vp_delta.sgy or vp_std.sgy for vp.sgy."""
    return path.with_stem(f"{path.stem}_{field.removeprefix(f'{path.stem}_')}")


class ExportOptions(RootModel[dict[str, str | list[str]]]):
    """For each product, a file or files under `output`. The extension sets the format."""

    def files(self) -> list[tuple[str, str]]:
        named = ((product, [n] if isinstance(n, str) else n) for product, n in self.root.items())
        return [(product, name) for product, names in named for name in names]

    def all_files(self, draws: int) -> list[tuple[str, str]]:
        """With those of each realisation, of a model's other fields, and of the values of RSF."""
        files = self.files()
        several = [name for what, name in self.files() if what == "realisations"]
        files += [("model", numbered(name, k)) for name in several for k in range(1, draws + 1)]
        for path in [Path(name) for product, name in files if product == "model"]:
            if path.suffix.lower() in (*_SEGY_FILES, ".rsf"):
                fields = ["delta", "epsilon", "tilt", "tilt_azimuth"]
                fields += ["vp_std", "depth_std", "delta_std", "epsilon_std"]
                files += [(field, str(beside(path, field))) for field in fields]
            if path.suffix.lower() == ".rsf":
                files += [(side, str(beside(path, side))) for side in ("surface", "seabed")]
        return files + [(what, f"{name}@") for what, name in files if name.lower().endswith(".rsf")]


# Inputs are opened in this order, so one may rely on the geometry of those before it.
PRODUCTS = {
    "gathers": Product(GathersInput, _SEGY_FILES),
    "stack": Product(SeismicInput, _VOLUME_FILES),
    "stacking_velocity": Product(VelocityInput, (*_VOLUME_FILES, ".rsf")),
    "stack_picks": Product(TableInput, _TABLE_FILES),
    "first_breaks": Product(TableInput, (*_TABLE_FILES, ".sgt")),
    "statics": Product(TableInput, _TABLE_FILES),
    "image": Product(FileInput, _VOLUME_FILES),
    "image_gathers": Product(MigratedInput, _VOLUME_FILES),
    "rmo_picks": Product(RmoPicksInput, _TABLE_FILES),
    "horizons": Product(HorizonsInput, (*_TABLE_FILES, ".vtk"), several=True),
    "model": Product(ModelInput, (*_VOLUME_FILES, ".rsf", ".vtk")),
    "wells": Product(WellInput, _TABLE_FILES, several=True),
    "checkshots": Product(WellInput, _TABLE_FILES, several=True),
    "sonic_logs": Product(WellInput, _TABLE_FILES, several=True),
    "near_surface": Product(None, ()),
    "layers": Product(None, _HDF5_FILES),
    "rmo_stack": Product(None, _VOLUME_FILES),
    "moveout": Product(None, _TABLE_FILES),
    "coverage": Product(None, (*_VOLUME_FILES, ".rsf", ".vtk")),
    "rays": Product(None, (*_TABLE_FILES, ".vtk")),
    "residuals": Product(None, _TABLE_FILES),
    "depths": Product(None, _TABLE_FILES),
    "realisations": Product(None, (*_VOLUME_FILES, ".rsf", ".vtk")),
    "resolution": Product(None, _HDF5_FILES),
}


def _wire_condition(wiring: Wiring) -> Wiring:
    needs = ("statics",) if wiring.options.station_statics else ()
    return replace(wiring, needs=(*wiring.needs, *needs))


def _wire_enhance(wiring: Wiring) -> Wiring:
    """By default it works on the newest seismic data."""
    options: EnhanceOptions = wiring.options
    seismic = [name for name in wiring.available if name in ("gathers", "stack")]
    data = options.data or (seismic[-1] if seismic else "gathers")
    needs = (data, "stacking_velocity") if options.corridor and not options.guide else (data,)
    options = options.model_copy(update={"data": data})
    return replace(wiring, options=options, needs=needs, makes=(data,))


def _wire_pick_rmo(wiring: Wiring) -> Wiring:
    """By default it follows the horizons that the user gave, but not those that a step made."""
    options: PickRmoOptions = wiring.options
    if options.along_horizons is None:
        options = options.model_copy(update={"along_horizons": "horizons" in wiring.inputs})
    needs = (*wiring.needs, "horizons") if options.along_horizons else wiring.needs
    return replace(wiring, options=options, needs=needs)


def _wire_local(wiring: Wiring) -> Wiring:
    """By default the vertical mode does without horizons if there are none."""
    options: LocalTomographyOptions = wiring.options
    is_free = options.mode == "vertical" and "along_horizons" not in options.model_fields_set
    if is_free and "horizons" not in wiring.available:
        options = options.model_copy(update={"along_horizons": False})
    if options.along_horizons:
        return wiring
    return replace(wiring, options=options, needs=("image_gathers", "model"), makes=("model",))


def _wire_tomography(wiring: Wiring) -> Wiring:
    options: InversionOptions = wiring.options
    follows_image = "image-dips" in (options.smoother, options.tilt)
    needs = (*wiring.needs, "image") if follows_image else wiring.needs
    makes = (*wiring.makes, "layers") if options.layers else wiring.makes
    return replace(wiring, needs=needs, makes=makes)


def _wire_joint(wiring: Wiring) -> Wiring:
    """By default it fits every kind of picks that there is."""
    options: JointTomographyOptions = wiring.options
    kinds = [k for k in get_args(PickKind) if k != "first_breaks" or not options.layers]
    found = [kind for kind in kinds if kind in wiring.available]
    picks = [kind for kind in get_args(PickKind) if kind in (options.picks or found or kinds[:1])]
    options = options.model_copy(update={"picks": picks})
    return _wire_tomography(replace(wiring, options=options, needs=(*picks, *wiring.needs)))


def _wire_export(wiring: Wiring) -> Wiring:
    return replace(wiring, needs=tuple(wiring.options.root))


_TOMOGRAPHY = ("model", "coverage", "residuals", "rays")

_WELLS = ("wells", "checkshots", "sonic_logs", "horizons")

STEPS = {
    "pick-first-breaks": Step(PickFirstBreaksOptions, ("gathers",), ("first_breaks",)),
    "first-arrival-tomography": Step(
        FirstArrivalTomographyOptions,
        ("first_breaks",),
        (*_TOMOGRAPHY, "statics", "near_surface"),
        ("model", "gathers", *_WELLS),
        _wire_tomography,
    ),
    "condition": Step(
        ConditionOptions, ("gathers",), ("gathers",), ("first_breaks", "statics"), _wire_condition
    ),
    "enhance": Step(
        EnhanceOptions, ("gathers",), ("gathers",), ("stacking_velocity",), _wire_enhance
    ),
    "velocity-analysis": Step(VelocityAnalysisOptions, ("gathers",), ("stacking_velocity",)),
    "stack": Step(StackOptions, ("gathers", "stacking_velocity"), ("stack",)),
    "pick-stack": Step(PickStackOptions, ("stack", "stacking_velocity"), ("stack_picks",)),
    "dix": Step(
        DixOptions, ("stacking_velocity",), ("model",), ("stack_picks", "gathers", "near_surface")
    ),
    "stack-tomography": Step(
        StackTomographyOptions, ("stack_picks", "model"), _TOMOGRAPHY, _WELLS, _wire_tomography
    ),
    "migrate": Step(MigrateOptions, ("gathers", "model"), ("image", "image_gathers")),
    "migrate-time": Step(MigrateTimeOptions, ("gathers", "model"), ("image", "image_gathers")),
    "pick-rmo": Step(
        PickRmoOptions, ("image_gathers",), ("rmo_picks", "rmo_stack"), wire=_wire_pick_rmo
    ),
    "rmo-tomography": Step(
        RmoTomographyOptions,
        ("rmo_picks", "model"),
        (*_TOMOGRAPHY, "horizons", "moveout"),
        (*_WELLS, "image_gathers"),
        _wire_tomography,
    ),
    "joint-tomography": Step(JointTomographyOptions, ("model",), _TOMOGRAPHY, _WELLS, _wire_joint),
    "semblance-tomography": Step(
        SemblanceTomographyOptions, ("gathers", "model"), ("model", "coverage")
    ),
    "local-tomography": Step(
        LocalTomographyOptions,
        ("image_gathers", "model", "horizons"),
        ("model", "horizons"),
        wire=_wire_local,
    ),
    "uncertainty": Step(
        UncertaintyOptions,
        ("model", "residuals"),
        ("model", "depths", "realisations", "resolution"),
    ),
    "export": Step(ExportOptions, (), (), wire=_wire_export),
}
