"""The plan for a GPU, at sizes that no test could hold. Only the sizes of the cells are ever in memory."""

import numpy as np
import pytest
import stand_in
from dsel.backends.cuda import plan as cuda_plan
from dsel.backends.cuda.plan import PassPlan, masked_values, padded, threads_for_tiles

from dsel._columns.reader import BlockConfig
from dsel._columns.source import spans_of_readers
from dsel._kernel.backend import BatchKind, BatchRole
from dsel._kernel.entropy import f
from dsel._options import DEFAULT_MEMORY

GIGABYTE = 10**9
DRAWS = BatchKind(BatchRole.DRAWS, 2, f)
N_DRAWS = 64
N_SHUFFLED = 100


def even_cells(n_rows, rows_per_cell, n_classes):
    """The class sizes of equal cells. Those with fewer rows than there are classes lack some."""
    sizes = np.bincount(np.arange(rows_per_cell) % n_classes, minlength=n_classes)
    return np.tile(sizes, (n_rows // rows_per_cell, 1))


@pytest.mark.parametrize("free", [4 * GIGABYTE, 16 * GIGABYTE, 80 * GIGABYTE])
@pytest.mark.parametrize("shape", [(20_000, 100_000), (100_000, 10_000), (500_000, 2000)], ids=str)
def test_every_pass_goes_to_the_kernels_and_fits(shape, free):
    n_rows, _ = shape
    backend = stand_in.backend(free_memory=free)
    memory = backend.fit_budget(DEFAULT_MEMORY, elastic=True)
    on_host = np.broadcast_to(np.uint8(0), shape)
    widths = set()
    for values in (on_host, stand_in.on_device(on_host)):
        widths |= {span.stop - span.start for span in spans_of_readers(values, backend, memory, BlockConfig(None))}

    # From the first step, with one cell, to the end of the paper's rule, with cells of two rows.
    for n_classes, rows_per_cell in [(2, n_rows), (2, 400), (2, 10), (2, 2), (4, n_rows), (4, 50), (4, 4)]:
        plan = PassPlan(even_cells(n_rows, rows_per_cell, n_classes), memory)
        shuffles = BatchKind(BatchRole.SHUFFLES, n_classes, f)
        members_at_once = padded(plan.member_spans(shuffles, N_SHUFFLED)[0].stop)
        assert 4 * (plan.n_words + plan.n_cells) * len(masked_values(shuffles)) * members_at_once <= free / 8
        for n_levels in (3, 5, 16):
            assert plan.obstacle(DRAWS, n_levels) is None
            assert plan.obstacle(shuffles, n_levels) is None
            for width in widths:
                spans = plan.column_spans(width, n_levels)
                assert (spans[0].start, spans[-1].stop) == (0, width)
                plane_bytes = 4 * (plan.n_words + plan.n_cells) * (n_levels - 1) * padded(spans[0].stop + 1)
                assert plane_bytes <= free / 8


@pytest.mark.parametrize("rows_per_cell", [100_000, 33_000, 400, 10])
def test_200_columns_fill_the_device(rows_per_cell):
    """A GPU of 128 multiprocessors needs about 50,000 threads, and none may have much more than its share."""
    plan = PassPlan(even_cells(100_000, rows_per_cell, 2), 12 * GIGABYTE)
    shuffles = BatchKind(BatchRole.SHUFFLES, 2, f)
    width = padded(201)
    split = plan.split_rows(shuffles, plan.count_shares_of_sums(shuffles, N_SHUFFLED, 3, width))
    if split.n_long_cells:
        words_by_share = split.pieces[:, 1] - split.pieces[:, 0]
    else:
        words_by_share = np.diff(plan.first_word_of_cell[split.first_cell])
    assert words_by_share.sum() == plan.n_words
    assert len(words_by_share) * threads_for_tiles(width, N_SHUFFLED) > 50_000
    assert words_by_share.max() < 2 * words_by_share.mean()


def test_a_wide_block_needs_no_split_of_the_rows():
    plan = PassPlan(even_cells(5000, 5000, 2), 12 * GIGABYTE)
    assert plan.count_shares_of_sums(DRAWS, N_DRAWS, 3, width=40_000) == 1


@pytest.mark.parametrize(
    ("kind", "n_levels", "cause"),
    [
        (DRAWS._replace(n_levels=256), 3, "more than once"),
        (DRAWS, 256, "more than 255 levels"),
        (DRAWS, cuda_plan.MAX_READS_PER_ROW + 2, "the cells are small"),
    ],
)
def test_each_obstacle_is_named(kind, n_levels, cause):
    assert cause in PassPlan(even_cells(1000, 2, 2), GIGABYTE).obstacle(kind, n_levels)
