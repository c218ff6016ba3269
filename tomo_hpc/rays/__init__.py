"""The ray engine. Positions are in metres along a grid's local axes, slownesses in s/m."""
