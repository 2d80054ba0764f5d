"""The simulated tables of the benchmarks, and the selections that several of them time."""

import functools
import sys
from pathlib import Path

import numpy as np

import dsel

sys.path.append(str(Path(__file__).parent.parent / "examples"))
from paper_case import paper_case  # noqa: F401

RUN = 10  # linked columns
FIVE_STEPS = {"rule": "paper", "max_features": 5}  # options that make a selection do the same work on any table
JIT_MAX_FEATURES = 40  # a compiled selection needs a bound. This leaves room beyond the long workload's 30 causes


def genotypes(random, rows, q):
    """Two Bernoulli(q) summed, for each entry of q."""
    cuts = np.round(256 * q).astype(np.uint8)
    first, second = np.frombuffer(random.bytes(2 * rows * len(q)), np.uint8).reshape(2, rows, len(q))
    return (first < cuts).view(np.uint8) + (second < cuts)


def logistic_class(random, causes):
    return (random.logistic(size=len(causes)) < 0.8 * (causes - 0.7).sum(axis=1)).astype(np.int32)


def plan(random, columns):
    """Each column's q, and the five columns that cause the class."""
    q, planted = random.uniform(0.1, 0.5, columns), np.sort(random.choice(columns, 5, replace=False))
    q[planted] = 0.35
    return q, planted


def screen_workload(rows=5000, columns=20_000, seed=0):
    random = np.random.default_rng(seed)
    q, planted = plan(random, columns)
    X = genotypes(random, rows, q)
    return X, logistic_class(random, X[:, planted]), planted.tolist()


def weak_causes(random, is_measured, rows=1500, columns=2000, n_causes=50, beta=0.11, X=None):
    """Causes of ±beta for a standard deviation, over noise of 1. The columns are independent genotypes, unless given.

    Classes get twice that on the scale of log-odds, which gives them about as much evidence.
    """
    X = genotypes(random, rows, random.uniform(0.1, 0.5, columns)) if X is None else X
    causes = random.choice(X.shape[1], n_causes, replace=False)
    risk = (
        (X[:, causes] - X[:, causes].mean(axis=0)) / X[:, causes].std(axis=0) @ random.choice([-beta, beta], n_causes)
    )
    return X, risk + random.normal(size=len(X)) if is_measured else 2 * risk + random.logistic(size=len(X)) > 0, causes


def long_workload(is_measured, rows=5000, columns=20_000, n_causes=30, seed=0):
    """Independent genotypes with many causes, each of which adds or takes 0.5 for an allele. Give X, y and those."""
    random = np.random.default_rng(seed)
    X = genotypes(random, rows, random.uniform(0.2, 0.5, columns))
    causes = random.choice(columns, n_causes, replace=False)
    risk = (X[:, causes] - X[:, causes].mean(axis=0)) @ random.choice([-0.5, 0.5], n_causes)
    if is_measured:
        return X, risk + random.normal(0, 2.2, rows), set(causes.tolist())
    return X, (risk + random.logistic(size=rows) > 0).astype(np.int32), set(causes.tolist())


