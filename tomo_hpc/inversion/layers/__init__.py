"""Layers as the unknowns of a tomography."""
