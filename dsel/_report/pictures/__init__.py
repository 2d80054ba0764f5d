"""The pictures of a selection, a screen and a ranking.

Matplotlib is optional, so it is imported only when a picture is drawn. Each module here has a function that returns a
`Picture`, which holds a caption, a size, and the function that will draw it.
"""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from dsel._report.output import FilePath, write_whole
from dsel._report.picks import kept_picks
from dsel._report.pictures.canvas import Picture, check_picture_format, draw_figure, render
from dsel._report.pictures.class_shares import class_share_pictures
from dsel._report.pictures.dot_plots import best_candidates_picture, ranking_picture
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.manhattan import manhattan_picture
from dsel._report.pictures.pair_map import pair_map_picture
from dsel._report.pictures.steps import steps_picture
from dsel._report.records import RunRecord, ScreenRecord, SelectionRecord, order_of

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
        return [steps_picture(record), *class_share_pictures(kept_picks(record))]
    if isinstance(record, ScreenRecord):
        return _screen_pictures(record)
    return [ranking_picture(record)]


def _screen_pictures(screen: ScreenRecord) -> list[Picture]:
    pictures = [best_candidates_picture(screen)]
    if len(screen) == 0:
        return pictures
    # The screen of a step has neither a score nor an extra gain.
    if order_of(screen) == 1 and screen.score is not None:
        pictures.append(manhattan_picture(screen))
    if order_of(screen) == 2 and screen.extra_gain is not None:
        pictures.append(pair_map_picture(screen, screen.extra_gain))
    return pictures