def long_workload_of_floats(rows=5000, columns=20_000, n_causes=30, seed=0):
    """The same with normal measurements and a measured target. A cause adds or takes 0.33 for a standard deviation."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, columns), np.float32)
    causes = random.choice(columns, n_causes, replace=False)
    y = X[:, causes] @ random.choice([-0.33, 0.33], n_causes) + random.normal(0, 2.2, rows)
    return X, y, set(causes.tolist())


LONG_WORKLOADS = {
    "genotypes, binary": functools.partial(long_workload, False),
    "genotypes, measured": functools.partial(long_workload, True),
    "floats, measured": long_workload_of_floats,
}


def with_classes(random, X, n_causes, n_classes):
    """Each cause adds 0.25 to the log odds of half the classes, and takes it from the others. Give X, y and the causes.

    With genotypes and two classes, that is the model of `long_workload`.
    """
    causes = random.choice(X.shape[1], n_causes, replace=False)
    effects = random.permuted(np.resize([-0.25, 0.25], (n_causes, n_classes)), axis=1)
    risks = (X[:, causes] - X[:, causes].mean(axis=0)) @ effects
    return X, np.argmax(risks + random.gumbel(size=risks.shape), axis=1), set(causes.tolist())


def forty_classes(rows=8000, columns=300):
    random = np.random.default_rng(0)
    return with_classes(random, random.standard_normal((rows, columns), np.float32), n_causes=8, n_classes=40)


def small_table_of_floats():
    """600 x 200, with two trends and a U shape behind a measured target."""
    random = np.random.default_rng(0)
    X = random.standard_normal((600, 200), np.float32)
    return X, X[:, 3] + 0.5 * X[:, 9] ** 2 + 0.4 * X[:, 20] + random.standard_normal(600, np.float32)


def jitted(X, y, **options):
    """Put a table on the device, and give a function that selects in it under jit. Whole numbers are taken as codes."""
    import jax

    if X.dtype.kind != "f":
        options["n_levels"] = int(X.max()) + 1
    if y.dtype.kind != "f":
        options["n_classes"] = int(y.max()) + 1
    select = _jitted_select(**options)
    arguments = jax.block_until_ready((jax.random.key(0), jax.numpy.asarray(X), jax.numpy.asarray(y)))
    return lambda: jax.block_until_ready(select(*arguments))


@functools.cache
def _jitted_select(**options):
    import jax

    import dsel.jax

    return jax.jit(functools.partial(dsel.jax.select, **options))


def masked_selections(X, y, backend, n_masks=32, max_features=10):
    """Select in random subsets of four fifths of the rows, and give the picks of each.

    JAX runs all of them in one compiled program. Any other backend runs a loop in Python.
    """
    masks = np.random.default_rng(0).permuted(np.tile(np.arange(len(y)) % 5 > 0, (n_masks, 1)), axis=1)
    if backend != "jax":
        results = [dsel.select(X[mask], y[mask], backend=backend, max_features=max_features) for mask in masks]
        return [result.features.tolist() for result in results]
    features = np.asarray(_select_in_masks(max_features)(X, y, masks))
    return [picks[picks >= 0].tolist() for picks in features]


@functools.cache
def _select_in_masks(max_features):
    import jax

    select = functools.partial(_jitted_select(max_features=max_features), jax.random.key(0))
    return jax.jit(lambda X, y, masks: jax.lax.map(lambda mask: select(X, y, where=mask).features, masks))


def _genotypes_in_runs(random, q, rows, length):
    """On each haplotype a column copies its left neighbour with probability 0.8. q is (runs, 1), perhaps by row."""
    haplotypes = random.random((2, rows, q.shape[-2], length)) < q
    for j in range(1, length):
        np.copyto(haplotypes[..., j], haplotypes[..., j - 1], where=random.random(haplotypes.shape[:-1]) < 0.8)
    return haplotypes.sum(axis=0, dtype=np.uint8).reshape(rows, -1)


def linked(random, rows, n_causes, beta, columns=1000):
    """Genotypes in runs of 10 linked columns. Each cause has a run of its own, and adds +-beta for each allele."""
    q = random.uniform(0.2, 0.5, (columns // RUN, 1))
    X = _genotypes_in_runs(random, q, rows, RUN)
    causes = RUN * random.choice(columns // RUN, n_causes, replace=False) + random.integers(RUN, size=n_causes)
    risk = (X[:, causes] - X[:, causes].mean(axis=0)) @ (beta * random.choice([-1, 1], n_causes))
    return X, (random.logistic(size=rows) < risk).astype(np.int32), set(causes.tolist())


def with_covariates(random, effect, rows=3000, n_covariates=10, columns=200):
    """Normal covariates, then genotypes. Two covariates drive the class and all allele frequencies."""
    covariates = random.normal(size=(rows, n_covariates))
    base = np.log(1 / random.uniform(0.2, 0.5, columns) - 1)
    X = random.binomial(2, 1 / (1 + np.exp(base - covariates[:, :2] @ random.normal(0, 0.4, (2, columns)))))
    cause = random.integers(columns)
    risk = covariates[:, :2] @ [1.0, 0.7] + effect * (X[:, cause] - X[:, cause].mean())
    return np.hstack([covariates, X]), (random.logistic(size=rows) < risk).astype(np.int32), n_covariates + cause


def four_classes(random, rows=5000, n_causes=15, columns=500):
    """Each cause has a normal effect (sd 0.5) on each class, and a copy that is right in 80% of the rows."""
    X = genotypes(random, rows, random.uniform(0.2, 0.5, columns))
    causes, copies = random.choice(columns, (2, n_causes), replace=False)
    X[:, copies] = np.where(random.random((rows, n_causes)) < 0.8, X[:, causes], X[:, copies])
    risk = (X[:, causes] - X[:, causes].mean(axis=0)) @ random.normal(0, 0.5, (n_causes, 4))
    return X, np.argmax(risk + random.gumbel(size=risk.shape), axis=1), set(causes.tolist())


def awkward_noise(random, rows=1000, n_causes=10, n_each=100):
    """Beside the causes: rare alleles (1%), copies of a cause that are right in 50 to 90% of rows, and genotypes."""
    X = genotypes(random, rows, np.repeat([0.35, 0.01, 0.35, 0.35], [n_causes, n_each, n_each, n_each]))
    copied = random.random((rows, n_each)) < random.uniform(0.5, 0.9, n_each)
    np.copyto(X[:, -n_each:], X[:, random.integers(n_causes, size=n_each)], where=copied)
    y = random.logistic(size=rows) < (X[:, :n_causes] - 0.7) @ random.choice([-0.9, 0.9], n_causes)
    order = random.permutation(X.shape[1])
    return X[:, order], y, set(np.flatnonzero(order < n_causes).tolist())


def many_effects(random, n_true, in_runs, rows=1000, columns=5000):
    """Genotypes, of which some have an allele frequency that differs by 0.07 between the classes.

    `in_runs`, the columns are linked as in `linked`, and whole runs differ.
    """
    y, length = random.permutation(rows) % 2, RUN if in_runs else 1
    differs = random.permutation(columns // length) < n_true // length
    q = random.uniform(0.2, 0.43, (columns // length, 1)) + 0.07 * differs[:, None] * y[:, None, None]
    return _genotypes_in_runs(random, q, rows, length), y, set(np.flatnonzero(differs.repeat(length)).tolist())


def triple(random, rows=1600, columns=100):
    """Three levels. The sum of three columns, modulo 3, sets the risk; no one or two of them say anything."""
    X, causes = random.integers(3, size=(rows, columns), dtype=np.uint8), random.choice(columns, 3, replace=False)
    y = random.random(rows) < np.where(X[:, causes].sum(axis=1) % 3 == 0, 0.85, 0.3)
    return X, y.astype(np.int32), set(causes.tolist())


def visits(random, within, subjects=40, n_visits=10, columns=200):
    """X, an unrelated class and each row's subject. A subject keeps 90% of its values from visit to visit.

    The class is the subject's own; or, `within`, it varies from visit to visit about the subject's own rate.
    """
    subject = random.permutation(np.repeat(np.arange(subjects), n_visits))
    usual, other = (random.integers(3, size=(n, columns), dtype=np.uint8) for n in (subjects, len(subject)))
    X = np.where(random.random(other.shape) < 0.9, usual[subject], other)
    rate = random.beta(0.5, 0.5, subjects) if within else random.permutation(subjects) % 2
    return X, (random.random(len(subject)) < rate[subject]).astype(np.int32), subject


def awkward_columns(random, target, rows=400, n_each=100):
    """Pure noise in Cauchy, rare (1%) and zero-heavy columns. The target is "log-normal", or else a class of 7%."""
    shape = (rows, n_each)
    zero_heavy = random.lognormal(size=shape) * (random.random(shape) < 0.15)
    X = np.hstack([random.standard_cauchy(shape), random.random(shape) < 0.01, zero_heavy])
    return X, random.lognormal(size=rows) if target == "log-normal" else random.permutation(rows) < 0.07 * rows


def curved_cause(random, curve=np.exp, rows=600, n_each=15):
    """The target is a curve of x plus noise. Other columns follow x or its square, and add nothing to x."""
    x = random.normal(size=(rows, 1))
    linear_noise, square_noise = random.normal(size=(2, rows, n_each))
    X = np.hstack([x, 0.7 * x + 0.7 * linear_noise, x**2 + 2 * square_noise])
    order = random.permutation(X.shape[1])
    return X[:, order], curve(x[:, 0]) + random.normal(size=rows), int(order.argmin())


def confounded(random, is_measured, rows=1000, n_each=20):
    """Column 0 is an age. It drives the target, some measurements and some genotypes, which add nothing to it."""
    age = random.uniform(20, 80, (rows, 1))
    effect = (age - 50) / 17
    followers = effect + random.uniform(0.3, 1.5, n_each) * random.normal(size=(rows, n_each))
    alleles = random.binomial(2, 1 / (1 + np.exp(-effect)), (rows, n_each))
    X = np.hstack([age, followers, alleles, random.normal(size=(rows, n_each))])
    risk = 1.5 * effect[:, 0] + 0.5 * effect[:, 0] ** 2
    return X, risk + random.normal(size=rows) if is_measured else risk + random.logistic(size=rows) > 0.5


def hidden_partner(random, rows=3000, columns=1500, n_others=10):
    """Column b has no effect of its own, but changes that of column a. Ten more causes act alone. Give X, y and b."""
    X = genotypes(random, rows, np.full(columns, 0.5))
    causes = random.choice(columns, 2 + n_others, replace=False)
    a, b, *others = X[:, causes].T - 1.0
    risk = a * (1.2 + 1.1 * b) + random.choice([-0.5, 0.5], n_others) @ others
    return X, risk + random.logistic(size=rows) > 0, int(causes[1])


def late_partner(random, is_measured, rows=3000, columns=1000, n_others=8):
    """As `hidden_partner`, but column a is the weakest cause, and is picked last. The columns are linked in runs.

    Give X, y, the causes that act alone, and b.
    """
    X = _genotypes_in_runs(random, np.full((columns // RUN, 1), 0.5), rows, RUN)
    causes = RUN * random.choice(columns // RUN, 2 + n_others, replace=False) + random.integers(RUN, size=2 + n_others)
    a, b, *others = X[:, causes].T - 1.0
    risk = a * (0.5 + 0.8 * b) + random.choice([-0.8, 0.8], n_others) @ others
    y = risk + 2 * random.normal(size=rows) if is_measured else risk + random.logistic(size=rows) > 0
    return X, y, set(np.delete(causes, 1).tolist()), int(causes[1])


def rare_among_causes(random, rows=2000, columns=3000, n_causes=8):
    """A class with about 7% of the rows, and some strong causes. All other columns are rare alleles (0.5 to 3%)."""
    q = random.uniform(0.005, 0.03, columns)
    causes = random.choice(columns, n_causes, replace=False)
    q[causes] = 0.35
    X = genotypes(random, rows, q)
    risk = (X[:, causes] - 0.7) @ random.choice([-1.1, 1.1], n_causes) - 4
    return X, risk + random.logistic(size=rows) > 0, set(causes.tolist())


def uneven_spread(random, rows=1000, n_each=15):
    """Column 0 sets the target's spread and has followers. Column 1 sets its mean. Both serve as covariates."""
    covariates = random.normal(size=(rows, 2))
    followers = covariates[:, :1] + 0.7 * random.normal(size=(rows, n_each))
    X = np.hstack([covariates, followers, followers > 0, random.normal(size=(rows, n_each))])
    return X, covariates[:, 1] + np.exp(0.5 * covariates[:, 0]) * random.normal(size=rows)


