"""The reader leaves out only what is proven to be no data, and every guess has an override."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rdata

from pptest.data import load_dataset, read_table
from pptest.errors import DataWarning, InputError

RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(RNG.normal(5, 1, (12, 8)).round(2) + 0.001, [f"S{i}" for i in range(12)], ["y", *"abcdefg"])
HEADER, *ROWS = CLEAN.rename_axis("id").to_csv().splitlines()


@pytest.fixture
def save(tmp_path):
    def save(*parts, name="data.csv"):
        lines = [part if isinstance(part, str) else part.to_csv().rstrip("\n") for part in parts]
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return save


def read(path, **options):
    """The frame, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", DataWarning)
        frame = read_table(path, **options).frame
    return frame, " ".join(str(entry.message) for entry in raised)


def row(label, values):
    return ",".join([label, *map(str, values)])


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
@pytest.mark.parametrize(
    "names",
    [
        [f"{tree}_{arm}" for tree in ("oak", "elm", "ash", "fir") for arm in ("pos", "neg", "end")],
        ["weight", "length", "rt", "mass", *"ABCDEFGH"],
        [*(f"S{i}" for i in range(9)), "start", "end", "index"],
    ],
)
def test_no_sample_is_lost_for_its_name(tmp_path, names, write):
    getattr(CLEAN.set_axis(names).T, write)(tmp_path / "data")
    pd.testing.assert_frame_equal(read(tmp_path / "data", transpose=True)[0], CLEAN.set_axis(names))


@pytest.mark.parametrize("about", [["chr", "start", "end"], ["mz", "rt"], ["row m/z"], ["baseMean", "pvalue"]])
def test_a_known_layout_is_left_out_unless_samples_are_named(save, about):
    path = save(pd.concat([pd.DataFrame(7, CLEAN.columns, about), CLEAN.T], axis=1))
    frame, said = read(path, transpose=True)
    assert (list(frame.index), said) == (list(CLEAN.index), "")
    assert len(read(path, samples=["*"])[0]) == 12 + len(about)


def test_a_sample_of_whole_numbers_stays(save):
    assert read(save(CLEAN.T.assign(S3=np.arange(1.0, 9))), transpose=True)[0].shape == (12, 8)


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_a_sample_of_another_size_is_refused_unless_an_option_or_a_response_file_settles_it(save, tmp_path, write):
    turned = CLEAN.drop(columns="y").T.assign(S0=np.arange(1001.0, 1008))
    getattr(turned, write)(path := tmp_path / "turned")
    with pytest.raises(InputError, match=r"--drop 'S0'.*--keep-column 'S0'"):
        read(path, transpose=True)
    assert [len(read(path, transpose=True, **{option: ["S0"]})[0]) for option in ("drop", "keep_columns")] == [11, 12]
    data = load_dataset(save(turned), transpose=True, response="y", response_file=save(CLEAN[["y"]], name="y.csv"))
    assert (data.design.n, data.design.warnings) == (12, ())


@pytest.mark.parametrize("line", [row("Control", [1.0] * 8), row("2000", [100] * 8)])
@pytest.mark.parametrize("at", [0, 12])
def test_a_base_row_stays(save, line, at):
    path = save(HEADER, *ROWS[:at], line, *ROWS[at:])
    frame, said = read(path)
    assert (len(frame), said) == (13, "")


def test_a_base_year_stays_beside_its_column_of_years(save):
    index = (CLEAN + 100).set_axis(range(2001, 2013))
    assert read(save(HEADER, row("2000", [100] * 8), *index.to_csv(header=False).split()))[0].shape == (13, 9)


