"""What the benchmark scripts share: one option, some data, the measures and the tables."""

import argparse
import os
import platform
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


def peak_megabytes(run: Callable[[], object]) -> float:
    """Above what was allocated before. numpy and pandas both report to tracemalloc."""
    tracemalloc.start()
    run()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6
