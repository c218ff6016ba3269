"""Flows: their YAML, their steps as thin adapters, and running them."""
