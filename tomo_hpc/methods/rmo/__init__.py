"""Image-domain tomography of residual moveout (RMO) on CIGs, against one of three references."""

from tomo_hpc.methods.rmo.events import Events
from tomo_hpc.methods.rmo.invariant import Invariant
from tomo_hpc.methods.rmo.remigrating import FloatingDatum, NearOffset

REFERENCES: dict[str, type[Invariant | NearOffset | FloatingDatum]] = {
    "invariant": Invariant,
    "near-offset": NearOffset,
    "floating-datum": FloatingDatum,
}

__all__ = ["REFERENCES", "Events", "FloatingDatum", "Invariant", "NearOffset"]
