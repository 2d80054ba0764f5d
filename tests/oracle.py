"""The paper's Appendix 1, written plainly. It shares nothing with dsel."""

import math
import statistics
from collections import Counter, defaultdict


def entropy_of_rows(X, y, subset, rows, miller=True):
    cells = defaultdict(Counter)
    for values, label in zip(X[:, subset][rows].tolist(), y[rows].tolist(), strict=True):
        cells[tuple(values)][label] += 1
    n, total = len(rows), 0.0
    for classes in cells.values():
        size = classes.total()
        total += size / n * -sum(count / size * math.log2(count / size) for count in classes.values())
        if miller:
            total += (len(classes) - 1) / (2 * n * math.log(2))
    return total


def conditional_entropy(X, y, subset, draws, miller=True):
    values = [entropy_of_rows(X, y, list(subset), rows, miller) for rows in draws]
    return statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else 0.0


def paper_selection(X, y, draws, steps):
    """(column, h, sigma, k) for each step of the paper's rule."""
    chosen, picks, (h, sigma) = [], [], (math.log2(len(set(y.tolist()))), 0)
    for _ in range(steps):
        scores = {j: conditional_entropy(X, y, [*chosen, j], draws) for j in range(X.shape[1]) if j not in chosen}
        k, j = max(((h - score[0]) / (sigma + score[1]), j) for j, score in scores.items())
        h, sigma = scores[j]
        chosen.append(j)
        picks.append((j, h, sigma, k))
    return picks


def g_statistic(X, y, given, column):
    rows = range(len(y))
    fall = entropy_of_rows(X, y, given, rows, False) - entropy_of_rows(X, y, [*given, column], rows, False)
    return max(2 * len(y) * math.log(2) * fall, 0)


def q_statistic(X, y, given, column):
    """Cochran, Mantel and Haenszel's pooled test over the cells that hold several classes."""
    cells = defaultdict(list)
    for values, level, label in zip(X[:, given].tolist(), X[:, column].tolist(), y.tolist(), strict=True):
        cells[tuple(values)].append((level, label))
    mixed = [rows for rows in cells.values() if len({label for _, label in rows}) > 1]
    everyone = [row for rows in mixed for row in rows]
    levels, labels, q = Counter(row[0] for row in everyone), Counter(row[1] for row in everyone), 0
    guard = (1 - min(labels.values()) / len(everyone)) ** 2
    for level in levels:
        for label in labels:
            mean = variance = 0
            for rows in mixed:
                n, a, b = len(rows), sum(row[0] == level for row in rows), sum(row[1] == label for row in rows)
                mean += a * b / n
                variance += a * b * (n - a) * (n - b) / (n * n * (n - 1))
            weight = (1 - levels[level] / len(everyone)) * (1 - labels[label] / len(everyone))
            q += weight * (everyone.count((level, label)) - mean) ** 2 / (variance + guard)
    return q


def ranking(X, y, top, criterion, rows=None, picks=None):
    """(column, score) for each pick, by the definitions. With `picks`, their scores on some `rows`."""
    rows = range(len(y)) if rows is None else rows

    def gain(given, j, target=y):
        return entropy_of_rows(X, target, given, rows, False) - entropy_of_rows(X, target, [*given, j], rows, False)

    def score(j, chosen):
        if not chosen:
            return gain([], j)
        if criterion == "mrmr":
            return gain([], j) - statistics.fmean(gain([], j, X[:, s]) for s in chosen)
        jmi, cmim = statistics.fmean(gain([s], j) for s in chosen), min(gain([], j), *(gain([s], j) for s in chosen))
        return {"jmi": jmi, "cmim": cmim, "blend": jmi + cmim}[criterion]

    chosen, found = [], []
    for place in range(top):
        rest = [picks[place]] if picks else [j for j in range(X.shape[1]) if j not in chosen]
        best = max(rest, key=lambda j: round(score(j, chosen), 9))
        found.append((best, score(best, chosen)))
        chosen.append(best)
    return found
