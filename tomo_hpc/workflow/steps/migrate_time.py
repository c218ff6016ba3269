"""The ``migrate-time`` step, which differs from ``migrate`` only in its options."""

from tomo_hpc.workflow.steps.migrate import run

__all__ = ["run"]
