"""Which pictures a result has."""

from dsel._records import Ranked, Screened, Selected
from dsel._report.canvas import Picture
from dsel._report.picks import picks_of
from dsel._report.plot_levels import level_pictures
from dsel._report.plot_scores import all_picture, best_picture, pairs_picture, ranking_picture
from dsel._report.plot_steps import steps_picture


def pictures_of(found: Selected | Screened | Ranked) -> list[Picture]:
    if isinstance(found, Selected):
        return [steps_picture(found), *level_pictures(picks_of(found))]
    if isinstance(found, Ranked):
        return [ranking_picture(found)]
    pictures, order = [best_picture(found)], found.subsets.shape[1]
    if len(found) and order == 1 and found.score is not None:
        pictures.append(all_picture(found))
    if len(found) and order == 2 and found.extra_gain is not None:
        pictures.append(pairs_picture(found))
    return pictures
