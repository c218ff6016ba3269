"""``python -m tomo_hpc`` is the ``tomo-hpc`` command."""

from tomo_hpc.cli import main

raise SystemExit(main())
