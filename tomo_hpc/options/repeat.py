"""Options of a loop in a flow."""

from typing import Annotated, Any

from pydantic import Field

from tomo_hpc.options.base import Count, Fraction, Options


class RepeatOptions(Options):
    """Repeat some steps until the gathers stop getting flatter, and keep the flattest model."""

    steps: Annotated[list[Any], Field(min_length=2)]
    """One round: `migrate`, and then steps that make a new model."""
    rounds: Annotated[Count, Field(le=20)] = 4
    """The most rounds. One more migration judges the last."""
    tolerance: Fraction = 0.005
    """Stop once a round raises the flatness by less than this fraction."""
