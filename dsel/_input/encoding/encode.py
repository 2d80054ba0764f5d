"""Numbers to integer codes, a matrix at a time, on the device that holds it. The class plays no part."""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsel._input.encoding.bins import Sorted, find_edges
from dsel._kernel import Array, Backend, even_slices, renumber

FEW_VALUES = 16  # a numeric column with more is binned
FEWEST_DOSAGES = 5  # so many distinct values may be levels, even if they lie around 0, 1 and 2


class ColumnRole(enum.IntEnum):
    """How a column is to be coded. Arrays of roles have the dtype int8."""

    NUMERIC = 0
    TEXT = 1
    CATEGORICAL = 2
    SKIPPED = 3


NUMERIC, TEXT, CATEGORICAL, SKIPPED = (np.int8(role) for role in ColumnRole)  # TRANSITIONAL


class ColumnSummary(NamedTuple):
    """What encoding found."""

    n_levels: Array  # (p,) a bound on each column's codes; 1 if it is constant, skipped or an identifier
    is_identifier: Array  # (p,)
    bin_edges: dict[int, list[float]]  # of binned columns: the top of each bin but the last

    @property
    def levels(self) -> Array:  # TRANSITIONAL
        return self.n_levels

    @property
    def identifier(self) -> Array:  # TRANSITIONAL
        return self.is_identifier

    @property
    def edges(self) -> dict[int, list[float]]:  # TRANSITIONAL
        return self.bin_edges


class Coding(NamedTuple):
    """A code is the value less `offset`, or the number of `cuts` below it, or, if `ranked`, its rank."""

    summary: ColumnSummary
    missing: Array | None  # (w,) the code of NaN
    offset: Array | None = None  # (w,)
    cuts: Array | None = None  # (cuts, w)
    ranked: Array | None = None  # column indices

    @property
    def survey(self) -> ColumnSummary:  # TRANSITIONAL
        return self.summary


def code_dtype(xp: Any, n_levels: int) -> Any:
    return xp.uint8 if n_levels < 256 else xp.int32


def _numbers(xp: Any, raw: Array) -> Array:
    if raw.dtype == xp.bool:
        return raw.view(np.uint8) if isinstance(raw, np.ndarray) else xp.astype(raw, xp.uint8)
    if not xp.isdtype(raw.dtype, "integral") and xp.finfo(raw.dtype).bits < 32:
        return xp.astype(raw, xp.float32)
    return raw


def _a_few_at_a_time(ops: Backend, raw: Array, sort: Callable[[Array], Array]) -> Array:
    """sort(raw), in bounded memory: a sort may take fifty bytes for each value, even for one of a single byte."""
    done = [sort(raw[:, some]) for some in even_slices(raw.shape[1], ops.block_width(raw.shape[0]))]
    return done[0] if len(done) == 1 else ops.xp.concat(done, axis=1)


