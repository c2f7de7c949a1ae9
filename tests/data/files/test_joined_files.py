"""Files about the samples, joined to genotypes."""

import numpy as np
import pandas as pd
import pytest

from pptest.data import load_dataset
from tests.data.files.test_genotypes import HEIGHTS, N, P, write_plink

pytestmark = pytest.mark.filterwarnings("ignore::pptest.DataWarning")
IDS = {"text": [f"I{k}" for k in range(N)], "numbers": [str(k + 1) for k in range(N)], "shared": ["a", "b"] * 15}


def save(path, ids, header=False, **columns):
    frame = pd.DataFrame({"FID": [f"F{k}" for k in range(N)], "IID": ids, **columns})[::-1]
    frame[header or frame.columns].to_csv(path, sep=" ", index=False, header=bool(header), na_rep="NA")
    return path


@pytest.mark.parametrize("kind", IDS)
def test_the_ids_may_be_in_the_last_column(tmp_path, kind):
    path = save(tmp_path / "y", IDS[kind], ["age", "y", "FID", "IID"], age=50, y=np.r_[-9, HEIGHTS[1:]])
    bed = write_plink(tmp_path, samples=IDS[kind])
    assert load_dataset(bed, response="y", response_file=path, missing="impute").y.tolist() == HEIGHTS[1:].tolist()


def test_a_column_of_any_name_is_joined_if_it_holds_the_ids(tmp_path):
    sites = [f"site{k}" for k in range(N)]
    path = save(tmp_path / "y", IDS["text"], ["site", "y", "person"], site=sites, y=HEIGHTS, person=IDS["text"])
    bed = write_plink(tmp_path, samples=IDS["text"])
    assert load_dataset(bed, response="y", response_file=path, missing="impute").y.tolist() == HEIGHTS.tolist()


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize(("file", "names"), [("g.eigenvec", ("PC1", "PC2")), ("g.cov", ("COVAR1", "COVAR2"))])
def test_covariates_without_a_header(tmp_path, kind, file, names):
    values = np.random.default_rng(3).normal(size=(2, N)).round(4)
    path = save(tmp_path / file, IDS[kind], a=values[0], b=np.r_[values[1, :-1], -9])
    bed = write_plink(tmp_path, samples=IDS[kind])
    design = load_dataset(bed, response="PHENOTYPE", covariate_file=path, missing="impute").design
    assert design.names[P:] == names and design.controls.tolist() == [P, P + 1]
    np.testing.assert_allclose((design.matrix * design.spread + design.center)[:, P:], values.T[:-1], atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (["ill"], {"response": "PHENOTYPE"}),
        (["height", "ill"], {"response": "PHENO2"}),
        (["ill"], {"response": "x2", "response_options": {"header": 0, "id_column": "x1"}}),
    ],
)
def test_phenotypes_without_a_header_have_plinks_missing_codes(tmp_path, columns, options):
    values = {"ill": np.tile([1, 2, 0, -9, 2, np.nan], 5), "height": HEIGHTS}
    path = save(tmp_path / "y", IDS["text"], **{name: values[name] for name in columns})
    bed = write_plink(tmp_path, samples=IDS["text"])
    assert load_dataset(bed, response_file=path, missing="impute", **options).y.tolist() == [1, 2, 2] * 5
