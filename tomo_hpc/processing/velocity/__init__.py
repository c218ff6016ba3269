"""Automatic velocity analysis."""