@pytest.mark.parametrize("marks", [",.", ";,"])
@pytest.mark.parametrize(
    ("lines", "n_rows"),
    [
        ([row("Total", CLEAN.sum().round(3))], 12),
        ([row("S13", CLEAN.sum().round(3))], 12),
        ([row("Total", [CLEAN["y"].mean().round(2), *CLEAN.sum().round(3)[1:]])], 12),
        ([row("Итого", [CLEAN["y"].mean().round(3), *CLEAN.sum().round(3)[1:]])], 12),
        ([row("Grand total:", ["", "", *CLEAN.sum().round(3)[2:]])], 12),
        (
            [row("Mean", CLEAN.mean().round(3)), row("StDev", CLEAN.std().round(3)), row("Max", CLEAN.max().round(3))],
            12,
        ),
        ([row("Total", CLEAN.iloc[0]), row("S13", CLEAN.iloc[1])], 14),
        ([row("Total", CLEAN.iloc[0])], 13),
        ([row("SD", CLEAN.iloc[0])], 13),
        ([row("S13", CLEAN.mean().round(3))], 13),
    ],
)
def test_a_total_is_known_by_its_arithmetic(save, lines, n_rows, marks):
    path = save("\n".join([HEADER, *ROWS, *lines]).translate(str.maketrans(",.", marks)))
    frame, said = read(path, decimal=marks[1])
    assert (len(frame), "Left out line 14" in said) == (n_rows, n_rows == 12)
    assert len(read(path, decimal=marks[1], keep_lines=["14-"])[0]) == 12 + len(lines)


def test_a_total_may_come_first_and_each_block_may_have_its_own(save):
    north, south = (row(f"{name} total", part.sum()) for name, part in (("North", CLEAN[:5]), ("South", CLEAN[5:])))
    path = save(HEADER, row("Total", CLEAN.sum()), *ROWS[:5], north, *ROWS[5:], south)
    assert read(path)[0]["id"].tolist() == list(CLEAN.index)


@pytest.mark.parametrize(
    "line",
    [
        row("Total", (CLEAN.sum() + 5).round(3)),
        row("Overall", (CLEAN.mean() + 0.1).round(3)),
        row("Average", CLEAN.iloc[0]),
        row("S13", [*CLEAN.sum().round(3)[:3], *CLEAN.iloc[0, 3:]]),
        row("LOD", np.arange(8) / 7),
        "#" + ROWS[0],
    ],
)
def test_a_row_that_may_be_no_observation_is_refused_and_either_option_works(save, line):
    path = save(HEADER, *ROWS, line)
    with pytest.raises(InputError, match=r"--skip-line 14.*--keep-line 14"):
        read(path)
    assert [len(read(path, **{option: [14]})[0]) for option in ("skip_lines", "keep_lines")] == [12, 13]


def test_a_level_that_sums_up_the_others_is_refused_unless_it_is_not_used(save):
    parts = [CLEAN.assign(sex="F"), CLEAN[::-1].set_axis(CLEAN.index).assign(sex="M"), (CLEAN + CLEAN[::-1].values)]
    path = save(pd.concat([*parts[:2], parts[2].assign(sex="Total")]).sort_index(kind="stable"))
    with pytest.raises(InputError, match="sums up the rows beside it"):
        load_dataset(path, response="y")
    assert load_dataset(path, response="y", where=["sex!=Total"]).design.n == 24


@pytest.mark.parametrize("labels", [["north", "south"] * 6, [0, 1, 2, 3] * 3, ["a", None, "b"] * 4])
def test_the_index_that_pandas_writes_may_repeat(save, labels):
    dataset = load_dataset(save(CLEAN.set_axis(labels)), response="y")
    assert dataset.design.names == tuple("abcdefg") and dataset.y.tolist() == CLEAN["y"].tolist()


def test_an_unnamed_column_names_an_option_that_works(save):
    path = save(CLEAN.set_axis(np.arange(12) / 7))
    with pytest.raises(InputError, match="--header 1"):
        read(path)
    assert read(path, header=1)[0].shape == (12, 8)
    path = save(HEADER.replace(",b,", ",,"), *ROWS)
    with pytest.raises(InputError, match="--drop ''"):
        read(path)
    assert list(read(path, drop=[""])[0]) == ["id", *"yacdefg"]


