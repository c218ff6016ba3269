"""The one solver of all methods: Gauss-Newton tomography on a list of terms.

``objective`` holds the data misfit, and ``method`` the contract of a forward operator. ``grid`` and
``layers`` are the parameterisations, each with its regularisation. ``linear`` solves with the
Jacobian, ``gauss_newton`` iterates, and ``posterior`` gives the uncertainty.

Equation numbers are those of Bakulin et al. (2021), part II, and of Adler et al. (2008).
"""
