"""The exact qP wave of a transversely isotropic medium (Koren et al., 2008, equations 4 and 5).

A slowness p enters through ``across`` = (v p⊥)² and ``along`` = (v p∥)², its parts across and along
the symmetry axis, with v the velocity along that axis. The qP root of the paper's Hamiltonian is
F(across, along) = 1.

Tracers, tables and rows know the symmetry only through ``wave``, ``snell`` and ``along_ray``. These
take numbers, arrays or a kernel's vectors, with no units. ``delta`` and ``epsilon`` are Thomsen's δ
and ε. ``lean`` is the x and y of the axis as it goes down (see ``data.tilt``), or None if it is
vertical; kernels are compiled apart for that, and pay nothing for a tilt.
"""

from typing import Any

import numpy as np

from tomo_hpc.kernels import anywhere

_F = 0.75  # 1 − (Vs / Vp)², equation 1
_BEYOND_ROOT = 1.3  # an s that is greater than any wave's
_NEWTON_STEPS = 12
_RAY_STEPS = 3


@anywhere
def hamiltonian(across: Any, along: Any, delta: Any, epsilon: Any) -> tuple[Any, ...]:
    """F, which is (phase velocity × |p|)², and its derivatives with each of the four arguments.

    With G = (F − 1) / 2, a ray's parameter is its traveltime.
    """
    stretch, anelliptic = 1.0 + epsilon * (2 / _F), (epsilon - delta) * (4 / _F)
    total, product = along + across * stretch, across * along
    inverse = 1.0 / np.sqrt(total * total - anelliptic * product * 2.0)
    by_across = (1 - _F / 2) + epsilon + (total * stretch - anelliptic * along) * inverse * (_F / 2)
    by_along = (1 - _F / 2) + (total - anelliptic * across) * inverse * (_F / 2)
    by_delta = product * inverse * 2.0
    by_epsilon = across + total * across * inverse - by_delta
    return across * by_across + along * by_along, by_across, by_along, by_delta, by_epsilon


@anywhere
def along_axis(across: Any, delta: Any, epsilon: Any) -> Any:
    """The ``along`` at which F = 1 (equation 12). It is negative where the wave is evanescent."""
    linear = (2 - _F) - across * 2.0 * ((1 - _F) + epsilon - delta * _F)
    constant = (1.0 - across * (1.0 + epsilon * 2.0)) * (1.0 - across * (1 - _F))
    return constant * 2.0 / (linear + np.sqrt(linear * linear - constant * (4 * (1 - _F))))


@anywhere
def axis_of(lean: Any) -> tuple[Any, Any, Any]:
    """The unit vector down a tilted axis."""
    x, y = lean
    return x, y, np.sqrt(1.0 - x * x - y * y)


@anywhere
def wave(q: Any, delta: Any, epsilon: Any, lean: Any) -> tuple[Any, ...]:
    """For q = v p, as (x, y, z): F; the three parts of ∂G/∂q, which is the ray's velocity over v; and
    G's derivatives with δ, ε and both parts of the lean (Koren's equations 6 and 21).
    """
    x, y, z = q
    if lean is not None:
        a, b, c = axis_of(lean)
        axial = a * x + b * y + c * z
        along = axial * axial
        value, by_across, by_along, by_delta, by_epsilon = hamiltonian(
            x * x + y * y + z * z - along, along, delta, epsilon
        )
        excess, rise = (by_along - by_across) * axial, z / c
        ray = by_across * x + excess * a, by_across * y + excess * b, by_across * z + excess * c
        by_lean = excess * (x - rise * a), excess * (y - rise * b)
        return (
            value,
            ray[0],
            ray[1],
            ray[2],
            by_delta * 0.5,
            by_epsilon * 0.5,
            by_lean[0],
            by_lean[1],
        )
    value, by_across, by_along, by_delta, by_epsilon = hamiltonian(
        x * x + y * y, z * z, delta, epsilon
    )
    excess = (by_along - by_across) * z
    ray = by_across * x, by_across * y, by_along * z
    return value, ray[0], ray[1], ray[2], by_delta * 0.5, by_epsilon * 0.5, excess * x, excess * y


@anywhere
def snell(tangent: Any, normal: Any, delta: Any, epsilon: Any, lean: Any) -> tuple[Any, Any]:
    """The s that makes v p = tangent + s × normal a wave which leaves along the normal, and its F.

    Both vectors are given as (x, y, z). Where no such wave exists, F does not come out as 1.
    """
    # F is convex in s, so Newton's steps close in on its outer root from beyond it.
    s, value = normal[2] * 0.0 + _BEYOND_ROOT, normal[2] * 0.0
    for _ in range(_NEWTON_STEPS):
        q = tangent[0] + s * normal[0], tangent[1] + s * normal[1], tangent[2] + s * normal[2]
        value, x, y, z = wave(q, delta, epsilon, lean)[:4]
        slope = 2 * (x * normal[0] + y * normal[1] + z * normal[2])
        s = s - (value - 1) / np.maximum(slope, 1e-3)
    return s, value


@anywhere
def along_ray(way: Any, delta: Any, epsilon: Any, lean: Any) -> tuple[Any, ...]:
    """For a straight ``way`` (x, y, z): v times its time, the three parts of v p, ∂G/∂δ and ∂G/∂ε.

    The time is the greatest p · way of all waves, so a p that is nearly right gives it exactly.
    """
    x, y, z = way
    a, b, c = 0.0 * delta, 0.0 * delta, 1.0 + 0.0 * delta
    if lean is not None:
        a, b, c = axis_of(lean)
    axial = a * x + b * y + c * z
    x, y, z = x - axial * a, y - axial * b, z - axial * c
    sideways = np.sqrt(x * x + y * y + z * z) + 1e-9
    by_across, by_along, by_delta, by_epsilon = (
        1.0 + epsilon + delta,
        1.0 + 0.0 * delta,
        delta,
        delta,
    )
    across, along = sideways, axial
    for _ in range(_RAY_STEPS):
        across, along = sideways / by_across, axial / by_along
        value, by_across, by_along, by_delta, by_epsilon = hamiltonian(
            across * across + 1e-20, along * along, delta, epsilon
        )
        size = 1.0 / np.sqrt(value)
        across, along = across * size, along * size
        by_delta, by_epsilon = by_delta / (2 * value), by_epsilon / (2 * value)
    out = across / sideways
    q = out * x + along * a, out * y + along * b, out * z + along * c
    return across * sideways + along * axial, q[0], q[1], q[2], by_delta, by_epsilon
