"""The pictures of a selection, a screen, a ranking and a validation.

Matplotlib is optional, so it is imported only when a picture is drawn. Each module here has a function that returns a
`Picture`, which holds a caption, a size, and the function that will draw it.
"""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from dsel._report.output import write_whole
from dsel._report.picks import kept_picks
from dsel._report.pictures.canvas import Picture, check_picture_format, draw_figure, render
from dsel._report.pictures.class_shares import class_share_pictures
from dsel._report.pictures.dot_plots import best_candidates_picture, ranking_picture
from dsel._report.pictures.findings import findings_picture
from dsel._report.pictures.folds import folds_picture
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.manhattan import manhattan_of_screen, manhattan_of_selection
from dsel._report.pictures.pair_map import pair_map_picture
from dsel._report.pictures.qq import qq_picture
from dsel._report.pictures.regions import region_pictures
from dsel._report.pictures.steps import steps_picture
from dsel._results.records import RunRecord, ScreenRecord, SelectionRecord, ValidationRecord, has_net_gains, order_of
from dsel._typing import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger("dsel")


def plot_record(record: RunRecord, path: FilePath | None) -> Figure:
    """Draw all pictures of a record on one figure, and save that if there is a path."""
    labeller = Labeller()
    figure = draw_figure(pictures_of(record), labeller)
    for note in labeller.notes():
        logger.warning("Note: %s", note)
    if path is not None:
        file_format = check_picture_format(path)
        write_whole(path, render(figure, file_format))
    return figure


def pictures_of(record: RunRecord) -> list[Picture]:
    """Return the pictures that a record has, from top to bottom."""
    if isinstance(record, SelectionRecord):
        of_picks = [*region_pictures(record), *class_share_pictures(kept_picks(record))]
        return [main_picture_of(record), *genome_pictures(record), *of_picks]
    if isinstance(record, ScreenRecord):
        return _screen_pictures(record)
    if isinstance(record, ValidationRecord):
        return [folds_picture(record)]
    return [ranking_picture(record)]


def main_picture_of(selection: SelectionRecord) -> Picture:
    return findings_picture(selection) if has_net_gains(selection) else steps_picture(selection)


def genome_pictures(selection: SelectionRecord) -> list[Picture]:
    """Return the Manhattan plot and the QQ plot of a selection among variants."""
    scan = selection._scan
    if scan is None:
        return []
    return [manhattan_of_selection(selection, scan), qq_picture(scan.log_p, scan.inflation)]


def _screen_pictures(screen: ScreenRecord) -> list[Picture]:
    pictures = [best_candidates_picture(screen)]
    if len(screen) == 0:
        return pictures
    # The screen of a step has neither a score nor an extra gain.
    if order_of(screen) == 1 and screen.score is not None:
        pictures.append(manhattan_of_screen(screen))
    if screen._all_log_p is not None and screen.inflation is not None:
        pictures.append(qq_picture(screen._all_log_p, screen.inflation))
    if order_of(screen) == 2 and screen.extra_gain is not None:
        pictures.append(pair_map_picture(screen, screen.extra_gain))
    return pictures
