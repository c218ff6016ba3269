"""SEG-Y, and Seismic Unix files, which are its traces alone."""

SUFFIXES = (".sgy", ".segy")