def matched_pairs(random, n_pairs=400, columns=30):
    """Each pair has one case. Column 0 is a strong covariate with five followers, and two other columns are causes."""
    X = random.normal(size=(n_pairs, 2, columns))
    followers, causes = np.split(1 + random.choice(columns - 1, 7, replace=False), [5])
    X[..., followers] += X[..., :1]
    case = np.argmax(X[..., 0] + 0.45 * X[..., causes].sum(axis=2) + random.gumbel(size=(n_pairs, 2)), axis=1)
    return X.reshape(-1, columns), (case[:, None] == [0, 1]).ravel(), np.arange(2 * n_pairs) // 2, set(causes.tolist())


def late_shape(random, shape, rows=1500, columns=100, n_others=6):
    """Six measurements act in straight lines, and are picked first. Give X, y, those, and a cause with no trend."""
    X = random.normal(size=(rows, columns))
    cause, *others = random.choice(columns, 1 + n_others, replace=False).tolist()
    noise = random.normal(size=rows)
    if shape == "zigzag":
        X[:, cause] = random.integers(5, size=rows)
        noise += 0.3 * (X[:, cause] % 2)
    elif shape == "wave":
        noise += 0.3 * np.sin(4 * X[:, cause])
    else:
        noise *= np.exp(0.15 * X[:, cause])
    return X, 0.4 * X[:, others].sum(axis=1) + noise, set(others), cause


