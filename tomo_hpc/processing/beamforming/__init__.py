"""Nonlinear beamforming, NLBF (Bakulin et al., 2021, part I)."""
