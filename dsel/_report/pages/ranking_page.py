"""What the report of a ranking says."""

from dsel._printing import printable
from dsel._report.pages.page import Page, describe_classes, describe_size
from dsel._report.text_table import TextColumn, TextTable, rank_column
from dsel._report.words import RANKING_IS_UNTESTED
from dsel._results.records import RankingRecord

LEGEND = "score: what a column tells about the class beside those above it; sigma: its spread over half-samples."


def ranking_page(ranking: RankingRecord) -> Page:
    """Return a table of the ranked columns, with the warning that they were not tested."""
    size = describe_size(ranking.preparation)
    criterion = ranking.settings["criterion"]
    return Page(
        title=f"{size}; the best {len(ranking):,} by {criterion}",
        classes_line=describe_classes(ranking.preparation),
        table=_table_of_scores(ranking),
        legend=[LEGEND],
        answer=[RANKING_IS_UNTESTED],
        remarks=[],
    )


def _table_of_scores(ranking: RankingRecord) -> TextTable:
    if len(ranking) == 0:
        return []
    names = [printable(name) for name in ranking.names]
    scores = [f"{score:z.4f} ± {sigma:.4f}" for score, sigma in zip(ranking.score, ranking.sigma, strict=True)]
    return [
        rank_column(len(ranking)),
        TextColumn("column", names, holds_names=True),
        TextColumn("score ± sigma (bits)", scores),
    ]
