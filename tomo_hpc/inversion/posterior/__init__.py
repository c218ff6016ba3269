"""Models that fit the data equally well, from the last linear system of a tomography.

With A the whitened system in units of the prior's deviations, the errors have the covariance
(AᵀA + I)⁻¹. Solving A x ≈ n, x ≈ ξ for standard normal n and ξ draws from exactly that.
"""
