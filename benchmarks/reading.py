"""Time and peak memory of reading and checking a 200 × 5,000 file and a 200 × 50,000 one.

    python benchmarks/reading.py

Each measurement runs in a new process, after a small file has paid for the imports. Memory is the peak
resident size above what the process held before it began to read.
"""

import argparse
import multiprocessing
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil

from pptest.data import load_dataset

N_ROWS = 200
WIDTHS = (5_000, 50_000)
STYLES = {"commas, decimal points": (",", "."), "semicolons, decimal commas": (";", ",")}


def write_file(path: Path, n_columns: int, delimiter: str, decimal: str) -> None:
    rng = np.random.default_rng(0)
    row_format = delimiter.join(["%.7g"] * (n_columns + 1)) + "\n"
    with path.open("w") as file:
        file.write(delimiter.join(["y", *(f"gene{j}" for j in range(n_columns))]) + "\n")
        for _ in range(N_ROWS):
            file.write((row_format % tuple(rng.standard_normal(n_columns + 1))).replace(".", decimal))


def measure(path: Path, warm_up: Path) -> tuple[float, float, int]:
    """Seconds on the clock, seconds of processor time, and bytes."""
    load_dataset(warm_up, response="y")
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    clock, processor = time.perf_counter(), time.process_time()
    load_dataset(path, response="y")
    done.set()
    return time.perf_counter() - clock, time.process_time() - processor, max(sizes) - sizes[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--repeats", type=int, default=3, help="runs of each file; the least is shown")
    repeats = parser.parse_args().repeats
    context = multiprocessing.get_context("spawn")
    print("| file | columns | size (MiB) | clock (s) | processor (s) | peak memory (MiB) |")
    print("|---|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path, warm_up = Path(folder, "data.csv"), Path(folder, "small.csv")
        for style, marks in STYLES.items():
            write_file(warm_up, 20, *marks)
            results = []
            for width in WIDTHS:
                write_file(path, width, *marks)
                runs = [pool.submit(measure, path, warm_up).result() for _ in range(repeats)]
                clock, processor, peak = np.min(runs, axis=0)
                size, peak = path.stat().st_size / 2**20, peak / 2**20
                results.append(np.array([width, size, clock, processor, peak]))
                print(f"| {style} | {width:,} | {size:.0f} | {clock:.2f} | {processor:.2f} | {peak:.0f} |")
            print("| ratio | " + " | ".join(f"{ratio:.1f}" for ratio in results[1] / results[0]) + " |")


if __name__ == "__main__":
    main()
