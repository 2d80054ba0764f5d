"""The primitive by rows, for when a table of cells x levels x classes would be nearly empty.

Each row gets a key for its cell and level, and one for those and its class. Counts are how often keys repeat.
"""

from collections.abc import Callable
from typing import Any as Array

from dsel._kernel.arrays import argsort_below, even_slices, number_runs
from dsel._kernel.backend import Backend, BatchKind, BatchRole, CountFunction, Sums


class Rows(Backend):
    """`by_rows`, and the steps of it that a library may have a faster way for."""

    table_size: int

    def by_rows(
        self, kind: BatchKind, n_levels: int, n_classes: int, rows: list[Array], batch: Array, codes: Array
    ) -> Sums:
        """`rows` holds the index, cell and class of n rows, sorted by cell and class; the batch (R, n) is for those."""
        xp, (index, cell, label), (R, n) = self.xp, rows, batch.shape
        further = kind.n_levels if kind.role == BatchRole.COLUMNS else 1

        def of_columns(tile: Array) -> Array:
            """F (g, R) for columns (g, n), which are laid end to end."""
            g = tile.shape[0]
            order = argsort_below(xp, tile, n_levels, self.device)
            place = xp.reshape(order, (-1,))
            level = xp.reshape(xp.take_along_axis(tile, order, axis=1), (-1,))
            column = xp.arange(g * n, dtype=xp.int32, device=self.device) // n
            run = number_runs(xp, column, level, xp.take(cell, place))[None, :]
            observed = xp.take(label, place)

            def of_members(members: Array) -> Array:
                values = self.take(members, place, 1)
                part = run * further + xp.astype(values, xp.int32) if kind.role == BatchRole.COLUMNS else run
                key = part * n_classes + xp.astype(values if kind.role == BatchRole.SHUFFLES else observed, xp.int32)
                weights = values if kind.role == BatchRole.DRAWS else None
                return self.entropy_of_keys(kind.f, part, key, weights, g, further * n_classes)

            return self.tiled(of_members, batch, self.table_size // (g * n)).T

        codes = self.take(codes, index, 0)
        codes = xp.concat([xp.zeros_like(codes[:, :1]), codes], axis=1)  # a constant splits no cell
        entropy = self.tiled(of_columns, codes.T, self.table_size // (n * max(R, further * n_classes))).T
        return Sums(entropy[:, 0], entropy[:, :1] - entropy[:, 1:])

    def entropy_of_keys(self, f: CountFunction, part: Array, key: Array, weights: Array, g: int, room: int) -> Array:
        """f summed over the counts of `part`, less that of `key`: (members, g), from g equal stretches of rows.

        Each is (members or 1, rows), with keys below `room` x rows. With weights, the keys come sorted.
        """
        xp = self.xp
        N, n = (xp.astype(self.tally(keys, weights, room), self.float_dtype) for keys in (part, key))
        # Each of a count's rows takes its share of f.
        share = f(xp, N, N) / xp.where(N > 0, N, 1.0) - f(xp, n, N) / xp.where(n > 0, n, 1.0)
        share = share if weights is None else share * xp.astype(weights, self.float_dtype)
        return xp.sum(xp.reshape(share, (share.shape[0], g, -1)), axis=2)

    def tally(self, keys: Array, weights: Array, room: int) -> Array:
        """For each row, the weight of all rows with its key. The rows may come back sorted by key."""
        xp = self.xp
        member = xp.arange(keys.size, dtype=xp.int32, device=self.device) // keys.shape[1]
        run = number_runs(xp, member, xp.reshape(xp.sort(keys, stable=False) if weights is None else keys, (-1,)))
        first, end = xp.searchsorted(run, run), xp.searchsorted(run, run, side="right")
        if weights is None:
            return xp.reshape(end - first, keys.shape)
        running = xp.cumulative_sum(xp.astype(weights, xp.int32), axis=1, dtype=xp.int32, include_initial=True)
        return xp.take(running, end, axis=1) - xp.take(running, first, axis=1)

    def tiled(self, function: Callable[[Array], Array], array: Array, length: int) -> Array:
        """function(array), a few entries of the first axis at a time."""
        return self.xp.concat([function(array[tile, :]) for tile in even_slices(array.shape[0], length)])
