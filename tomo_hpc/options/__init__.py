"""The options of inputs and steps. They know no MPI, so a flow is checked without starting it."""
