"""The normal distribution on the array API, which lacks it. It is interpolated in a table."""

import math

import numpy as np

from dsel._typing import Array, FloatArray, Namespace, Operand

_Z = np.linspace(0, 12, 1537)
_MINUS_LOG_TAILS = np.array([-math.log(math.erfc(z / math.sqrt(2)) / 2) for z in _Z])


def minus_log_tail(xp: Namespace, z: Array) -> Array:
    """Give -ln of the chance of exceeding each z, which is not negative. Far out, it grows as z² / 2 + ln z."""
    end = float(_Z[-1])
    far_z = xp.maximum(z, end)
    return _interpolate(xp, z, _Z, _MINUS_LOG_TAILS) + (far_z * far_z - end * end) / 2 + xp.log(far_z / end)


def normal_scores(xp: Namespace, n_below: Array, n_above: Array) -> Array:
    """Give the z that divides a normal distribution in the ratio of two positive numbers."""
    tail = xp.minimum(n_below, n_above) / (n_below + n_above)
    return xp.sign(n_below - n_above) * _interpolate(xp, xp.negative(xp.log(tail)), _MINUS_LOG_TAILS, _Z)


def is_beyond_chance(xp: Namespace, chi_square: Array, degrees_of_freedom: Operand, p: Operand) -> Array:
    """Say whether its tail is below p. The cube root of a chi-square is nearly normal (Wilson and Hilferty)."""
    degrees_of_freedom = xp.maximum(degrees_of_freedom, 1.0)
    z = _interpolate(xp, xp.negative(xp.log(xp.asarray(p, dtype=xp.float32))), _MINUS_LOG_TAILS, _Z)
    variance = 2 / (9 * degrees_of_freedom)
    return chi_square > degrees_of_freedom * (1 - variance + z * xp.sqrt(variance)) ** 3


def _interpolate(xp: Namespace, x: Array, rising_points: FloatArray, values: FloatArray) -> Array:
    points = xp.asarray(rising_points, dtype=x.dtype)
    heights = xp.asarray(values, dtype=x.dtype)
    x = xp.clip(x, points[0], points[-1])
    right = xp.maximum(xp.searchsorted(points, x), 1)
    share = (points[right] - x) / (points[right] - points[right - 1])
    return share * heights[right - 1] + (1 - share) * heights[right]
