"""The ``tomo-hpc`` command: arguments and exit status.

Heavy modules are imported only once they are needed, so that ``--help`` answers at once.
"""

import argparse
import atexit
import gc
import io
import json
import logging
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from tomo_hpc import __version__
from tomo_hpc.errors import DONE, InputError

Options = argparse.Namespace

_WELL_FLAGS = {
    "wells": "markers to tie; they need --horizons",
    "horizons": "the interpreted horizons that the markers name",
    "checkshots": "checkshots to tie",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if arguments is None:
        _speak_plainly()
    # The ranks already fill the cores.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Importing and compiling make many objects that stay, and searching them for cycles would take
    # a fifth of the time. At the exit nothing needs that search at all.
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    try:
        options = _parser().parse_args(arguments)
        from tomo_hpc import parallel

        if getattr(options, "ranks", 1) < 1:
            raise InputError("--ranks should be 1 or more.")
        if options.parallel and getattr(options, "ranks", 1) > 1 and parallel.launcher()[1] == 1:
            words = list(sys.argv[1:] if arguments is None else arguments)
            # The last --ranks holds, so that no rank starts ranks of its own.
            words.insert(words.index("--") if "--" in words else len(words), "--ranks=1")
            return parallel.start_ranks(options.ranks, ["-m", "tomo_hpc", *words])
        if options.parallel:
            parallel.watch_signals()
        else:
            parallel.without_mpi()
        return options.command(options) or DONE
    except (Exception, KeyboardInterrupt) as error:
        from tomo_hpc import parallel

        return parallel.end_job(error)


def _speak_plainly() -> None:
    """Take names as UTF-8 where the locale knows only ASCII, and keep libraries' warnings back."""
    if sys.getfilesystemencoding() == "ascii":
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.getLogger("matplotlib").setLevel(logging.ERROR)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # Raised rather than printed, so that only one of many ranks reports it.
        raise InputError(f"{message}\n{self.format_usage().strip()}")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="tomo-hpc", description="Depth velocity models from seismic reflection data."
    )
    parser.add_argument("--version", action="version", version=f"tomo-hpc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[[Options], Any], summary: str, parallel: bool = False) -> Any:
        own = commands.add_parser(command.__name__[1:], help=summary, description=summary)
        own.set_defaults(command=command, parallel=parallel)
        return own.add_argument

    option = add(_build, "go from shots to a model and an image, alone or under MPI", parallel=True)
    option("gathers", type=Path, nargs="+", metavar="SHOTS", help="prestack files, or their folder")
    option("--output", type=Path, metavar="DIR", help="default: runs/ and the name of the shots")
    option("--model", type=Path, metavar="FILE", help="start from it, and not from NMO velocities")
    option("--depth", type=float, metavar="METRES", help="default: as deep as the signal goes")
    for name, what in _WELL_FLAGS.items():
        option(f"--{name}", type=Path, nargs="+", action="extend", metavar="FILE", help=what)
    example = "changes the flow that is written, as in inputs.gathers.units=ft; may be repeated"
    option("--set", action="append", default=[], metavar="KEY=VALUE", help=example)

    run = add(_run, "run a flow, alone or under mpirun or srun", parallel=True)
    check = add(_check, "check a flow and its inputs, and estimate its needs, without MPI")
    for option in (run, check):
        option("flow", type=Path, help="the YAML file")
        option("--output", type=Path, metavar="DIR", help="overrides the flow's `output`")
        example = "overrides the flow, as in stack-tomography.iterations=5; may be repeated"
        option("--set", action="append", default=[], metavar="KEY=VALUE", help=example)
    check("--ranks", type=int, default=1, help="the number of ranks to estimate for")

    option = add(_info, "say what a file is taken to be, and how to give it as an input")
    option("file", type=Path)
    option("--as", dest="product", metavar="INPUT", help="what it is, such as horizons or model")
    option("--set", action="append", default=[], metavar="OPTION=VALUE", help="as under `inputs`")
    option("--plot", type=Path, metavar="PNG", help="draw it into this new file")

    option = add(_init, "write a commented flow to start from")
    option("flow", type=Path, nargs="?", default=Path("flow.yaml"), help="default: flow.yaml")
    starts = ("gathers", "stack", "stack_picks", "rmo_picks", "first_breaks")
    option("--from", dest="start", choices=starts, default=starts[0], help="the data that you have")

    option = add(_compare, "tabulate and plot finished runs")
    option(
        "runs", type=Path, nargs="+", metavar="DIR", help="their folders, or one that holds them"
    )
    option("--output", type=Path, metavar="DIR", help="default: the folder that holds the runs")

    add(_doctor, "show the MPI, PETSc and processor in use, and check that they fit", parallel=True)
    option = add(_compile, "fill the cache of compiled kernels, so that no job waits for them")
    option("parts", nargs="*", metavar="PART", help="only these, such as line-vti; default: all")
    option("--jobs", type=int, metavar="N", help="processes at once; default: the cores, up to 8")
    add(_schema, "print the JSON Schema of a flow, for editors")

    option = add(_demo, "build a model from generated shots, and score it", parallel=True)
    option("--output", type=Path, default=Path("runs/demo"), metavar="DIR")

    for name in ("build", "run", "doctor", "demo"):
        option = commands.choices[name].add_argument
        option("--ranks", type=int, default=1, help="start this many ranks here, with mpirun")

    option = add(_synth, "write synthetic shot records and their true model", parallel=True)
    kinds = "2d", "3d", "marine", "seabed", "land", "vti"
    option(
        "kind", choices=kinds, help="a flat line, an orthogonal survey, or a line in that setting"
    )
    option("--output", type=Path, metavar="DIR", help="default: runs/synth_KIND")
    option("--snr", type=float, metavar="DB", help="signal to noise; default: no noise")
    option("--width", type=float, metavar="METRES", help="default: 6000 on a line, 4200 in 3d")
    return parser


def _flow(options: Options) -> Any:
    from tomo_hpc.workflow.flow.overrides import parsed
    from tomo_hpc.workflow.flow.reading import read_flow

    return read_flow(options.flow, options.output, parsed(options.set))


def _build(options: Options) -> None:
    from tomo_hpc.options.inputs import files_of_shots
    from tomo_hpc.workflow.commands.build import build
    from tomo_hpc.workflow.flow.overrides import parsed

    inputs = {}
    for name in (name for name in ("gathers", "model", *_WELL_FLAGS) if getattr(options, name)):
        paths = [options.model] if name == "model" else getattr(options, name)
        if name == "gathers":
            paths = [own for path in paths for own in files_of_shots(Path(), path) or [path]]
        if missing := [path for path in paths if not path.is_file()]:
            raise InputError(f"{missing[0]}: there is no such file.")
        inputs[name] = [str(path) for path in paths] if paths[1:] else str(paths[0])
    output = options.output or Path("runs", options.gathers[0].stem.replace("*", ""))
    build(inputs, output, options.depth, parsed(options.set))


def _run(options: Options) -> None:
    flow = _flow(options)
    from tomo_hpc.workflow.run.runner import run_flow

    run_flow(flow)


def _check(options: Options) -> None:
    flow = _flow(options)
    from tomo_hpc.workflow.commands.check import check_flow

    check_flow(flow, options.ranks)


def _info(options: Options) -> None:
    from tomo_hpc.workflow.commands.info import describe_file
    from tomo_hpc.workflow.flow.overrides import parsed

    describe_file(options.file, options.product, parsed(options.set), options.plot)


def _init(options: Options) -> None:
    from tomo_hpc.workflow.commands.templates import commented_flow

    try:
        with options.flow.open("x", encoding="utf-8") as file:
            file.write(commented_flow(options.start, options.flow.stem))
    except OSError as error:
        raise InputError(f"{options.flow}: {error.strerror}. Give another name.") from error
    print(
        f"Wrote {options.flow}. Put in the paths of your files, then: tomo-hpc check {options.flow}"
    )


def _compare(options: Options) -> None:
    from tomo_hpc.workflow.commands.compare import compare

    common = Path(os.path.commonpath([run.absolute() for run in options.runs]))
    compare(options.runs, options.output or common)


def _doctor(_: Options) -> None:
    from tomo_hpc.workflow.commands.doctor import examine

    examine()


def _compile(options: Options) -> None:
    if options.jobs is not None and options.jobs < 1:
        raise InputError("--jobs should be 1 or more.")
    from tomo_hpc.workflow.commands.compile import fill_cache

    fill_cache(options.parts, options.jobs)


def _schema(_: Options) -> None:
    from tomo_hpc.workflow.commands.templates import flow_schema

    print(json.dumps(flow_schema(), indent=1))


def _demo(options: Options) -> None:
    from tomo_hpc.workflow.commands.demo import run_demo

    run_demo(options.output)


def _synth(options: Options) -> None:
    from tomo_hpc.workflow.commands.synth import write_synthetic

    if options.width is not None and not 1500 <= options.width <= 200_000:
        raise InputError("--width should be between 1500 and 200000 metres.")
    folder = options.output or Path(f"runs/synth_{options.kind}")
    write_synthetic(folder, options.kind, options.snr, options.width)
