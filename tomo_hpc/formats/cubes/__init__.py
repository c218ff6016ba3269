"""Velocity cubes in other programs' formats, as they are stored, on a grid in metres."""
