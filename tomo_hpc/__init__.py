"""Depth velocity models from seismic reflection data.

The public interface is the ``tomo-hpc`` command, its YAML flows and its files. Every module of
this package is internal and may change in any release.
"""

__version__ = "0.1.0"
