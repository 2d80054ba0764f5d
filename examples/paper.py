"""The paper's simulation: Tables 2 to 4 beside its values and, with --figures, its Figures 2 and 3."""

import argparse
import collections
import functools
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from paper_case import simulate

import dsel
import dsel.jax

SIZES = (10, 20, 50)  # the numbers of rows that the paper simulates
N_VARIABLES = 5  # X1 and X2 are the causes, and X3 to X5 are noise
N_STEPS = N_VARIABLES
N_STEPS_IN_TABLE_4 = 3
# So many tables are selected from in one call, because they then fit in the processor's cache.
RUNS_PER_CALL = 100

# The values that Romero, del Fresno and Clausse published, for each number of rows.
# Table 2 has a line for each step. It gives the percentage of runs that pick X1, X2, ..., X5 in that step.
TABLE_2 = {
    10: [
        [59.13, 24.23, 5.64, 5.61, 5.39],
        [22.08, 31.72, 15.43, 15.88, 14.90],
        [10.80, 19.28, 25.50, 23.39, 21.02],
        [9.81, 16.92, 25.57, 24.38, 23.32],
        [7.00, 19.00, 27.33, 26.33, 20.33],
    ],
    20: [
        [73.57, 22.01, 1.53, 1.38, 1.51],
        [20.35, 52.76, 9.01, 8.84, 9.04],
        [3.17, 11.42, 28.86, 27.71, 28.84],
        [1.76, 7.05, 30.81, 31.14, 29.24],
        [1.81, 8.24, 30.12, 30.01, 29.82],
    ],
    50: [
        [87.80, 12.15, 0.00, 0.04, 0.01],
        [12.18, 85.00, 0.83, 1.03, 0.96],
        [0.01, 1.95, 32.78, 32.18, 33.07],
        [0.01, 0.48, 32.90, 33.62, 32.99],
        [0.00, 0.42, 33.40, 33.19, 32.99],
    ],
}
# Table 3 gives the percentage of runs that have stopped after at most 1, 2, 3 and 4 picks.
TABLE_3 = {10: [13.3, 41.3, 77.4, 97], 20: [0.9, 5.6, 20.0, 63.0], 50: [0, 0.04, 0.1, 2.0]}
# Table 4 gives the mean H and the mean k of the first three steps.
TABLE_4_H = {10: [0.48, 0.28, 0.21], 20: [0.56, 0.32, 0.22], 50: [0.62, 0.39, 0.32]}
TABLE_4_K = {10: [0.87, 0.12, 0.06], 20: [0.88, 0.20, 0.09], 50: [1.17, 0.34, 0.12]}

COLOURS = ["tomato", "cornflowerblue", "0.8", "0.8", "0.8"]  # of X1 to X5, as in the paper; "0.8" is a light grey


class Simulation(NamedTuple):
    """The simulated data sets of one size."""

    tables: np.ndarray  # (runs, rows, columns)
    classes: np.ndarray  # (runs, rows)
    variable_of_column: np.ndarray  # (runs, columns): 0 for X1, 1 for X2, and so on


class Gaps(NamedTuple):
    """The largest differences from the paper for one size, in percentage points."""

    table_2: list[float]  # one for each step
    table_2_noise_averaged: list[float]  # the same, when X3 to X5 are averaged first
    table_3: float


