"""Run the size and power studies, and write their tables and pictures into docs/validity.md.

    python -m studies --data FOLDER       everything
    python -m studies paper               the paper's Tables 1 and 2; no data needed

A stopped run resumes. After a change to the method, delete studies/runs or give a new --seed.
"""

import argparse
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from joblib import parallel_config

from studies import headline
from studies.cells import simulate
from studies.growth import growth_table
from studies.page import fill

STUDIES = (
    "power",
    "rare",
    "questions",
    "confounding",
    "structure",
    "study_designs",
    "panels",
    "planted",
    "locating",
    "findings",
    "global_test",
    "many_effects",
    "sweep",
    "combinations",
    "paper",
    "nulls",
    "few_columns",
    "instruments",
    "sumstats",
    "models",
    "quantiles",
    "limits",
    "seeds",
    "ablation",
)
BY_METHOD = ("paper", "models")
ROOT = Path(__file__).parent.parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--data", type=Path, help="the folder of real data sets, as NAME.csv.gz")
    parser.add_argument("--seed", type=int, default=2131)
    parser.add_argument("--runs", type=int, help="runs a cell, for a trial: print, and leave the docs alone")
    parser.add_argument("--method", help=f"run one method alone, in the studies {' and '.join(BY_METHOD)}")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    parser.add_argument("--store", type=Path, default=ROOT / "studies" / "runs", help="where runs are kept")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()!r}")
    with ExitStack() as stack:
        if arguments.scheduler:
            from distributed import Client

            stack.enter_context(Client(arguments.scheduler))
            stack.enter_context(parallel_config("dask"))
        for name in arguments.studies or STUDIES:
            study, folder = import_module(f"studies.{name}"), arguments.store / str(arguments.seed) / name
            cells = study.cells(arguments.data, arguments.seed)
            if arguments.method and name in BY_METHOD:
                cells = [cell for cell in cells if cell.options["method"] == arguments.method]
            runs = simulate(cells, folder, arguments.seed, arguments.runs, arguments.jobs)
            if hasattr(study, "follow_up"):
                further = study.follow_up(cells, runs)
                cells, runs = (
                    cells + further,
                    runs | simulate(further, folder, arguments.seed, arguments.runs, arguments.jobs),
                )
            for cell, frame in runs.items():
                if "refused" in frame:
                    print(f"{cell}: {frame['refused'].count()} refused. {frame['refused'].dropna().iloc[0]}")
            blocks = study.blocks(cells, runs, folder if arguments.runs else ROOT / "docs" / "figures")
            if name == "planted":
                blocks["growth"] = growth_table(arguments.data)
            print(*blocks.values(), sep="\n\n", flush=True)
            if not arguments.runs:
                fill(ROOT / "docs" / "validity.md", blocks)
                headline.write()


if __name__ == "__main__":
    main()
