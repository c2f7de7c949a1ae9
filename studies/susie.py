"""susieR's credible sets for many data sets in one call. It needs Rscript and the R package."""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from pptest.arrays import Floats

SCRIPT = """
for (k in seq_len(%d)) {
  data <- matrix(readBin(paste0("data", k), "double", file.size(paste0("data", k)) / 8), %d)
  sets <- suppressWarnings(suppressMessages(susieR::susie(data[, -1], data[, 1], L = 10, refine = TRUE)))$sets$cs
  cat("sets:", paste(sapply(sets, function(set) paste(set - 1, collapse = ",")), collapse = " "), "\\n")
}
"""
FROM_STATISTICS = """
Z <- as.matrix(read.table("Z")); R <- matrix(readBin("R", "double", nrow(Z)^2), nrow(Z))
for (k in seq_len(ncol(Z))) {
  seconds <- system.time(fit <- suppressWarnings(suppressMessages(susieR::susie_rss(Z[, k], R, n = %d, L = 10))))[3]
  cat("sets:", paste(sapply(fit$sets$cs, function(set) paste(set - 1, collapse = ",")), collapse = " "), "\\n")
  cat("seconds:", seconds, "\\n")
}
"""
Sets = list[list[int]]


def _run(script: str, folder: str) -> list[list[str]]:
    (Path(folder) / "run.R").write_text(script)
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(["Rscript", "run.R"], cwd=folder, env=one_thread, capture_output=True, text=True, check=True)
    return [line.split() for line in done.stdout.splitlines() if line.strip()]


def _sets(lines: list[list[str]]) -> list[Sets]:
    return [[list(map(int, members.split(","))) for members in rest] for first, *rest in lines if first == "sets:"]


def sets_from_statistics(z: Floats, correlation: Floats, n: int) -> tuple[list[Sets], list[float]]:
    """By `susie_rss`, for each column of `z`; and the seconds that each took."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "Z", z)
        correlation.tofile(Path(folder) / "R")
        lines = _run(FROM_STATISTICS % n, folder)
    return _sets(lines), [float(rest[0]) for first, *rest in lines if first == "seconds:"]


def credible_sets(problems: list[tuple[Floats, Floats]]) -> list[Sets]:
    """For each X and y, all with the same number of rows, the sets as lists of positions."""
    with tempfile.TemporaryDirectory() as folder:
        for number, (X, y) in enumerate(problems, 1):
            np.column_stack([y, X]).T.tofile(Path(folder) / f"data{number}")
        return _sets(_run(SCRIPT % (len(problems), len(y)), folder))
