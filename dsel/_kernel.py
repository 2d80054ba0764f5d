"""The kernel: how much each column of a block lowers the entropy of the class, for a whole batch.

A batch is a matrix with one row per row of the data. Its columns are draws (1 where the row is drawn),
shuffles (the shuffled class) or, for pairs, other columns of the data. Counting cross-tabulates the
batch with the block inside every cell; `cell_entropy` turns the counts into entropy.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from dsel._backend import Array, Backend, Crosstab, Formula, spans
from dsel._cells import Layout, changes

TINY = 1e-20  # keeps 0 log 0 at 0, and is lost in rounding beside any other count


def cell_entropy(xp: Any, counts: Sequence[Array]) -> Array:
    """N h(cell) in nats, from a cell's rows in each class: one term of the paper's equations 1 and 3."""
    rows = sum(counts[1:], counts[0]) + TINY
    terms = [count * xp.log((count + TINY) / rows) for count in counts]
    return -sum(terms[1:], terms[0])


def cell_entropy_miller(xp: Any, counts: Sequence[Array]) -> Array:
    """The same with Miller's correction: half a nat for each class seen beyond the first."""
    seen = [xp.astype(count > 0, count.dtype) for count in counts]
    classes = sum(seen[1:], seen[0])
    return cell_entropy(xp, counts) + (classes - xp.astype(classes > 0, classes.dtype)) / 2


class Spec(NamedTuple):
    """The static description of a batch. Shuffles and pairs end with a column of ones, for margins."""

    kind: Literal["draws", "shuffles", "pairs"]
    batch_levels: int = 2
    formula: Formula = cell_entropy
    heaviest: int = 1  # the most often that a draw can hold one row
    by_sorting: bool = False


def sorting_pays(n_levels: int, n_rows: int, n_cells: int) -> bool:
    """Whether a table of cells x levels, mostly empty, would cost more than sorting the rows."""
    return n_levels > 16 and n_levels * (n_cells + n_rows / 250) > 2 * n_rows


def prepare(ops: Backend, spec: Spec, order: Array, batch: Array) -> Array:
    """Put a batch (m, R) in the layout's order and the backend's form, once for all blocks."""
    if spec.kind != "shuffles":  # those are made in that order
        batch = ops.take_rows(batch, order)
    return batch if spec.by_sorting else ops.pack(batch, spec.batch_levels, spec.heaviest)


