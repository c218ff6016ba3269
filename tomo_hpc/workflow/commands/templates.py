"""Help with writing a flow: a commented one to start from, and a JSON Schema for editors."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from tomo_hpc.options.repeat import RepeatOptions
from tomo_hpc.workflow.catalogue import PRODUCTS, REPEAT, STEPS, ExportOptions

_TO_A_MODEL = ("pick-stack", "dix", "stack-tomography")
STARTS = {
    "gathers": (
        {"gathers": "shots.sgy"},
        ("condition", "velocity-analysis", "stack", *_TO_A_MODEL, "migrate"),
    ),
    "stack": ({"stack": "stack.sgy", "stacking_velocity": "velocities.par"}, _TO_A_MODEL),
    "stack_picks": ({"stack_picks": "picks.csv", "model": "start.h5"}, ("stack-tomography",)),
    "first_breaks": ({"first_breaks": "picks.sgt"}, ("first-arrival-tomography",)),
    "rmo_picks": ({"rmo_picks": "rmo.csv", "model": "migration.h5"}, ("rmo-tomography",)),
}
"""For each kind of data that a user may have: the inputs, and the usual steps."""

_MOST_OPTIONS = 6


def commented_flow(start: str, name: str) -> str:
    """Every step runs as it is, and has its first few options as comments."""
    inputs, steps = STARTS[start]
    lines = [
        "# Put in the paths of your files, then run `tomo-hpc check` and `tomo-hpc run` on this one.",
        "# To set an option, remove the # before it. docs/options.md lists all of them.",
        f"output: {json.dumps(f'runs/{name}')}",
        "inputs:",
    ]
    for product, file in inputs.items():
        lines += [
            f"  {product}:",
            f"    file: {file}",
            *_options(PRODUCTS[product].options, "    "),
        ]
    lines.append("steps:")
    for step in steps:
        options = STEPS[step].options
        lines += ["", f"  # {(options.__doc__ or '').splitlines()[0]}", f"  - {step}:"]
        lines += _options(options, "      ")
    return "\n".join([*lines, "", "  - export: {model: vp.sgy}", ""])


def _options(kind: type[BaseModel] | None, indent: str) -> Iterator[str]:
    fields = {} if kind is None else kind.model_fields
    for name, field in [item for item in fields.items() if item[0] != "file"][:_MOST_OPTIONS]:
        setting = f"{indent}# {name}: {json.dumps(field.get_default(call_default_factory=True))}"
        notes = textwrap.wrap(field.description or "", 64)
        yield from (f"{setting * (not i):<35} # {note}" for i, note in enumerate(notes))


def flow_schema() -> dict[str, Any]:
    """The JSON Schema of a flow. It cannot know which products a step will find."""
    inputs = {name: product.options for name, product in PRODUCTS.items() if product.options}
    steps: dict[str, Any] = {name: step.options for name, step in STEPS.items()}
    steps[REPEAT] = RepeatOptions
    kinds = dict.fromkeys([*inputs.values(), *steps.values()])
    references, schema = models_json_schema([(kind, "validation") for kind in kinds])

    def one_of(named: dict[str, Any], plain: str) -> dict[str, Any]:
        properties = {
            name: {"anyOf": [references[kind, "validation"], {"type": plain}]}
            for name, kind in named.items()
        }
        return {"type": "object", "properties": properties, "additionalProperties": False}

    sources = one_of(inputs, "string")
    for name, choices in sources["properties"].items():
        if PRODUCTS[name].several:
            choices["anyOf"].append({"type": "array", "items": {"anyOf": [*choices["anyOf"]]}})
    names = [name for name, kind in steps.items() if kind not in (ExportOptions, RepeatOptions)]

    def step_of(named: dict[str, Any]) -> dict[str, Any]:
        single = one_of(named, "null") | {"minProperties": 1, "maxProperties": 1}
        return {"anyOf": [{"enum": names}, single]}

    inner = step_of({name: kind for name, kind in steps.items() if name != REPEAT})
    schema["$defs"][RepeatOptions.__name__]["properties"]["steps"]["items"] = inner
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "tomo-hpc flow",
        "type": "object",
        "properties": {
            "format_version": {"type": "integer"},
            "output": {"type": "string", "description": "The folder to write to."},
            "inputs": sources,
            "steps": {"type": "array", "items": step_of(steps), "minItems": 1},
        },
        "required": ["inputs", "steps"],
        "additionalProperties": False,
    } | schema
