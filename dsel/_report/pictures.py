"""Which pictures a result has."""

from typing import TYPE_CHECKING

from dsel._records import RankingRecord, ScreenRecord, SelectionRecord
from dsel._report.canvas import Picture, plot
from dsel._report.output import FilePath
from dsel._report.picks import picks_of
from dsel._report.plot_levels import level_pictures
from dsel._report.plot_scores import all_picture, best_picture, pairs_picture, ranking_picture
from dsel._report.plot_steps import steps_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pictures_of(found: SelectionRecord | ScreenRecord | RankingRecord) -> list[Picture]:
    if isinstance(found, SelectionRecord):
        return [steps_picture(found), *level_pictures(picks_of(found))]
    if isinstance(found, RankingRecord):
        return [ranking_picture(found)]
    pictures, order = [best_picture(found)], found.subsets.shape[1]
    if len(found) and order == 1 and found.score is not None:
        pictures.append(all_picture(found))
    if len(found) and order == 2 and found.extra_gain is not None:
        pictures.append(pairs_picture(found))
    return pictures


def plot_record(record: SelectionRecord | ScreenRecord | RankingRecord, path: FilePath | None) -> "Figure":
    figure: Figure = plot(pictures_of(record), path)
    return figure
