"""One linearised problem: the Jacobian in PETSc, the smoothers that regularise it, LSQR and IRLS."""
