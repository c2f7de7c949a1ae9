"""Run the size and power studies, and write their tables and pictures into the docs.

    python -m studies --data FOLDER               everything
    python -m studies paper                       the paper's Tables 1 and 2; no data needed
    python -m studies --data FOLDER --runs 2      a trial, which estimates the cost of everything

A stopped run resumes. Runs are made again when the code, the data or a library that they rest on has changed.
"""

import argparse
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from joblib import parallel_config

from studies import headline
from studies.cells import AnyCell
from studies.keys import Keys, source_digest
from studies.page import fill, table
from studies.store import Outcome, Store, missing_packages

# Those that the README rests on come first.
STUDIES = (
    "power",
    "planted",
    "confounding",
    "quantities",
    "paper",
    "findings",
    "sweep",
    "rare",
    "outcomes",
    "questions",
    "combinations",
    "study_designs",
    "series",
    "global_test",
    "screening",
    "kinship",
    "many_effects",
    "nulls",
    "doses",
    "models",
    "quantiles",
    "gamma",
    "grades",
    "instruments",
    "sumstats",
    "limits",
    "seeds",
    "ablation",
    "imputing",
)
NEED_NO_DATA = (
    "quantities",
    "power",
    "paper",
    "questions",
    "combinations",
    "nulls",
    "doses",
    "models",
    "quantiles",
    "gamma",
    "grades",
    "ablation",
    "imputing",
)
ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder of real data sets, as NAME.csv.gz")
    parser.add_argument("--seed", type=int, default=2231)
    parser.add_argument("--runs", type=int, help="runs a cell, for a trial: print, and leave the docs alone")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument("--store", type=Path, default=ROOT / "studies" / "runs", help="where runs are kept")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}")
    if arguments.runs is not None and arguments.runs < 1:
        parser.error("--runs must be at least 1")
    needing = [name for name in arguments.studies or STUDIES if name not in NEED_NO_DATA]
    if needing and not (arguments.data and arguments.data.is_dir()):
        parser.error(f"give --data, the folder of real data sets, for {', '.join(needing)}")
    return arguments


def _runnable(study: str, cells: list[AnyCell]) -> list[AnyCell]:
    for package in sorted({package for cell in cells for package in missing_packages(cell)}):
        print(f"{study}: {package} is not installed. Its runs are skipped, and its table is left as it is.")
    return [cell for cell in cells if not missing_packages(cell)]


def _run_study(name: str, arguments: argparse.Namespace, source: str) -> list[Outcome]:
    study, folder = import_module(f"studies.{name}"), arguments.store / name
    data = None if name in NEED_NO_DATA else arguments.data
    store = Store(folder, Keys.of(name, data, source), arguments.seed, arguments.runs, arguments.jobs)
    cells = _runnable(name, study.cells(data, arguments.seed))
    outcomes = store.simulate(cells)
    runs = {cell: outcome.frame for cell, outcome in outcomes.items()}
    if hasattr(study, "follow_up"):
        further = study.follow_up(cells, runs)
        cells, outcomes = cells + further, outcomes | store.simulate(further)
        runs = {cell: outcome.frame for cell, outcome in outcomes.items()}
    for cell, frame in runs.items():
        if "refused" in frame:
            print(f"{cell}: {frame['refused'].count()} refused. {frame['refused'].dropna().iloc[0]}")
    blocks = study.blocks(cells, runs, folder if arguments.runs else DOCS / "figures")
    print(*blocks.values(), sep="\n\n", end="\n\n", flush=True)
    if not arguments.runs:
        fill(DOCS / getattr(study, "PAGE", "validity.md"), blocks)
        headline.write()
    return list(outcomes.values())


def cost_table(outcomes: dict[str, list[Outcome]]) -> str:
    """Stored runs count with the time that they took. After a trial, the last column is an estimate.

    It errs high: the first runs also load the kernels, and take every costly measure.
    """

    def row(name: str, cells: list[Outcome]) -> list[object]:
        seconds, full_seconds = sum(cell.seconds for cell in cells), sum(cell.full_seconds for cell in cells)
        runs = sum(len(cell.frame) for cell in cells)
        return [name, len(cells), f"{runs:,}", f"{seconds:,.0f}", f"{full_seconds / 60:.1f}"]

    together = {"all": [cell for cells in outcomes.values() for cell in cells]}
    header = ["study", "cells", "runs", "processor seconds", "core-minutes for a full run"]
    return table(header, (row(name, cells) for name, cells in (outcomes | together).items()))


def main() -> None:
    arguments, source = _arguments(), source_digest()
    with ExitStack() as stack:
        if arguments.scheduler:
            from distributed import Client

            stack.enter_context(Client(arguments.scheduler))
            stack.enter_context(parallel_config("dask"))
        outcomes = {name: _run_study(name, arguments, source) for name in arguments.studies or STUDIES}
    print(cost_table(outcomes))


if __name__ == "__main__":
    main()