def test_numbers_below_a_title_are_the_header_but_below_a_sparse_header_may_be_data(save):
    years = row("year", range(2001, 2009))
    assert read(save("Prices", years, *ROWS))[0].shape == (12, 9)
    with pytest.raises(InputError, match="--header 1 or --header 2"):
        read(save(",,,A,,,,,", years, *ROWS))


@pytest.mark.parametrize("text", ["one, two, three,\nfour, five", "a,b\n1,2,3,4\n\nend", "12,\r\n13,"])
def test_a_quoted_cell_may_have_several_lines(save, text):
    frame = CLEAN[["y", "a"]].assign(remark=[text] + ["ok"] * 11)
    assert read(save(frame.to_csv(index=False)))[0]["a"].tolist() == CLEAN["a"].tolist()


def test_the_header_can_be_stated(save):
    numbers = save(CLEAN.set_axis(range(1100, 1900, 100), axis=1).to_csv(index=False))
    with pytest.raises(InputError, match="--header 1"):
        read(numbers)
    assert read(numbers, header=1)[0]["1200"].tolist() == CLEAN["a"].tolist()
    assert read(numbers, header=0)[0]["x1"].tolist() == [1200, *CLEAN["a"]]
    assert list(read(save(row("panel", "ABCDEFGH"), HEADER, *ROWS), header=2)[0])[:2] == ["id", "y"]
    with pytest.raises(InputError, match="--header 99"):
        read(numbers, header=99)


@pytest.mark.parametrize("pattern", ["plate", "pl*"])
def test_a_repeated_name_can_be_dropped(save, pattern):
    path = save(f"{HEADER},plate,plate", *(f"{line},p1,p2" for line in ROWS))
    with pytest.raises(InputError, match=r"'plate'.*--drop"):
        read(path)
    assert load_dataset(path, response="y", id_column="id", drop=[pattern]).design.names == tuple("abcdefg")


@pytest.mark.parametrize(("code", "rows"), [(-99.99, [3]), (-9, [3]), (-999, [0, 5]), (9999, [2, 7])])
def test_a_missing_code_is_refused_and_either_option_works(save, code, rows):
    path = save(CLEAN.assign(b=CLEAN["b"].mask(np.isin(np.arange(12), rows), code)))
    with pytest.raises(InputError, match=f"--na={code}.*--keep-value={code}"):
        read(path)
    assert (read(path, keep_values=[code])[0]["b"] == code).sum() == len(rows)
    frame, said = read(path, na=[code])
    assert (frame["b"].isna().sum(), said) == (len(rows), "")


def test_a_code_can_be_missing_in_one_column_only(save):
    path = save(CLEAN.assign(a=[999, 999, *range(10)], b=[999, *range(900, 1340, 40)]))
    assert read(path, na=["A=999"])[0].isna().sum().to_dict() == dict.fromkeys(CLEAN, 0) | {"a": 2}


def test_ordinary_nines_are_data(save):
    assert read(save(CLEAN.assign(a=np.arange(-9, 3), b=[*range(11), 99], c=np.arange(88, 100))))[1] == ""


@pytest.mark.parametrize("first", ["FID IID PAT", "#FID IID AGE"])
def test_plink_writes_a_missing_phenotype_as_minus_nine(save, first):
    rows = [f"F{i} I{i} 0 {-9 if i == 2 else i}" for i in range(12)]
    assert read(save(f"{first} PHENOTYPE", *rows))[0]["PHENOTYPE"].isna().tolist() == [i == 2 for i in range(12)]


@pytest.mark.parametrize("label", ["wavenumber (cm-1)", "S99"])
def test_a_second_axis_is_refused_by_its_line(save, label):
    with pytest.raises(InputError, match="--skip-line 2"):
        read(save(HEADER, row(label, 1e7 / np.arange(1101, 1900, 100)), *ROWS))


