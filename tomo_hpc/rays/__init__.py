"""The ray engine.

Positions are in metres along a grid's local axes, with z down from the datum. Times are in seconds
and slownesses in s/m, so an upgoing ray has a negative vertical slowness. A status is a
``RayStatus``, as uint8.
"""
