"""Time pptest beside other packages and one product XᵀX, and write the tables into docs/performance.md.

pip install -e ".[benchmark]"
python -m benchmarks --data FOLDER
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import work
from benchmarks.timing import THREAD_LIMITS, Timing, timed
from studies.page import fill, table
from studies.susie import sets_from_statistics

PAPER, TALL = (200, 500), (50_000, 200)
# A peer is stopped once it has taken this many times as long as pptest, or this many seconds if that is more.
PEER_RATIO, PEER_SECONDS = 120, 150
CLOSED_FORMS = (
    "sparsity <= 3", "betamin >= 1.2", "norm <= 1.7", "l1 <= 2", "nonnegative()", "zero(x10:x199)", "zero(x10:x2999)",
    "abs(x0) <= 0.1", "x0 - x1 == 1", "increasing(x0:x9)", "groups() <= 2", "sum(x*) <= 8",
)  # fmt: skip
HEADER = ["", "threads", "seconds", "ratio", "peak MB", "repeats"]
Rows = Iterator[list[object]]


def row(label: str, timing: Timing, unit: Timing, threads: int = 1) -> list[object]:
    bound, ratio = "" if timing.repeats else "over ", timing.seconds / unit.seconds
    memory = f"{timing.peak_bytes / 1e6:,.0f}" if timing.peak_bytes > 0 else ""
    shown = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"
    return [label, threads, bound + f"{timing.seconds:.3g}", bound + shown, memory, timing.repeats or "stopped"]


def peers(source: work.Source, ours: Timing, *names: str) -> Rows:
    yield row("pptest: fit and test", ours, ours)
    yield row("XᵀX", timed(work.product, source), ours)
    for name in names:
        limit = max(PEER_RATIO * ours.seconds, PEER_SECONDS)
        yield row(name, timed(getattr(work, name.lower()), source, limit=limit), ours)


def first_call() -> Timing:
    with tempfile.TemporaryDirectory() as empty:
        return timed(work.first_call, variables={"NUMBA_CACHE_DIR": empty})


def compiling(source: Path) -> Rows:
    sys.path.insert(0, str(source))  # A new process takes this one's path.
    theirs = first_call()
    sys.path.pop(0)
    yield row("first call, the other source", theirs, theirs)
    yield row("first call", first_call(), theirs)


def paper(_: Path) -> Rows:
    first, ours = first_call(), timed(work.fit, PAPER)
    yield from peers(PAPER, ours, "hidimstat", "EconML")
    yield row("pptest: `refit` and test", timed(work.refit, PAPER), ours)
    for label, options in (
        ("three `targets`", {"targets": ["x0", "x1", "x2"]}),
        ("logistic", {"family": "binomial"}),
        ("zhu-bradic", {"method": "zhu-bradic"}),
        ("zhu-bradic, logistic", {"method": "zhu-bradic", "family": "binomial"}),
    ):
        yield row(f"pptest: {label}", timed(work.fit, PAPER, options), ours)
    yield row("pptest: first call ever, compiling", first, ours)


def riboflavin(data: Path) -> Rows:
    source = data / "riboflavin.csv.gz"
    ours = timed(work.fit, source)
    both = timed(work.fit, source, {"n_jobs": 2}, variables=dict.fromkeys(THREAD_LIMITS, "2"))
    yield from peers(source, ours, "hidimstat")
    yield row("pptest: two threads", both, ours, 2)


def wide(_: Path) -> Rows:
    widths = (2000, 5000, 20_000)
    timings = [timed(work.fit, (100, p)) for p in widths]
    yield from (row(f"pptest, p = {p:,}", timing, timings[0]) for p, timing in zip(widths, timings, strict=True))
    yield row("XᵀX, p = 20,000", timed(work.product, (100, widths[-1])), timings[0])


def stored(_: Path) -> Rows:
    ours = timed(work.fit, (200, 5000))
    yield row("fit", ours, ours)
    with tempfile.TemporaryDirectory() as folder:
        yield row("save", timed(work.save, (200, 5000), Path(folder, "fit")), ours)
        yield from (row(f"`{null}`", timed(work.stored_test, Path(folder, "fit"), null), ours) for null in CLOSED_FORMS)


def tall(_: Path) -> Rows:
    ours = timed(work.tabulated, TALL)
    yield row("pptest: fit and table", ours, ours)
    yield row("statsmodels", timed(work.statsmodels, TALL), ours)


def markers(data: Path) -> Rows:
    source = data / "mice.csv.gz"
    floor = timed(work.mice_product, source, 2000)
    yield row("XᵀX", floor, floor)
    yield row("pptest: fit and table", timed(work.mice, source, 2000, None), floor)
    yield row("pptest: fit and test", timed(work.mice, source, 2000, work.NULL), floor)


def mice(data: Path) -> Rows:
    source = data / "mice.csv.gz"
    floor = timed(work.mice_product, source, None)
    yield row("XᵀX", floor, floor)
    yield row("pptest: fit and table, with clusters", timed(work.mice, source, None, None), floor)


def located(data: Path) -> Rows:
    source = data / "mice.csv.gz"
    ours = timed(work.mice_located, source)
    yield row("pptest: `targets=[]` and `locate`", ours, ours)
    yield row("susieR", Timing(work.susie_seconds(source), 1, float("nan")), ours)


def sumstats(data: Path) -> Rows:
    for markers in (1000, 5000):
        ours = timed(work.statistics_located, data / "mice.csv.gz", markers)
        z, correlation, n = work.mice_statistics(data / "mice.csv.gz", markers)
        # The first run also loads the package.
        seconds = sets_from_statistics(np.column_stack([z, z]), correlation, n)[1][-1]
        yield row(f"pptest, {markers:,} variants", ours, ours)
        yield row("`susie_rss`", Timing(seconds, 1, float("nan")), ours)


def absorbed(_: Path) -> Rows:
    ours = timed(work.absorbing)
    yield row("pptest: fit and table", ours, ours)
    yield row("pyfixest", timed(work.pyfixest), ours)


PARTS = {
    part.__name__: part for part in (paper, riboflavin, wide, stored, absorbed, tall, markers, mice, located, sumstats)
}
NEED_DATA = ("riboflavin", "markers", "mice", "located", "sumstats")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all that can run by default")
    parser.add_argument("--data", type=Path, help="the folder that holds riboflavin.csv.gz and mice.csv.gz")
    parser.add_argument("--against", type=Path, help="another checkout's src/: compare the first calls, and stop")
    arguments = parser.parse_args()
    if arguments.against:
        print(table(HEADER, compiling(arguments.against)))
        return
    possible = [name for name in PARTS if arguments.data or name not in NEED_DATA]
    if unknown := set(arguments.parts) - set(possible):
        parser.error(f"{unknown.pop()!r} is not a part, or needs --data")
    for name in arguments.parts or possible:
        block = table(HEADER, PARTS[name](arguments.data))
        print(name, block, sep="\n", end="\n\n", flush=True)
        if name != "riboflavin":
            fill(Path(__file__).parent.parent / "docs" / "performance.md", {name: block})


if __name__ == "__main__":
    main()