def main():
    arguments = parse_arguments()
    random = np.random.default_rng(0)
    start_time = time.perf_counter()
    simulations = {n_rows: Simulation(*simulate(random, arguments.runs, n_rows)) for n_rows in arguments.sizes}

    gaps = []
    # With a thread for each size, one size compiles while another runs.
    with ThreadPoolExecutor() as pool:
        jobs = {}
        for n_rows, simulation in simulations.items():
            jobs[n_rows] = pool.submit(select_in_every_run, jax.random.key(n_rows), simulation, arguments.draws)
        for n_rows, job in jobs.items():
            gaps.append(print_tables(n_rows, job.result(), simulations[n_rows]))

    seconds = time.perf_counter() - start_time
    print(f"\n{len(simulations) * arguments.runs:,} selections in {seconds:.0f} s, compilation included")
    print_largest_gaps(gaps)

    if arguments.figures:
        # The figures use dsel.select on one table at a time, which is slower, so they get fewer runs.
        n_runs = min(arguments.runs // 20, 500)
        draw_figures(arguments.figures, random, n_runs, arguments.draws)


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="data sets of each size")
    parser.add_argument("--sizes", type=int, nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--draws", type=int, default=64)
    parser.add_argument("--figures", type=Path, metavar="FOLDER")
    return parser.parse_args()


def select_in_every_run(key, simulation, n_draws):
    """Apply the paper's rule to every table. Return one selection, whose arrays have a first axis for the runs."""
    select_one = functools.partial(
        dsel.jax.select, n_levels=2, n_classes=2, max_features=N_STEPS, rule="paper", n_draws=n_draws
    )
    select_many = jax.jit(jax.vmap(select_one))
    n_runs = len(simulation.tables)
    keys = jax.random.split(key, n_runs)

    # JAX does not wait for a call to finish, so these calls overlap.
    batches = []
    for first_run in range(0, n_runs, RUNS_PER_CALL):
        runs = slice(first_run, first_run + RUNS_PER_CALL)
        batches.append(select_many(keys[runs], simulation.tables[runs], simulation.classes[runs]))
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *batches)


def print_tables(n_rows, selections, simulation):
    """Print Tables 2 to 4 for one size, and return how far they are from the paper's."""
    print(f"\nm = {n_rows}; the paper's values in brackets")
    table_2_gaps, noise_averaged_gaps = print_table_2(n_rows, selections, simulation.variable_of_column)
    table_3_gap = print_table_3(n_rows, selections)
    print_table_4(n_rows, selections)
    return Gaps(table_2_gaps, noise_averaged_gaps, table_3_gap)


def print_table_2(n_rows, selections, variable_of_column):
    """Print how often each variable is picked in each step. Return the first two fields of `Gaps`."""
    print("Table 2: per cent picking X1 to X5, of runs that get so far")
    gaps = []
    noise_averaged_gaps = []
    for step, published in enumerate(TABLE_2[n_rows]):
        reached_step = selections.count > step
        picked_columns = selections.features[reached_step, step]
        picked_variables = variable_of_column[reached_step, picked_columns]
        n_runs = len(picked_variables)
        percentages = 100 * np.bincount(picked_variables, minlength=N_VARIABLES) / max(n_runs, 1)
        print(f"  step {step + 1}{side_by_side(percentages, published)}  {n_runs} runs")

        differences = percentages - published
        x1_difference, x2_difference, *noise_differences = differences
        gaps.append(np.abs(differences).max())
        noise_averaged_gaps.append(np.abs([x1_difference, x2_difference, np.mean(noise_differences)]).max())
    return gaps, noise_averaged_gaps


def print_table_3(n_rows, selections):
    """Print how many runs have stopped by each step. Return the largest difference from the paper."""
    percentages = [100 * np.mean(selections.count <= n_picks) for n_picks in range(1, N_STEPS)]
    print("Table 3: per cent stopped after 1 to 4 picks")
    print(f"        {side_by_side(percentages, TABLE_3[n_rows])}")
    return np.abs(np.subtract(percentages, TABLE_3[n_rows])).max()


def print_table_4(n_rows, selections):
    """Print the mean H and k of the first steps. Runs with an infinite k are left out of both means."""
    mean_h = []
    mean_k = []
    for step in range(N_STEPS_IN_TABLE_4):
        is_counted = (selections.count > step) & np.isfinite(selections.k[:, step])
        mean_h.append(selections.h[is_counted, step].mean())
        mean_k.append(selections.k[is_counted, step].mean())
    print("Table 4: means in steps 1 to 3, where k is finite")
    print(f"  H     {side_by_side(mean_h, TABLE_4_H[n_rows], decimals=2)}")
    print(f"  k     {side_by_side(mean_k, TABLE_4_K[n_rows], decimals=2)}")


