"""A gridded model as the unknowns of a tomography."""
