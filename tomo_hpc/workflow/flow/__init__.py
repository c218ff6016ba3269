"""A flow as the user wrote it: its YAML, overrides and validation."""