def fit_coding(ops: Backend, raw: Array, roles: Array, bins: int) -> Coding:
    """Work out the coding of raw (m, w)."""
    xp, (m, w) = ops.xp, raw.shape
    raw = _numbers(xp, raw)
    absent, skipped = np.zeros(w, np.intp), roles == SKIPPED
    if xp.isdtype(raw.dtype, "integral"):
        low, high = ops.to_host(xp.stack([xp.min(raw, axis=0), xp.max(raw, axis=0)]))
        span = (high.astype(np.uint64) - low.astype(np.uint64)).astype(np.float64)  # wraps to the truth
    else:
        is_nan = xp.isnan(raw)
        whole = xp.astype(xp.all((xp.floor(raw) == raw) | is_nan, axis=0), raw.dtype)
        extremes = (
            xp.min(xp.where(is_nan, xp.inf, raw), axis=0),
            xp.max(xp.where(is_nan, -xp.inf, raw), axis=0),
        )
        found = ops.to_host(xp.stack([*extremes, whole, xp.astype(xp.count_nonzero(is_nan, axis=0), raw.dtype)]))
        absent = found[3].astype(np.intp)
        low, high = np.where(absent == m, 0, found[:2])
        with np.errstate(invalid="ignore", over="ignore"):
            span = np.where(found[2] > 0, high - low, np.inf)
    constant = skipped | (absent == m) | ((low == high) & (absent == 0))

    # Small whole numbers are their own codes. Unused levels cost time, but never change a result.
    if np.all(span < np.where(roles == CATEGORICAL, 4 * FEW_VALUES, FEW_VALUES)):
        as_they_are = low.itemsize == 1 and low.min() >= 0 and high.max() < FEW_VALUES
        n_values = (high if as_they_are else span).astype(np.intp) + 1
        survey = ColumnSummary(np.where(constant, 1, n_values + (absent > 0)), np.zeros(w, bool), {})
        return Coding(survey, n_values if absent.any() else None, None if as_they_are else low)

    ordered = _a_few_at_a_time(ops, raw, lambda some: xp.sort(some, axis=0, stable=False))  # NaN last
    distinct = 1 + ops.to_host(xp.count_nonzero(ordered[1:, :] > ordered[:-1, :], axis=0))
    real = distinct - ((roles == TEXT) & (low < 0))
    identifier = (roles == TEXT) & (real > FEW_VALUES) & (2 * real > m)
    constant |= identifier
    few = ~constant & (distinct <= FEW_VALUES)
    binned = ~constant & ~few & (roles == NUMERIC)
    ranked = ~constant & ~few & ~binned
    rounded_dosage = few & (roles == NUMERIC) & (distinct > FEWEST_DOSAGES) & (low > -1) & (high < 3)
    if np.any(binned | rounded_dosage):
        edges, plain = find_edges(Sorted(ops, ordered, m - absent), distinct, high, bins)
        binned |= rounded_dosage & plain
        few &= ~binned

    n_few = int(distinct[few].max(initial=1))
    cuts = np.tile(high, (max(n_few - 1, bins - 1 if binned.any() else 0), 1))  # nothing lies above `high`
    bottom, top = ops.to_device(low), ops.to_device(high)
    if n_few > 1:
        values = [bottom]
        while len(values) < n_few - 1:
            values.append(xp.min(xp.where(raw > values[-1], raw, top), axis=0))
        cuts[: n_few - 1, few] = ops.to_host(xp.stack(values))[:, few]
    if binned.any():
        cuts[: bins - 1, binned] = edges[:, binned]
    used = cuts < high
    n_values = np.where(ranked, distinct, 1 + used.sum(axis=0))
    all_edges = {j: cuts[used[:, j], j].tolist() for j in np.flatnonzero(binned).tolist()}
    survey = ColumnSummary(np.where(constant, 1, n_values + (absent > 0)), identifier, all_edges)
    return Coding(survey, n_values if absent.any() else None, None, cuts, np.flatnonzero(ranked))


def apply_coding(ops: Backend, raw: Array, coding: Coding) -> Array:
    """The codes of raw (m, w). Small integers of one byte come back as they are, not copied."""
    xp, raw = ops.xp, _numbers(ops.xp, raw)
    kind = code_dtype(xp, int(coding.survey.levels.max()))
    is_nan = None if coding.missing is None else xp.isnan(raw)
    if coding.cuts is not None:
        codes, cuts = xp.zeros(raw.shape, dtype=kind, device=ops.device), ops.to_device(coding.cuts)
        for row in range(len(coding.cuts)):
            codes += xp.astype(raw > cuts[row, :], kind)
        if coding.ranked is not None and len(coding.ranked):
            values = ops.take(raw, coding.ranked, 1)
            # NaN comes last, and is recoded below.
            ranks = _a_few_at_a_time(ops, values, lambda some: xp.astype(renumber(xp, some), kind))
            place = np.arange(raw.shape[1])
            place[coding.ranked] = raw.shape[1] + np.arange(len(coding.ranked))
            codes = ops.take(xp.concat([codes, ranks], axis=1), place, 1)
    elif coding.offset is not None:
        shifted = raw - ops.to_device(coding.offset) if coding.offset.any() else raw
        codes = xp.astype(shifted if is_nan is None else xp.where(is_nan, 0.0, shifted), kind)
    else:
        return raw
    return codes if is_nan is None else xp.where(is_nan, xp.astype(ops.to_device(coding.missing), kind), codes)


def join_summaries(surveys: Sequence[ColumnSummary], places: Sequence[Array | slice], n_columns: int) -> ColumnSummary:
    """One survey from those of several sets of columns."""
    joined = ColumnSummary(np.ones(n_columns, np.intp), np.zeros(n_columns, bool), {})
    index = np.arange(n_columns)
    for survey, place in zip(surveys, places, strict=True):
        joined.levels[place], joined.identifier[place] = survey.levels, survey.identifier
        columns = index[place]
        joined.edges.update({int(columns[j]): edges for j, edges in survey.edges.items()})
    return joined


fit = fit_coding  # TRANSITIONAL
apply = apply_coding  # TRANSITIONAL
join = join_summaries  # TRANSITIONAL
code_type = code_dtype  # TRANSITIONAL
