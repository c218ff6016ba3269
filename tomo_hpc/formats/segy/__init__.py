"""SEG-Y, through segyio."""

SUFFIXES = (".sgy", ".segy")