def labels_together(random, columns, rows=3000, n_others=7):
    """All columns are labels. One acts only together with the strongest of eight causes.

    Give X, y, the eight causes and that partner.
    """
    X = random.integers(3, size=(rows, columns), dtype=np.uint8)
    partner, strongest, *others = random.choice(columns, 2 + n_others, replace=False).tolist()
    together = (X[:, partner] + X[:, strongest]) % 3 == 0
    risk = 1.3 * (X[:, strongest] - 1.0) + 0.9 * (X[:, others] - 1.0).sum(axis=1) + 2 * together
    return X, risk + random.logistic(size=rows) > 0.7, [strongest, *others], partner


def chain_of_interactions(random, rows=1000, columns=50, n_causes=5):
    """Labels with four levels. Each cause but the first acts only together with all before it."""
    X = random.integers(4, size=(rows, columns), dtype=np.uint8)
    causes = random.choice(columns, n_causes, replace=False)
    signs = np.cumprod(np.where(X[:, causes] % 2, 1, -1), axis=1)
    return X, 1.5 * signs.sum(axis=1) + random.logistic(size=rows) > 0, set(causes.tolist())


def strong_covariates(random, rows=1000, n_followers=30):
    """The first three columns drive a class together, and the others follow their sum."""
    covariates = random.normal(size=(rows, 3))
    risk = covariates.sum(axis=1)
    followers = risk[:, None] + random.normal(size=(rows, n_followers))
    return np.hstack([covariates, followers]), risk + random.logistic(size=rows) > 0


def rare_marker(random, rows=5000, columns=200, n_carriers=25):
    """A few people have a far higher value of one measurement, and most of them are cases."""
    X = random.normal(size=(rows, columns))
    cause = int(random.integers(columns))
    is_carrier = random.permutation(rows) < n_carriers
    X[is_carrier, cause] += 10
    return X, random.random(rows) < np.where(is_carrier, 0.9, 0.1), cause


def confounded_classes(random, rows=1500, n_classes=5, n_each=15):
    """Columns 0 and 1 drive five classes and have followers, which add nothing to them."""
    covariates = random.normal(size=(rows, 2))
    followers = np.repeat(covariates, n_each, axis=1) + 0.7 * random.normal(size=(rows, 2 * n_each))
    risks = covariates @ random.normal(size=(2, n_classes)) + random.gumbel(size=(rows, n_classes))
    return np.hstack([covariates, followers]), risks.argmax(axis=1)