def side_by_side(our_values, published_values, decimals=1):
    """Return one line of a table, in which each of our values is followed by the paper's in brackets."""
    line = ""
    for ours, published in zip(our_values, published_values, strict=True):
        line += f"{ours:8.{decimals}f} ({published:.{decimals}f})".ljust(15)
    return line


def print_largest_gaps(gaps):
    """Print the largest differences from the paper over all sizes."""
    table_2 = np.max([size.table_2 for size in gaps], axis=0)
    noise_averaged = np.max([size.table_2_noise_averaged for size in gaps], axis=0)
    table_3 = np.max([size.table_3 for size in gaps])
    print("Largest gap in Table 2, by step:", *table_2.round(1))
    print("The same with the interchangeable X3 to X5 averaged:", *noise_averaged.round(1))
    print("Largest gap in Table 3:", table_3.round(1))


def draw_figures(folder, random, n_runs, n_draws):
    """Draw Figure 2, which shows H, and Figure 3, which shows k, for every variable that is tried in each step."""
    folder.mkdir(parents=True, exist_ok=True)
    h_values, k_values = score_all_candidates(random, n_runs, n_draws)
    draw_box_plots(folder / "figure2.png", "H(C | D), bits", h_values)
    draw_box_plots(folder / "figure3.png", "k", k_values)


def score_all_candidates(random, n_runs, n_draws):
    """Return the values of H and of k in all runs, as two dicts of lists with the keys (rows, step, variable).

    This uses `dsel.select`, because `dsel.jax.select` keeps the scores of the picks only.
    """
    # Tables this small often have unbalanced classes by chance.
    warnings.filterwarnings("ignore", "The classes are unbalanced")
    h_values = collections.defaultdict(list)
    k_values = collections.defaultdict(list)
    for n_rows in SIZES:
        simulation = Simulation(*simulate(random, n_runs, n_rows))
        for run in range(n_runs):
            y = simulation.classes[run]
            if y.min() == y.max():  # with only one class, there is nothing to explain
                continue
            result = dsel.select(simulation.tables[run], y, rule="paper", n_draws=n_draws, seed=run)
            for step_number, step in enumerate(result.steps):
                columns = step.scores.subsets[:, 0]
                variables = simulation.variable_of_column[run, columns]
                for variable, h, k in zip(variables, step.scores.h, step.scores.k, strict=True):
                    h_values[n_rows, step_number, variable].append(h)
                    k_values[n_rows, step_number, variable].append(k)
    return h_values, k_values


def draw_box_plots(path, quantity, values):
    """Save a grid of box plots, with the steps from top to bottom and the sizes from left to right."""
    from matplotlib.figure import Figure  # only the figures need Matplotlib

    figure = Figure((9, 9), layout="constrained")
    grid = figure.subplots(N_STEPS, len(SIZES), sharex=True, sharey="row")
    for step in range(N_STEPS):
        for size_number, n_rows in enumerate(SIZES):
            samples = [np.array(values[n_rows, step, variable]) for variable in range(N_VARIABLES)]
            draw_boxes(grid[step, size_number], samples)
        grid[step, 0].set_ylabel(f"step {step + 1}")
    for axes, n_rows in zip(grid[0], SIZES, strict=True):
        axes.set_title(f"{n_rows} rows")
    figure.suptitle(f"{quantity}, when each remaining variable is tried")
    figure.savefig(path, dpi=100)


def draw_boxes(axes, samples):
    """Draw one box for each variable, from the finite values in its sample."""
    finite_samples = [sample[np.isfinite(sample)] for sample in samples]
    plot = axes.boxplot(
        finite_samples, patch_artist=True, showfliers=False, medianprops={"color": "black"}, manage_ticks=False
    )
    for box, colour in zip(plot["boxes"], COLOURS, strict=True):
        box.set_facecolor(colour)
    positions = range(1, N_VARIABLES + 1)
    axes.set_xticks(positions, [f"X{position}" for position in positions])


if __name__ == "__main__":
    main()
