"""The paper's simulation: Tables 2 to 4 beside its values and, with --figures, its Figures 2 and 3."""

import argparse
import functools
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
from paper_case import simulate

import dsel
import dsel.jax

SIZES = (10, 20, 50)

# Romero, del Fresno and Clausse; one entry for each sample size.
TABLE_2 = {  # [step][column], per cent
    10: [[59.13, 24.23, 5.64, 5.61, 5.39], [22.08, 31.72, 15.43, 15.88, 14.90], [10.80, 19.28, 25.50, 23.39, 21.02],
         [9.81, 16.92, 25.57, 24.38, 23.32], [7.00, 19.00, 27.33, 26.33, 20.33]],
    20: [[73.57, 22.01, 1.53, 1.38, 1.51], [20.35, 52.76, 9.01, 8.84, 9.04], [3.17, 11.42, 28.86, 27.71, 28.84],
         [1.76, 7.05, 30.81, 31.14, 29.24], [1.81, 8.24, 30.12, 30.01, 29.82]],
    50: [[87.80, 12.15, 0.00, 0.04, 0.01], [12.18, 85.00, 0.83, 1.03, 0.96], [0.01, 1.95, 32.78, 32.18, 33.07],
         [0.01, 0.48, 32.90, 33.62, 32.99], [0.00, 0.42, 33.40, 33.19, 32.99]],
}  # fmt: skip
TABLE_3 = {10: [13.3, 41.3, 77.4, 97], 20: [0.9, 5.6, 20.0, 63.0], 50: [0, 0.04, 0.1, 2.0]}
TABLE_4_H = {10: [0.48, 0.28, 0.21], 20: [0.56, 0.32, 0.22], 50: [0.62, 0.39, 0.32]}
TABLE_4_K = {10: [0.87, 0.12, 0.06], 20: [0.88, 0.20, 0.09], 50: [1.17, 0.34, 0.12]}


def select_all(key, X, y, draws):
    select = functools.partial(dsel.jax.select, n_levels=2, n_classes=2, max_features=5, rule="paper", n_draws=draws)
    batched, keys = jax.jit(jax.vmap(select)), jax.random.split(key, len(X))
    # A hundred at a time stay in the cache; the calls overlap, since JAX does not wait for them.
    parts = [batched(keys[i : i + 100], X[i : i + 100], y[i : i + 100]) for i in range(0, len(X), 100)]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def beside(ours, theirs, digits=1):
    return "".join(f"{a:8.{digits}f} ({b:.{digits}f})".ljust(15) for a, b in zip(ours, theirs, strict=True))


def report(m, out, variable):
    """Print one size's tables. Return the gaps to the paper in Table 2 (by step) and Table 3."""
    print(f"\nm = {m}; the paper's values in brackets\nTable 2: per cent picking X1 to X5, of runs that get so far")
    gaps = []
    for step in range(5):
        reached = out.count > step
        picked = variable[reached, out.features[reached, step]]
        shares = 100 * np.bincount(picked, minlength=5) / max(len(picked), 1)
        print(f"  step {step + 1}{beside(shares, TABLE_2[m][step])}  {len(picked)} runs")
        gap = shares - TABLE_2[m][step]
        gaps.append((np.abs(gap).max(), np.abs([*gap[:2], gap[2:].mean()]).max()))
    stopped = [100 * np.mean(out.count <= picks) for picks in range(1, 5)]
    print(f"Table 3: per cent stopped after 1 to 4 picks\n        {beside(stopped, TABLE_3[m])}")
    print("Table 4: means in steps 1 to 3, where k is finite")
    for name, values, published in (("H", out.h, TABLE_4_H), ("k", out.k, TABLE_4_K)):
        means = [values[(out.count > step) & np.isfinite(out.k[:, step]), step].mean() for step in range(3)]
        print(f"  {name}     {beside(means, published[m], 2)}")
    return gaps, np.abs(np.subtract(stopped, TABLE_3[m])).max()


def draw_figures(folder, random, runs, draws):
    """These need every candidate's scores, which dsel.select keeps."""
    from matplotlib.figure import Figure

    warnings.filterwarnings("ignore", "The classes are unbalanced")
    scores = {(m, step, v): [] for m in SIZES for step in range(5) for v in range(5)}
    for m in SIZES:
        for seed, (X, y, variable) in enumerate(zip(*simulate(random, runs, m), strict=True)):
            steps = dsel.select(X, y, rule="paper", n_draws=draws, seed=seed).steps if y.min() < y.max() else []
            for number, step in enumerate(steps):
                for (column,), h, k in zip(step.scores.subsets, step.scores.h, step.scores.k, strict=True):
                    scores[m, number, variable[column]].append((h, k))
    for which, (name, title) in enumerate([("figure2.png", "H(C | D), bits"), ("figure3.png", "k")]):
        figure = Figure((9, 9), layout="constrained")
        for (step, size), axes in np.ndenumerate(figure.subplots(5, 3, sharex=True, sharey="row")):
            samples = [np.array(scores[SIZES[size], step, v]).reshape(-1, 2)[:, which] for v in range(5)]
            boxes = axes.boxplot([s[np.isfinite(s)] for s in samples], patch_artist=True, showfliers=False,
                                 medianprops={"color": "black"}, manage_ticks=False)  # fmt: skip
            for box, colour in zip(boxes["boxes"], ["tomato", "cornflowerblue", *["0.8"] * 3], strict=True):
                box.set_facecolor(colour)
            axes.set_xticks(range(1, 6), [f"X{v}" for v in range(1, 6)])
            axes.set(title=f"{SIZES[size]} rows" * (step == 0), ylabel=f"step {step + 1}" * (size == 0))
        figure.suptitle(f"{title}, when each remaining variable is tried")
        figure.savefig(folder / name, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="data sets of each size")
    parser.add_argument("--sizes", type=int, nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--draws", type=int, default=64)
    parser.add_argument("--figures", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    random, began = np.random.default_rng(0), time.perf_counter()
    data = {m: simulate(random, arguments.runs, m) for m in arguments.sizes}
    with ThreadPoolExecutor() as pool:  # one size compiles while another runs
        outs = pool.map(lambda m: select_all(jax.random.key(m), *data[m][:2], arguments.draws), data)
        gaps = [report(m, out, data[m][2]) for m, out in zip(data, outs, strict=True)]
    print(f"\n{len(gaps) * arguments.runs:,} selections in {time.perf_counter() - began:.0f} s, compilation included")
    each, pooled = np.max([gap[0] for gap in gaps], axis=0).round(1).T
    print("Largest gap in Table 2, by step:", *each)
    print("The same with the interchangeable X3 to X5 averaged:", *pooled)
    print("Largest gap in Table 3:", max(gap[1] for gap in gaps).round(1))
    if arguments.figures:
        arguments.figures.mkdir(parents=True, exist_ok=True)
        draw_figures(arguments.figures, random, min(arguments.runs // 20, 500), arguments.draws)


if __name__ == "__main__":
    main()
