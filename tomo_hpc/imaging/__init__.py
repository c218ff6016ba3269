"""Migration, and the analysis of its gathers."""
