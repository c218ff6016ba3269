"""What the tests and the maker of their fixtures share. None of it uses the program."""

import json
import re

import h5py
import numpy as np

HOME = "/survey"
"""Stands for the folder of a set, wherever the release wrote an absolute path."""


def arrays_of(path):
    """All datasets of an HDF5 file, and as ``@name`` the attributes that say what they mean."""
    arrays = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            is_text = h5py.check_string_dtype(item.dtype)
            arrays[name] = np.array(item.asstr()[...], str) if is_text else item[...]

    with h5py.File(path) as file:
        file.visititems(note)
        for name in {"product", "origin", "angle", "indexed_by"} & set(file.attrs):
            arrays[f"@{name}"] = np.array(file.attrs[name])
    return arrays


def exports_of(products):
    """The step that shows what was read."""
    return {"export": {product: f"read_{product}.h5" for product in products}}


def flags_in(help_text):
    """A command's flags, and the choices of its arguments."""
    usage = help_text.split("\n\n")[0]
    choices = [word for group in re.findall(r"\{(.*?)\}", usage) for word in group.split(",")]
    return sorted({*re.findall(r"--[\w-]+", usage), *choices})


def surface_of(schema):
    """Every key of a flow, as /steps/migrate/gathers, and every choice, as that with =shot."""

    def walk(node, place):
        if not isinstance(node, dict):
            return
        if "$ref" in node:
            yield from walk(schema["$defs"][node["$ref"].split("/")[-1]], place)
        yield from (f"{place}={choice}" for choice in node.get("enum", ()))
        for key, inner in node.get("properties", {}).items():
            yield f"{place}/{key}"
            yield from walk(inner, f"{place}/{key}")
        inners = [node.get(name) for name in ("items", "propertyNames", "additionalProperties")]
        for name in ("anyOf", "oneOf", "allOf", "prefixItems"):
            inners += node.get(name, [])
        for inner in inners:
            yield from walk(inner, place)

    return sorted(set(walk(schema, "")))


def record_of(folder):
    """A release's exports by flow, its flags by command, and the surface of its flows."""
    return json.loads((folder / "record.json").read_text())


def assert_holds(found, expected, rtol=0.0):
    """Later versions may add datasets, but must keep these."""
    assert expected
    for name, values in expected.items():
        if values.dtype.kind == "U":
            np.testing.assert_array_equal(found[name], values, err_msg=name)
        else:
            assert found[name].shape == values.shape, name
            np.testing.assert_allclose(found[name], values, rtol, rtol / 1e3, err_msg=name)


def departure(found, expected):
    """The rms difference, relative to what was expected."""
    assert found.shape == expected.shape
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)
