"""Running a flow: the runner, steps' records, locks and checkpoints."""