@pytest.mark.parametrize("between", [["", "Yearly figures", HEADER], ["", HEADER.upper()], [HEADER]])
def test_a_second_table_is_named_and_either_can_be_read(save, between):
    path, start = save(HEADER, *ROWS, *between, *ROWS[:11]), 14 + (not between[0])
    with pytest.raises(InputError, match=f"second table starts on line {start}.*--skip-line {start}-,"):
        read(path)
    assert [len(read(path, skip_lines=[lines])[0]) for lines in (f"{start}-", f"1-{start - 1}")] == [12, 11]


@pytest.mark.parametrize("lines", ["0", "5-2", "-3", "two", 2.5])
def test_a_range_of_lines_is_checked(save, lines):
    with pytest.raises(InputError, match="ranges such as"):
        read(save(CLEAN), skip_lines=[lines])


@pytest.mark.parametrize(
    ("names", "rank"),
    [
        (["k__A", "k__A|p__B", "k__A|p__C", *(f"k__A|p__B|s__{name}" for name in "DEFG")], "species"),
        (["A", "A; B", "A; C", *(f"A; B; {name}" for name in "DEFG")], "3"),
    ],
)
def test_ranks_of_a_taxonomy_are_not_mixed_in_silence(save, names, rank):
    path = save(CLEAN.set_axis(["y", *names], axis=1))
    with pytest.raises(InputError, match=r"--rank.*--keep-column"):
        load_dataset(path, response="y", transform="clr")
    assert len(load_dataset(path, response="y", transform="clr", keep_columns=["*"]).design.names) == 7
    design = load_dataset(path, response="y", transform="clr", rank=rank).design
    assert (list(design.names), design.warnings) == (names[3:], ())
    with pytest.raises(InputError, match="No column is of --rank 'genus'"):
        load_dataset(path, response="y", rank="genus")


@pytest.mark.parametrize(("mine", "theirs"), [("{}-01A", "{}"), ("{}", "{}_tumour")])
def test_ids_can_be_joined_by_their_start(save, mine, theirs):
    data, traits = CLEAN.drop(columns="y").rename(mine.format), CLEAN[["y"]][::-1].rename(theirs.format)
    options = {"response": "y", "response_file": save(traits, name="y.csv")}
    with pytest.raises(InputError, match="--match-prefix"):
        load_dataset(save(data), **options)
    assert load_dataset(save(data), match_prefix=True, **options).y.tolist() == CLEAN["y"].tolist()


def test_two_samples_of_one_patient_are_not_joined_in_silence(save):
    data = CLEAN.drop(columns="y").set_axis([f"S{i // 2}-0{i % 2}" for i in range(12)])
    with pytest.raises(InputError, match="'S0' matches 'S0-00', 'S0-01'"):
        load_dataset(save(data), response="y", response_file=save(CLEAN[["y"]], name="y.csv"), match_prefix=True)


@pytest.mark.parametrize(("flag", "rows"), [(" b", 12), (" ep", 8), ("*", 2), ("(p)", 3)])
def test_numbers_with_flags_name_the_option(save, flag, rows):
    path = save(CLEAN.assign(a=[f"{value}{flag * (i < rows)}" for i, value in enumerate(CLEAN["a"])]))
    with pytest.raises(InputError, match=r"carry flags.*--strip-flags"):
        load_dataset(path, response="y")
    pd.testing.assert_frame_equal(read(path, strip_flags=True)[0], CLEAN)


@pytest.mark.parametrize("code", [":", "..", "x"])
def test_an_unknown_code_among_numbers_names_the_option(save, code):
    with pytest.raises(InputError, match=f"--na '{code}'"):
        load_dataset(save(CLEAN.assign(a=[code, *CLEAN["a"][1:]])), response="y")


def test_doses_are_still_labels(save):
    data = load_dataset(save(CLEAN.assign(dose=["0", "5 mg", "10 mg"] * 4)), response="y")
    assert len(data.design.factors["dose"]) == 2


