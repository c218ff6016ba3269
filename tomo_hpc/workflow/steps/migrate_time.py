"""The ``migrate-time`` step, which differs from ``migrate`` only in its options."""

from tomo_hpc.workflow.steps.migrate import estimate, run

__all__ = ["estimate", "run"]
