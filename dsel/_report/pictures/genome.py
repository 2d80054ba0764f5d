"""An axis of positions along one chromosome."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dsel._report.pictures.style import PLAIN_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BASES_PER_MEGABASE = 1e6


def set_up_position_axis(axes: Axes, chromosome: str, n_ticks: int) -> None:
    """Label an axis whose values are base pairs in megabases."""

    def in_megabases(position: float, _tick_number: float) -> str:
        return f"{position / BASES_PER_MEGABASE:z.6f}".rstrip("0").removesuffix(".")

    axes.locator_params(axis="x", nbins=n_ticks + 1)
    axes.xaxis.set_major_formatter(in_megabases)
    axes.set_xlabel(f"position on chromosome {chromosome.removeprefix('chr')}, Mb", **PLAIN_TEXT)
