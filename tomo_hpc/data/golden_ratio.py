"""Choosing evenly without random numbers, so that the choice is the same on any ranks."""

GOLDEN_RATIO = 0.6180339887
"""The fractions of its multiples spread evenly from 0 to 1, over any run of whole numbers."""
