"""Ten studies whose rows come in groups. Each takes the strength of its one cause, which is 1 or 0.

Each gives X, y and the groups. The cause is column 0, and `study` moves it to a random place.
"""

import numpy as np

SUBJECTS = 300
COLUMNS = 30


def _genotypes(random):
    return random.binomial(2, 0.3, (SUBJECTS, COLUMNS)).astype(float)


def _illness(random, genotypes, log_odds_ratio, threshold=0):
    return log_odds_ratio * (genotypes[:, 0] - 0.6) + random.logistic(size=SUBJECTS) > threshold


def _subject_of_row(n_visits):
    return np.repeat(np.arange(SUBJECTS), n_visits)


def _noise(random, n_rows):
    return random.normal(size=(n_rows, COLUMNS))


def a_few_siblings(random, strength):
    X = _genotypes(random)
    family = np.arange(SUBJECTS)
    family[1:20:2] -= 1
    return X, _illness(random, X, 1.3 * strength), family


def one_visit_relabelled(random, strength):
    genotypes = _genotypes(random)
    subject = _subject_of_row(3)
    y = _illness(random, genotypes, 1.3 * strength)[subject]
    y[2] = ~y[2]
    return genotypes[subject] + 0.3 * _noise(random, len(y)), y, subject


def a_lasting_cause(random, strength):
    genotypes = _genotypes(random)
    subject = _subject_of_row(3)
    usual_value = 0.5 * strength * genotypes[:, 0] + random.normal(size=SUBJECTS)
    return genotypes[subject], random.normal(usual_value[subject]), subject


def cases_visit_more(random, strength):
    genotypes = _genotypes(random)
    is_ill = _illness(random, genotypes, 1.3 * strength)
    subject = _subject_of_row(1 + 3 * is_ill)
    return genotypes[subject] + 0.7 * _noise(random, len(subject)), is_ill[subject], subject


def a_passing_cause(random, strength):
    subject = _subject_of_row(3)
    X = 3 * _noise(random, SUBJECTS)[subject] + _noise(random, len(subject))
    usual_value = 5 * random.normal(size=SUBJECTS)
    return X, random.normal(usual_value[subject] + 0.2 * strength * X[:, 0]), subject


def matched_pairs(random, strength):
    pair = _subject_of_row(2)
    is_case = np.arange(len(pair)) % 2
    X = _noise(random, SUBJECTS)[pair] + _noise(random, len(pair))
    X[:, 0] += 0.4 * strength * is_case
    return X, is_case, pair


def four_batches(random, strength):
    batch = random.integers(4, size=2 * SUBJECTS)
    X = _noise(random, 4)[batch] + _noise(random, len(batch))
    return X, random.normal(random.normal(size=4)[batch] + 0.2 * strength * X[:, 0]), batch


def rare_values_and_a_rare_class(random, strength):
    genotypes = _genotypes(random)
    X = np.hstack([genotypes[:, :8], random.random((SUBJECTS, 92)) < 0.02])
    subject = _subject_of_row(2)
    return X[subject], _illness(random, genotypes, 1.6 * strength, threshold=2.2)[subject], subject


def siblings_of_two_ancestries(random, strength):
    ancestry = random.integers(2, size=SUBJECTS)
    frequencies = random.uniform(0.1, 0.6, (2, COLUMNS))[ancestry]
    family = _subject_of_row(2)
    alleles = (random.random((2, 2, SUBJECTS, COLUMNS)) < frequencies)[:, :, family]  # by parent and chromosome
    X = np.where(random.random(alleles[:, 0].shape) < 0.5, alleles[:, 0], alleles[:, 1]).sum(axis=0)
    return X, random.normal(2 * ancestry[family] + 0.7 * strength * X[:, 0]), family


def a_rare_class_that_visits_less(random, strength):
    is_rare = random.random(SUBJECTS) < 0.15
    subject = _subject_of_row(np.where(is_rare, 1, 5))
    X = _noise(random, len(subject))
    X[:, 0] += strength * is_rare[subject]
    return X, is_rare[subject], subject


DESIGNS = {name: design for name, design in globals().items() if callable(design) and not name.startswith("_")}


def study(random, name, strength):
    """Give X, y, the groups and the cause."""
    X, y, groups = DESIGNS[name](random, strength)
    order = random.permutation(X.shape[1])
    return X[:, order], y, groups, int(order.argmin())
