"""Frozen dataclasses of arrays, in metres, seconds and m/s, with z positive down from the datum."""