def gains(ops: Backend, spec: Spec, n_levels: int, layout: Layout, batch: Array, codes: Array) -> tuple[Array, Array]:
    """Return n H(C | cell) (R,), and by how much each column of codes (m, b) lowers it (R, b), in nats.

    The gain is summed cell by cell. As a difference of two totals it would drown in float32.
    """
    codes = ops.take_rows(codes, layout.order)
    if spec.by_sorting:
        return _gains_by_sorting(ops, spec, layout, batch, codes)
    xp, (m, b), R = ops.xp, codes.shape, batch.shape[-1]
    slots, n_classes = layout.size.shape
    shape = Crosstab(spec.batch_levels, max(n_levels, 2), spec.heaviest)
    block = ops.pack(codes, shape.right_levels, spec.heaviest)

    def add_cells(first: Array, length: int, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        ranges = [ops.window(part, first, length) for part in (layout.start, layout.size, layout.plan)]
        joint, margin = _tables(ops, spec, shape, batch, block, *ranges)
        level_0 = [mc[..., None] - ops.total(jc, 2) for jc, mc in zip(joint, margin, strict=True)]
        whole = ops.evaluate(spec.formula, margin, margin)  # (g, A, R)
        change = ops.evaluate(spec.formula, level_0, margin)  # (g, A, R, b)
        change += ops.total(ops.evaluate(spec.formula, joint, margin), 2)
        change -= xp.astype(whole, change.dtype)[..., None]
        all_whole, all_gain = sums
        all_whole += ops.total(ops.total(whole, 1), 0)
        all_gain -= ops.total(ops.total(change, 1), 0)
        return all_whole, all_gain

    per_cell = n_classes * shape.right_levels * R * b * (spec.batch_levels if spec.kind == "pairs" else 1)
    group = max(1, min(ops.table_size // per_cell, slots))
    if ops.fixed_shapes:  # empty slots cost as much as full ones
        group = min(group, max(m // 16, 4))
    rows = layout.plan.sum(axis=1)
    sums = (
        xp.zeros(R, dtype=ops.float, device=ops.device),
        xp.zeros((R, b), dtype=ops.float_for(R * b, m), device=ops.device),
    )
    alone = 0
    # Cells in a group are padded to the longest, so the few large ones go alone, unless there is little to save.
    if group > 1 and group * block.size * R > 1 << 24:
        alone = (rows > max(m // group, 64)).sum()
        sums = ops.loop(alone, lambda i, sums: add_cells(i, 1, sums), sums)
    groups = ((rows > 0).sum() - alone + group - 1) // group
    return ops.loop(groups, lambda i, sums: add_cells(alone + i * group, group, sums), sums)


def _tables(
    ops: Backend,
    spec: Spec,
    shape: Crosstab,
    batch: Array,
    block: Array,
    start: Array,
    size: Array,
    plan: Array,
) -> tuple[list[Array], list[Array]]:
    """For g cells and each class: counts (g, A, levels - 1, R, b) and their margin (g, A, R).

    A is 1, but for pairs, where it runs over the levels of the batch's columns.
    """
    xp, (g, n_classes) = ops.xp, size.shape

    def level_0(joint: Array, margin: Array, rows: Array) -> tuple[Array, Array]:
        all_rows = xp.astype(rows, margin.dtype)[:, None]
        return (
            (joint[:, 0, :, -1:, :] - ops.total(joint, 1))[:, None, ...],
            (all_rows - ops.total(margin, 1))[:, None, ...],
        )

    if spec.kind == "shuffles":  # the batch holds the class
        rows = ops.total(size, 1)
        joint, margin = ops.count(shape, batch, block, start[:, 0], rows, plan.sum(axis=1).max())
        tables = [level_0(joint, margin, rows)]
        tables += [(joint[:, c : c + 1, ...], margin[:, c : c + 1, :]) for c in range(n_classes - 1)]
    elif n_classes <= 3 and block.size > 1 << 12:  # each class at its own length
        tables = [ops.count(shape, batch, block, start[:, c], size[:, c], plan[:, c].max()) for c in range(n_classes)]
    else:  # one call, however many classes
        flat = [xp.reshape(xp.matrix_transpose(part), (-1,)) for part in (start, size)]
        joint, margin = ops.count(shape, batch, block, flat[0], flat[1], plan.max())
        tables = [(joint[c * g : c * g + g, ...], margin[c * g : c * g + g, ...]) for c in range(n_classes)]
    if spec.kind == "pairs":
        for c, (joint, margin) in enumerate(tables):
            joint_0, margin_0 = level_0(joint, margin, size[:, c])
            tables[c] = xp.concat([joint_0, joint], axis=1), xp.concat([margin_0, margin], axis=1)
    return [table[0] for table in tables], [table[1] for table in tables]


def _gains_by_sorting(ops: Backend, spec: Spec, layout: Layout, batch: Array, codes: Array) -> tuple[Array, Array]:
    """`gains` at a cost that does not depend on the levels: counts are running sums over sorted rows."""
    xp, (m, b), n_classes = ops.xp, codes.shape, layout.size.shape[1]
    codes = xp.concat([xp.zeros_like(codes[:, :1]), codes], axis=1)  # a constant splits no cell
    order = xp.argsort(codes, axis=0, stable=True)  # stable, so each level's cells stay together
    cell = xp.reshape(xp.take(layout.cell, xp.reshape(order, (-1,))), order.shape)
    new = xp.reshape(xp.matrix_transpose(changes(xp, xp.take_along_axis(codes, order, axis=0), cell)), (-1,))
    rows = xp.reshape(xp.matrix_transpose(order), (-1,))  # ((b + 1) m,), column after column
    run = xp.cumulative_sum(xp.astype(new, xp.int32), dtype=xp.int32)
    position = xp.arange(rows.shape[0], dtype=xp.int32, device=ops.device)
    # A run is counted at its first position; the others get an empty range.
    end = xp.where(new, xp.astype(xp.searchsorted(run, run, side="right"), xp.int32), position)
    label = xp.take(layout.label, rows)

    entropies = []
    # Each piece of the batch is written out in a compiled program, so there are few.
    width = max(4 * ops.table_size // (rows.shape[0] * n_classes), 8 if ops.fixed_shapes else 1)
    for span in spans(batch.shape[1], width):
        piece = xp.take(xp.matrix_transpose(batch[:, span]), rows, axis=1)
        counts = []
        for c in range(n_classes):
            weight = piece == c if spec.kind == "shuffles" else piece * xp.astype(label == c, piece.dtype)
            running = xp.cumulative_sum(xp.astype(weight, xp.int32), axis=1, dtype=xp.int32, include_initial=True)
            counts.append(xp.take(running, end, axis=1) - running[:, :-1])
        entropies.append(xp.sum(xp.reshape(ops.evaluate(spec.formula, counts, counts), (-1, b + 1, m)), axis=2))
    entropy = xp.astype(xp.concat(entropies), ops.float)
    return entropy[:, 0], entropy[:, :1] - entropy[:, 1:]


class Estimate(NamedTuple):
    """Entropies over the draws, in bits."""

    h: Array  # (b,) H(C | cell, column)
    sigma: Array  # (b,)
    gain_sigma: Array  # (b,) the spread of the gain, which is paired by draw
    h_current: Array  # () H(C | cell)
    sigma_current: Array  # ()


def estimate(xp: Any, entropy: Array, gain: Array, draw_size: int) -> Estimate:
    """The paper's Appendix 1, step 3, from what `gains` returns for a batch of draws."""
    scale = 1 / (draw_size * math.log(2))
    current, gain = entropy[:, None] * scale, gain * scale
    values = xp.concat([current, current - gain], axis=1)
    values = xp.where(values > 0, values, xp.zeros_like(values))

    def spread(per_draw: Array) -> Array:
        return xp.std(per_draw, axis=0, correction=1 if per_draw.shape[0] > 1 else 0)

    h, sigma = xp.mean(values, axis=0), spread(values)
    return Estimate(h[1:], sigma[1:], spread(gain), h[0], sigma[0])
