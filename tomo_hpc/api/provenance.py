"""What a product was made with, and a Dataset or a DataFrame has no place for.

That is its migration model, and the splines of its stations' levels and of its floating datum. They
travel in ``attrs``, which some operations of pandas and xarray drop. So a column or a coordinate
repeats their fingerprint, and a loss is noticed.
"""

import hashlib
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np

from tomo_hpc.errors import InputError

PROVENANCE = "provenance"
"""The name of the attribute, and of the column or the coordinate."""


class Provenance(int):
    """The fingerprint of some ``parts``. As a number, it can be compared and saved with the rest."""

    parts: dict[str, Any]

    def __deepcopy__(self, _: Any) -> "Provenance":
        # pandas copies attrs at every operation, and a model may be large.
        return self


def provenance_of(**parts: Any) -> dict[str, Provenance]:
    """The attribute for those ``parts`` that there are, if any."""
    if not (present := {name: part for name, part in parts.items() if part is not None}):
        return {}
    # Three bytes stay exact in any float that pandas may turn the column into.
    provenance = Provenance(hashlib.sha256(pickle.dumps(present)).hexdigest()[:6], 16)
    provenance.parts = present
    return {PROVENANCE: provenance}


def parts_in(place: str, attributes: Mapping[Any, Any], marks: Any) -> dict[str, Any]:
    """``marks`` are the values of the column or the coordinate, or None. New rows have NaN."""
    provenance = attributes.get(PROVENANCE)
    fingerprints = np.unique(np.asarray([] if marks is None else marks, float))
    fingerprints = fingerprints[np.isfinite(fingerprints)]
    if len(fingerprints) > 1:
        raise InputError(
            f"{place}: its parts differ in `{PROVENANCE}`, so they come from different migrations "
            "or stations. Give those of one."
        )
    if isinstance(provenance, Provenance) and (fingerprints == int(provenance)).all():
        return provenance.parts
    if len(fingerprints) or provenance is not None:
        raise lost_attributes(place, "the model or the stations that it was made with")
    return {}


def lost_attributes(place: str, held: str) -> InputError:
    """For an object that no longer has what its attributes ``held``."""
    return InputError(
        f"{place}: has lost its attrs, which held {held}. Take them from what you loaded, as in "
        "`edited.attrs = loaded.attrs`."
    )
