"""What the benchmark scripts share: one option, some data, the measures and the tables."""

import argparse
import os
import platform
import statistics
import time
import tracemalloc
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd


def is_quick(description: str | None) -> bool:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    return parser.parse_args().quick


def ragged(n_rows: int, n_groups: int, n_covariates: int = 2) -> pd.DataFrame:
    """Shuffled rows in groups of random sizes, with covariates that vary within them."""
    rng = np.random.default_rng(0)
    ids = rng.permutation(
        np.concatenate([np.arange(n_groups), rng.integers(n_groups, size=n_rows - n_groups)])
    )
    columns = {f"x{k + 1}": rng.standard_normal(n_rows) for k in range(n_covariates)}
    y = 0.2 + 2 * columns["x1"] + rng.standard_normal(n_groups)[ids] + rng.normal(0, 2, n_rows)
    return pd.DataFrame({"y": y, **columns, "id": ids})


def report(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def report_machine(*packages: str) -> None:
    processor, cpuinfo = platform.machine(), Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(": ")[2] if names else processor
    versions = [f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", *packages)]
    print(f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}")
    print(", ".join(versions))


def seconds(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def least_seconds(run: Callable[[], object]) -> float:
    """In CPU seconds, of five runs or as many as start within five seconds."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 5:
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(run: Callable[[], object]) -> float:
    """Above what was allocated before. numpy and pandas both report to tracemalloc."""
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def race(runs: dict[str, Callable[[], object]], quick: bool) -> dict[str, float]:
    """Our median time, and its ratio to each other's.

    The runs take turns, so that a busy moment slows them alike. The first turn warms up.
    """
    times: list[list[float]] = []
    least, deadline = (1, 0.0) if quick else (3, time.perf_counter() + 3)
    while len(times) <= least or time.perf_counter() < deadline:
        times.append([seconds(run) for run in runs.values()])
    own, *others = map(statistics.median, zip(*times[1:], strict=True))
    return {"ms": 1000 * own} | {
        name: own / other for name, other in zip(list(runs)[1:], others, strict=True)
    }


def trial(
    patients: int, visits: int, rng: np.random.Generator, leave: float = 0.08
) -> pd.DataFrame:
    """Two arms, with serial noise that grows. The drug's effect grows to -2 at the last visit.

    After each visit about that share leave, and those with high responses most often.
    """
    ids, week = np.divmod(np.arange(patients * visits), visits)
    noise = rng.standard_normal((patients, visits))
    for k in range(1, visits):
        noise[:, k] = 0.8 * noise[:, k - 1] + 0.6 * noise[:, k]
    t, arm = week / (visits - 1), ids % 2
    y = 20 - 3 * t - 2 * arm * t + (2 + 3 * t) * noise.ravel()
    leaves = (rng.uniform(size=len(y)) < 2 * leave / (1 + np.exp(18 - y))).reshape(patients, visits)
    stays = (np.cumsum(leaves, axis=1) - leaves == 0).ravel()
    return pd.DataFrame({"y": y, "arm": arm, "week": week + 1, "t": t, "id": ids})[stays]