def r_text(kind, values, **attributes):
    """R's serialisation as text, of a vector with these attributes."""
    lines = [kind + 512 * bool(attributes) + 256 * ("class" in attributes), len(values)]
    for value in values:
        lines += [262153, len(value), value] if kind == 16 else value if kind == 19 else [value]
    for name, value in attributes.items():
        lines += [1026, 1, 262153, len(name), name, *value]
    return lines + [254] * bool(attributes)


def r_frame(path, names, *columns):
    described = {"names": r_text(16, names), "class": r_text(16, ["data.frame"]), "row.names": r_text(13, ["NA", -12])}
    path.write_text("\n".join(map(str, ["A", 2, 262658, 131840, *r_text(19, columns, **described), ""])))
    return path


def test_r_series_go_by_position_and_repeated_names_are_refused(tmp_path):
    series = r_text(14, list(CLEAN["a"]), tsp=r_text(14, [1, 12, 1]), **{"class": r_text(16, ["ts"])})
    columns = r_text(14, list(CLEAN["y"])), series
    np.testing.assert_array_equal(read(r_frame(tmp_path / "d.rds", ["y", "a"], *columns))[0], CLEAN[["y", "a"]])
    with pytest.raises(InputError, match=r"More than one variable.*'y'"):
        read(r_frame(tmp_path / "d.rds", ["y", "y"], *columns))


def test_r_long_integers_are_read_as_numbers(tmp_path):
    wanted = np.array([np.iinfo(np.int64).min, *range(3 * 10**9, 3 * 10**9 + 11)])
    bits = r_text(14, list(map(repr, wanted.view(float).tolist())), **{"class": r_text(16, ["integer64"])})
    found = read(r_frame(tmp_path / "d.rds", ["v"], bits))[0]["v"]
    assert found.isna().tolist() == [True] + [False] * 11 and found[1:].tolist() == wanted[1:].tolist()


@pytest.mark.parametrize(("kinds", "other"), [(["factor"], "a"), (["ordered", "factor"], "a"), (["factor"], "NA")])
def test_an_r_factor_may_have_na_as_a_level(tmp_path, kinds, other):
    levels = [16, 2, 262153, len(other), other, 9, -1]
    factor = r_text(13, ["NA", 2, *[1, 2] * 5], levels=levels, **{"class": r_text(16, kinds)})
    found = read(r_frame(tmp_path / "d.rds", ["f"], factor))[0]["f"].cat
    assert found.codes.tolist() == [-1, 1, *[0, 1] * 5] and found.ordered == ("ordered" in kinds)
    assert found.categories.tolist() == [other, "<NA>" if other == "NA" else "NA"]


def test_an_r_file_may_be_text(tmp_path):
    rdata.write_rds(tmp_path / "d.rds", CLEAN, file_format="ascii")
    np.testing.assert_allclose(read(tmp_path / "d.rds")[0], CLEAN)


GENES = pd.DataFrame(
    np.random.default_rng(0).normal(size=(6, 9)).round(2), [f"g{i}" for i in range(6)], [f"s{j}" for j in range(9)]
).rename_axis("gene")


def test_a_last_variable_that_few_samples_have_is_not_taken_for_a_footnote(save):
    path = save(GENES, "complication,,fever,,,,bleeding,,,")
    with pytest.raises(InputError, match="--skip-line 8; to read it, --keep-line 8"):
        read_table(path, transpose=True)
    kept = read_table(path, transpose=True, keep_lines=[8]).frame
    assert kept["complication"].dropna().to_dict() == {"s1": "fever", "s5": "bleeding"}
    assert read_table(path, transpose=True, skip_lines=[8]).frame.shape == (9, 6)


@pytest.mark.parametrize("footnote", ["Source: the clinic, 2020 edition, revised,,,,,,,", "Source:,,the clinic,,,,,,,"])
def test_a_footnote_under_variables_in_rows_is_left_out(save, footnote):
    assert read_table(save(GENES, footnote), transpose=True).frame.shape == (9, 6)
