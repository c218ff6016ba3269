"""Nonlinear beamforming (Bakulin et al., 2021, part I)."""
