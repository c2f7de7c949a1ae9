import numpy as np
import pandas as pd
import pytest

from pptest.data import load_dataset, prepare
from pptest.errors import InputError


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 2, (24, 5)), columns=["3TC", "reads", "gene_1", "gene_2", "gene_3"])
    frame = frame.assign(Sex=["F", "M"] * 12, cage=["1.1", "1.10", "7"] * 8)
    return frame.set_axis([f"s{row}" for row in range(24)]).rename_axis("sample")


@pytest.fixture
def save(tmp_path):
    def save(frame, name="data.csv", **options):
        frame.to_csv(tmp_path / name, **options)
        return tmp_path / name

    return save


def test_a_file_gives_what_its_frame_gives(frame, save):
    options = {"controls": ["sex "], "targets": ["GENE_1"], "clusters": "cage", "log_offset": "reads"}
    data = load_dataset(save(frame), response="3tc", id_column="sample", drop=["gene_*"], **options)
    expected = prepare(frame[["gene_1", "Sex"]], frame["3TC"]).design
    assert (data.design.names, data.response_name) == (("gene_1", "Sex[T.M]"), "3TC")
    np.testing.assert_array_equal(data.design.matrix, expected.matrix)
    np.testing.assert_array_equal(data.y, frame["3TC"])
    np.testing.assert_allclose(data.design.offset, np.log(frame["reads"]))
    assert data.design.clusters[:3].tolist() == [0, 1, 2]
    assert (data.design.controls.tolist(), data.design.targets.tolist()) == ([1], [0])
    assert data.design.notes[0] == "Read 24 rows × 7 columns from data.csv."
    assert "Dropped 2 columns: 'gene_2', 'gene_3'." in data.design.notes
    assert "Took '3tc' to mean column '3TC'." in data.design.notes


def test_a_formula_finds_names_as_the_options_do(frame, save):
    data = load_dataset(save(frame), formula="log(3tc) ~ . - sample - READS - cage", id_column="sample")
    assert data.design.names == ("gene_1", "gene_2", "gene_3", "Sex[T.M]")
    np.testing.assert_allclose(data.y, np.log(frame["3TC"]))


def test_numbers_can_be_declared_a_factor(frame, save):
    frame["dose"] = [10, 2, 5] * 8
    path = save(frame[["3TC", "dose"]], index=False)
    assert load_dataset(path, response="3TC", factors=["dose"]).design.names == ("dose[T.5]", "dose[T.10]")


def test_a_mistyped_cell_is_reported_by_line_unless_its_column_is_dropped(frame, save):
    frame["gene_2"] = [*frame["gene_2"].iloc[:-1], "1.2.3"]
    path = save(frame, index=False)
    with pytest.raises(InputError, match=r"column 'gene_2', but found '1\.2\.3' in line 25"):
        load_dataset(path, response="3TC")
    assert "gene_2" not in load_dataset(path, response="3TC", drop=["gene_2"]).design.names


@pytest.mark.parametrize("name", ["Nr.", "X", "Unit"])
def test_a_first_column_that_counts_the_rows_is_refused_and_each_option_works(frame, save, name):
    path = save(frame[["3TC", "reads"]].set_axis(range(1, 25)).rename_axis(name))
    with pytest.raises(InputError, match=r"numbers the rows.*--id.*--drop.*--keep-column"):
        load_dataset(path, response="3TC")
    for options, p in (({"id_column": name}, 1), ({"drop": [name]}, 1), ({"keep_columns": [name]}, 2)):
        assert len(load_dataset(path, response="3TC", **options).design.names) == p


@pytest.mark.parametrize(("name", "start"), [("year", 1990), ("Jahr", 1990), ("t", 1), ("Study week", 0)])
def test_a_first_column_of_times_is_data(frame, save, name, start):
    path = save(frame[["3TC"]].set_axis(range(start, start + 24)).rename_axis(name))
    design = load_dataset(path, response="3TC").design
    assert (design.names, design.warnings) == ((name,), ())


def test_a_response_file_is_joined_by_id(frame, save):
    genes = save(frame.filter(like="gene").iloc[2:].T, sep="\t")
    traits = save(frame[["3TC", "reads", "Sex", "cage"]].iloc[-2::-1], "traits.csv")
    data = load_dataset(genes, transpose=True, response_file=traits, response="3TC", controls=["Sex"], clusters="cage")
    both = frame.iloc[2:-1]
    assert data.design.names == ("gene_1", "gene_2", "gene_3", "Sex[T.M]")
    np.testing.assert_array_equal(data.y, both["3TC"])
    expected = prepare(both[["gene_1", "gene_2", "gene_3", "Sex"]], both["3TC"]).design
    np.testing.assert_array_equal(data.design.matrix, expected.matrix)
    assert data.design.warnings == (
        "Left out 1 sample of data.csv with no match in traits.csv: 's23'.",
        "Left out 2 samples of traits.csv with no match in data.csv: 's1', 's0'.",
    )


def test_row_numbers_are_never_taken_for_ids(frame, save):
    genes, traits = frame[["gene_1"]], frame[["3TC"]].iloc[::-1]
    paths = save(genes.reset_index()), save(traits.reset_index(), "traits.csv")
    np.testing.assert_array_equal(load_dataset(paths[0], response_file=paths[1], response="3TC").y, frame["3TC"])
    paths = save(genes.reset_index(drop=True)), save(traits.reset_index(drop=True), "traits.csv")
    with pytest.raises(InputError, match="--id"):
        load_dataset(paths[0], response_file=paths[1], response="3TC")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda traits: traits.rename(index={"s1": "s0"}), "'s0' name more than one row"),
        (lambda traits: traits.rename(index=str.upper), "No sample id is in both files"),
        (lambda traits: traits.rename(columns={"3TC": "gene_1"}), "Both files have a column 'gene_1'"),
    ],
)
def test_a_join_that_is_in_doubt_is_refused(frame, save, change, message):
    traits = change(frame[["3TC"]])
    with pytest.raises(InputError, match=message):
        load_dataset(save(frame[["gene_1"]]), response_file=save(traits, "t.csv"), response=traits.columns[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": None}, "either --response or --formula"),
        ({"response": "3TD"}, "nearest name is '3TC'"),
        ({"response": "s3", "id_column": None}, "--transpose"),
        ({"response": "GENE_1"}, "any of 'gene_1', 'Gene_1'"),
        ({"id_column": None}, "'sample' looks like an identifier.*--id"),
        ({"id_column": "cage"}, "more than one row"),
        ({"drop": ["probe*"]}, r"no column 'probe\*'"),
        ({"drop": ["3TC"]}, "both dropped and used"),
        ({"controls": ["3TC"]}, "is the response"),
        ({"log_offset": "Gene_1"}, r"positive numbers.* 0 in line 2 \('s0'\)"),
        ({"offset": "reads", "log_offset": "reads"}, "not both"),
        ({"sheet": "a"}, "not a workbook"),
        ({"encoding": "utf-9"}, "not a text encoding"),
        ({"decimal": ";"}, "--decimal must be"),
        ({"delimiter": "ab"}, "--delimiter must be"),
    ],
)
def test_bad_options_are_refused_with_their_cause(frame, save, options, message):
    path = save(frame.assign(Gene_1=np.arange(24) % 5))
    with pytest.raises(InputError, match=message):
        load_dataset(path, **({"response": "3TC", "id_column": "sample"} | options))
