"""Opening a flow's inputs and products, and checking them against each other."""
