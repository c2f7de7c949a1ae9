"""Mutated input gives a result or an InputError, and never another exception. The seeds are fixed."""

import io
import json
import os
import random
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import pptest as pp
from pptest.data import load_dataset
from pptest.nulls import Columns, as_null
from tests.samples import regression

# Raise it for a longer search.
TRIALS = int(os.environ.get("PPTEST_MUTATIONS", 100))
HYPOTHESES = [
    "sparsity(x0:x4) <= 2 and nonnegative(x*)",
    "abs(x0 - 2*x1) >= 0.5 or (x0 / x1 <= 3e2)",
    '-1 <= each("x?") <= 1 and unimodal(x0, `x1`, x2)',
    "groups((x0, x1), (x2)) <= 1 or hierarchy(x0, x1) >= 0.2 or norm <= 1",
]
PIECES = [*"()`\"',;:*?=<>-+./#! \t\n\r\x00é０", "", "1e999", "0", "NA", "x1", " and ", "-99", "1,5", "\n\n", "inf"]
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)).round(2), columns=["y", "a", "b"])
FRAME = FRAME.assign(g=["u", "v"] * 6).rename(index="s{}".format)
TURNED = "!about\t" + "\t".join(["k: 1", "k: 2"] * 6) + "\n" + FRAME.T.to_csv(sep="\t")
pytestmark = pytest.mark.filterwarnings("ignore::pptest.PPTestWarning")


def mutated(text, rng):
    pieces = re.findall(r"\w+|\W", text) if rng.random() < 0.7 else text.splitlines(keepends=True)
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(pieces))
        pieces[start : start + rng.choice([0, 1, 1, 3, 300])] = [rng.choice(rng.choice([PIECES, pieces or PIECES]))]
    return "".join(pieces)


def flipped(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def count_refusals(make, use):
    rng, refused = random.Random(0), 0
    for _ in range(TRIALS):
        given = make(rng)
        try:
            use(given)
        except pp.InputError:
            refused += 1
        except Exception as error:
            error.add_note(f"The input was {given!r:.2000}")
            raise
    return refused


def rezipped(data, name, change):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return buffer.getvalue()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


def from_file(path, read, **options):
    def use(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        read(path, **options)

    return use


@pytest.mark.parametrize("text", HYPOTHESES)
def test_hypotheses(text):
    assert count_refusals(lambda rng: mutated(text, rng), lambda given: as_null(given, Columns.default(6))) > 0


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("# note\n" + FRAME.to_csv(), {"missing": "impute", "na": ["-99"], "most_variable": 1}),
        (FRAME.to_csv(sep=";", decimal=",", index=False), {"where": ["a>-9"], "max_missing": 0.5}),
        (TURNED, {"transpose": True, "missing": "drop", "controls": ["k"]}),
    ],
    ids=["commas", "semicolons", "transposed"],
)
def test_text_files(path, text, options):
    use = from_file(path, load_dataset, response="y", **options)
    assert 0 < count_refusals(lambda rng: mutated(text, rng), use) < TRIALS


@pytest.mark.parametrize("write", [FRAME.to_parquet, FRAME.to_feather, FRAME.to_excel])
def test_binary_files(path, write):
    write(buffer := io.BytesIO())
    assert count_refusals(lambda rng: flipped(buffer.getvalue(), rng), from_file(path, load_dataset, response="y")) > 0


def test_the_cells_of_a_workbook(path):
    FRAME.to_excel(buffer := io.BytesIO())

    def make(rng):
        return rezipped(buffer.getvalue(), "xl/worksheets/sheet1.xml", lambda xml: mutated(xml.decode(), rng))

    assert count_refusals(make, from_file(path, load_dataset, response="y")) > 0


def with_one_entry_changed(manifest, rng):
    holder = content = json.loads(manifest)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.85):
            break
        holder = holder[key]
    holder[key] = rng.choice([None, -1, 0, 10**30, 0.5, "", "x", [], {}, [[]], True, {"__array__": "arrays/1.npy"}])
    return json.dumps(content)


@pytest.mark.parametrize("method", ["debiased", "zhu-bradic"])
def test_saved_fits(path, method):
    pp.fit(*regression(30, 40), method=method, n_resamples=99, n_jobs=1).save(path)
    sound, use = path.read_bytes(), from_file(path, pp.load)
    assert count_refusals(lambda rng: flipped(sound, rng), use) > 0
    assert (
        count_refusals(lambda rng: rezipped(sound, "fit.json", lambda old: with_one_entry_changed(old, rng)), use) > 0
    )
