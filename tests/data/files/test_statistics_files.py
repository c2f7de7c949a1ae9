"""Association results and correlations, in the layouts that their programs document."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import pptest as pp
from pptest.cli import app
from pptest.data.files.sumstats import read_statistics
from pptest.data.sumstats import summary_statistics

P, N = 20, 5000
RNG = np.random.default_rng(0)
IDS, SIGNS = [f"rs{j}" for j in range(P)], RNG.choice([-1, 1], P)
ROOT = SIGNS[:, None] * np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(np.arange(P), np.arange(P))))
R = pd.DataFrame(np.corrcoef(ROOT @ RNG.standard_normal((P, N))), IDS, IDS).round(6)
Z = 12 * R["rs8"].to_numpy() + ROOT @ RNG.standard_normal(P)
SE = RNG.uniform(0.02, 0.04, P)
REF, ALT = np.tile(["A", "C", "AT", "T"], 5), np.tile(["G", "T", "A", "G"], 5)
# In the files with `minor`, the effect is of REF at these variants.
IS_REF = np.arange(P) % 3 == 2
TURN = np.where(IS_REF, -1, 1)
PVALUES = 2 * stats.norm.sf(np.abs(Z))
CELLS = {
    "id": IDS, "chr": 1, "pos": 100 + np.arange(P), "ref": REF, "alt": ALT, "n": N, "add": "ADD", "na": np.nan,
    "z": Z, "b": Z * SE, "se": SE, "p": PVALUES, "log": -np.log10(PVALUES), "ln": np.log10(PVALUES), "chi": Z**2,
    "or": np.exp(Z * SE), "low": np.exp((Z - 1.96) * SE), "high": np.exp((Z + 1.96) * SE),
    "low90": (Z - 1.645) * SE, "high90": (Z + 1.645) * SE, "score": Z / SE, "var": SE**-2, "sd": 1 / SE,
    "f": 0.3, "half": N // 2, "dir": "+-+", "other p": PVALUES**1.6, "lower alt": np.char.lower(ALT),
    "lower ref": np.char.lower(REF), "minor": np.where(IS_REF, REF, ALT), "major": np.where(IS_REF, ALT, REF),
    "minor b": TURN * Z * SE, "minor z": TURN * Z,
}  # fmt: skip
# Each is the header, and what stands under each name.
LAYOUTS = {
    "PLINK 1.9, assoc": "CHR=chr,SNP=id,BP=pos,A1=alt,F_A=f,A2=ref,CHISQ=chi,P=p,OR=or",
    "PLINK 1.9, qassoc": "CHR=chr,SNP=id,BP=pos,NMISS=n,BETA=b,SE=se,R2=f,T=z,P=p",
    "PLINK 1.9, linear": "CHR=chr,SNP=id,BP=pos,A1=alt,TEST=add,NMISS=n,BETA=b,STAT=z,P=p",
    "PLINK 2": "#CHROM=chr,POS=pos,ID=id,REF=ref,ALT=alt,A1=alt,TEST=add,OBS_CT=n,OR=or,LOG(OR)_SE=se,LOG10_P=log",
    "regenie": "CHROM=chr,GENPOS=pos,ID=id,ALLELE0=ref,ALLELE1=alt,N=n,TEST=add,BETA=b,SE=se,LOG10P=log,EXTRA=na",
    "SAIGE": "MarkerID=id,Allele1=ref,Allele2=alt,BETA=b,SE=se,Tstat=score,var=var,p.value=p,N_case=half,N_ctrl=half",
    "SAIGE, cut down": "SNP=id,BETA=b,SE=se,Tstat=score",
    "SAIGE, scores only": "SNPID=id,Tstat=score,varT=var",
    "BOLT-LMM": "SNP=id,BP=pos,GENPOS=f,ALLELE1=alt,ALLELE0=ref,BETA=b,SE=se,P_BOLT_LMM_INF=p,P_BOLT_LMM=other p",
    "GCTA, COJO": "SNP=id,A1=alt,A2=ref,freq=f,b=b,se=se,p=p,N=n",
    "GCTA, fastGWA-GLMM": "CHR=chr,SNP=id,POS=pos,A1=alt,A2=ref,N=n,T=score,SE_T=sd,P_noSPA=other p,BETA=b,SE=se,P=p",
    "METAL, by size": "MarkerName=id,Allele1=lower alt,Allele2=lower ref,Weight=n,Zscore=z,P-value=p,Direction=dir",
    "METAL, by error": "MarkerName=id,Allele1=lower alt,Allele2=lower ref,Effect=b,StdErr=se,log(P)=ln,Direction=dir",
    "GWAS Catalog": "effect_allele=alt,other_allele=ref,beta=na,hazard_ratio=or,standard_error=na,p_value=p,"
    "variant_id=pos,rsid=id",
    "GWAS Catalog, harmonised": "hm_rsid=id,hm_effect_allele=alt,hm_beta=b,effect_allele=minor,beta=minor b,"
    "standard_error=se,p_value=p",
    "a ratio and its interval": "SNP=id,OR=or,L95=low,U95=high",
    "an estimate and its interval": "SNP=id,BETA=b,L90=low90,U90=high90",
    "an error on the ratio's scale": "SNP=id,odds_ratio=or,se=f,ci_lower=low,ci_upper=high,p=p",
    "unusual names": "locus=id,mine=z",
}
MINOR = "#CHROM=chr,POS=pos,ID=id,REF=ref,ALT=alt,A1=minor,BETA=minor b,SE=se,T_STAT=minor z,P=p"


def table(layout):
    return pd.DataFrame({name: CELLS[key] for name, key in (cell.split("=") for cell in layout.split(","))})


@pytest.fixture
def read(tmp_path):
    def reader(frame, matrix=R, n=N, header=True, **options):
        frame.to_csv(tmp_path / "z.txt", sep="\t", index=False, na_rep="NA", header=header)
        text = matrix if isinstance(matrix, str) else matrix.to_csv(sep="\t", na_rep="nan")
        (tmp_path / "r.ld").write_text(text)
        z, correlation, sizes, _ = read_statistics(tmp_path / "z.txt", tmp_path / "r.ld", n=n, **options)
        return summary_statistics(z, correlation, sizes, options.get("missing", "raise"))

    return reader


def assert_clean(found, kept=slice(None), names=IDS):
    np.testing.assert_allclose(found.z, Z[kept], atol=0.005)
    np.testing.assert_allclose(found.correlation, R.to_numpy()[kept][:, kept], atol=1e-6)
    assert list(found.names) == np.array(names)[kept].tolist() and found.n == N


def write_bim(folder, counted=ALT, other=REF):
    rows = zip(IDS, counted, other, strict=True)
    (folder / "panel.bim").write_text("".join(f"1 {name} 0 1 {first} {second}\n" for name, first, second in rows))
    return str(folder / "panel.bim")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_programs_layout(read, tmp_path, layout):
    has_n = "=n," in f"{LAYOUTS[layout]}," or "=half" in LAYOUTS[layout]
    assert_clean(read(table(LAYOUTS[layout]), n=None if has_n else N))
    if "alt" in LAYOUTS[layout]:
        turned = read(table(LAYOUTS[layout]), ld_alleles=write_bim(tmp_path, CELLS["minor"], CELLS["major"]))
        np.testing.assert_allclose(turned.z, TURN * Z, atol=0.005)


@pytest.mark.parametrize(
    ("layout", "message", "option"),
    [
        ("SNP=id,BETA=b,SE=se,P=other p", "disagree.*--response 'BETA' or --response 'P'", "BETA"),
        ("SNP=id,Z=score,BETA=b,P=p", "disagree.*--response 'Z' or --response 'P'", "P"),
        ("SNP=id,Z=z,BETA=b,SE=f", "disagree", "Z"),
        ("SNP=id,Z=minor z,BETA=b,SE=se,P=p", "disagree", "BETA"),
        ("SNP=id,first=z,second=b", "Say which column", "first"),
        ("SNP=id,BETA=b", "Say which column", None),
        ("SNP=id,P=p", "Say which column", None),
        ("SNP=id,Z=z,P=log", "no p-values", "Z"),
    ],
)
def test_columns_that_disagree_or_say_too_little_are_refused(read, layout, message, option):
    with pytest.raises(pp.InputError, match=message):
        read(table(layout))
    if option:
        assert_clean(read(table(layout), response=option))


def test_p_values_may_be_of_a_t_test_or_too_small_to_print(read):
    frame = table("SNP=id,T=z").assign(P=2 * stats.t.sf(np.abs(Z), 28))
    frame.loc[7, "P"] = 0
    np.testing.assert_allclose(read(frame, n=30).z, Z)


def test_only_the_additive_rows_are_used(read):
    frame = table(LAYOUTS["PLINK 1.9, linear"])
    others = [frame.assign(TEST=name, STAT=9.1, NMISS=7) for name in ("AGE", "PC1")]
    assert_clean(read(pd.concat([*others, frame]).sort_index(kind="stable"), n=None))
    for tests in (["ADD", "DOMDEV"], ["ADD", "AGE", "ADDxAGE"], ["REC"]):
        with pytest.raises(pp.InputError, match="additive test"):
            read(pd.concat([frame.assign(TEST=name) for name in tests]))


def test_sample_sizes(read):
    sizes = np.where(IS_REF, 2000, N)
    frame = table("SNP=id,Z=z").assign(N=sizes)
    assert read(frame, n=None).sizes.tolist() == sizes.tolist() == (2 * read(frame, n=N // 2).sizes).tolist()
    with pytest.raises(pp.InputError, match="--n N"):
        read(table("SNP=id,Z=z"), n=None)
    frame = table(LAYOUTS["METAL, by error"]).assign(Direction=["+?-", *["-++"] * (P - 1)])
    with pytest.raises(pp.InputError, match=r"other studies.*'rs0'.*--missing drop"):
        read(frame)
    assert_clean(read(frame, missing="drop"), slice(1, None))


def test_an_effect_allele_that_is_sometimes_ref_needs_the_matrixs(read, tmp_path):
    with pytest.raises(pp.InputError, match="--ld-alleles ALT, --ld-alleles A1"):
        read(table(MINOR))
    table("#CHROM=chr,POS=pos,ID=id,REF=ref,ALT=alt").to_csv(tmp_path / "g.pvar", sep="\t", index=False)
    bare = R.to_csv(header=False, index=False)
    for alleles in ("ALT", write_bim(tmp_path), str(tmp_path / "g.pvar")):
        assert_clean(read(table(MINOR), bare, ld_alleles=alleles))
    np.testing.assert_allclose(read(table(MINOR), ld_alleles="A1").z, TURN * Z)
    counting = [f"{name}_{allele}" for name, allele in zip(IDS, ALT, strict=True)]
    assert_clean(read(table(MINOR), pd.DataFrame(R.to_numpy(), counting, counting)))


def test_ids_that_spell_the_alleles(read):
    names = [f"1:{100 + j}:{REF[j]}:{ALT[j]}" for j in range(P)]
    frame, matrix = table("A1=minor,Z=minor z").assign(SNP=names), pd.DataFrame(R.to_numpy(), names, names)
    with pytest.raises(pp.InputError, match="--ld-alleles ALT"):
        read(frame, matrix)
    assert_clean(read(frame, matrix, ld_alleles="ALT"), names=names)
    assert_clean(read(table(MINOR).assign(ID="."), matrix, ld_alleles="ALT"), names=names)


def test_alleles_of_the_other_strand_and_of_other_variants(read, tmp_path):
    counted, other = ALT.copy(), REF.copy()
    counted[0], other[0] = "C", "T"
    assert_clean(read(table(MINOR), ld_alleles=write_bim(tmp_path, counted, other)))
    counted[1] = "G"
    with pytest.raises(pp.InputError, match=r"alleles are not those of the matrix.*'rs1'"):
        read(table(MINOR), ld_alleles=write_bim(tmp_path, counted, other))
    assert_clean(read(table(MINOR), ld_alleles=write_bim(tmp_path, counted, other), missing="drop"), np.arange(P) != 1)


def lines(rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


PAIRS = [(IDS[j], IDS[k], R.iloc[j, k]) for j in range(P) for k in range(j + 1, P)]
MATRICES = {
    "pairs": lines([("SNP_A", "SNP_B", "R"), *PAIRS]),
    "pairs, without a header, both ways": lines([*PAIRS, *((b, a, r) for a, b, r in PAIRS)]),
    "PLINK 1.9's pairs": " CHR_A  SNP_A  CHR_B  SNP_B   R \n" + "".join(f"  1 {a}  1 {b}  {r} \n" for a, b, r in PAIRS),
    "PLINK's triangle": lines(row[: j + 1] for j, row in enumerate(R.to_numpy())),
    "PLINK's square0": lines(np.tril(R)),
    "an upper triangle with names": lines([IDS[j], *row[j:]] for j, row in enumerate(R.to_numpy())),
    "a triangle of empty cells": R.where(np.tri(P, dtype=bool)).to_csv(),
    "R's write.table": R.to_csv(sep=" ", index_label=False, quoting=2),
    "a header only": R.to_csv(index=False),
    "pandas' numbers": pd.DataFrame(R.to_numpy()).to_csv(),
    "decimal commas": R.iloc[::-1].to_csv(sep=";", decimal=","),
    "decimal commas, bare": R.to_csv(sep=";", decimal=",", header=False, index=False),
}


@pytest.mark.parametrize("kind", MATRICES)
def test_each_shape_of_matrix(read, kind):
    assert_clean(read(table("SNP=id,Z=z"), MATRICES[kind]))


def test_plink_2s_correlations(read, tmp_path):
    allele = dict(zip(IDS, ALT, strict=True))
    rows = [(a, allele[a], b, allele[b], r) for a, b, r in PAIRS]
    assert_clean(read(table(MINOR), lines([("#ID_A", "MAJ_A", "ID_B", "MAJ_B", "UNPHASED_R"), *rows])))
    (tmp_path / "r.ld.vars").write_text("\n".join(IDS[::-1]))
    assert_clean(read(table("SNP=id,Z=z"), lines(R.to_numpy()[::-1, ::-1])))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines([("SNP_A", "SNP_B", "R2"), *PAIRS]), "r²"),
        (lines([("SNP_A", "SNP_B", "R"), *(pair for pair in PAIRS if abs(pair[2]) > 0.2)]), "Many correlations"),
        (lines([("SNP_A", "SNP_B", "R"), *PAIRS, ("rs1", "rs0", 0.01)]), "two correlations"),
        (R.iloc[:-3].to_csv(), "not a square"),
    ],
    ids=["squares", "window", "twice", "cut short"],
)
def test_a_matrix_that_is_not_whole_is_refused(read, text, message):
    with pytest.raises(pp.InputError, match=message):
        read(table("SNP=id,Z=z"), text)


@pytest.mark.parametrize("kind", ["absent", "nan", "nan but the diagonal", "one pair"])
def test_a_variant_without_correlations_is_left_out_unless_it_may_be_the_effect(read, kind):
    def without(name):
        matrix = R.copy()
        others = {"nan": IDS, "nan but the diagonal": R.index != name}.get(kind, ["rs19"])
        matrix.loc[name, others] = matrix.loc[others, name] = np.nan
        return R.drop(index=name, columns=name) if kind == "absent" else matrix

    assert_clean(read(table("SNP=id,Z=z"), without("rs3")), np.arange(P) != 3)
    with pytest.raises(pp.InputError, match=r"'rs8', among the strongest.*--missing drop"):
        read(table("SNP=id,Z=z"), without("rs8"))
    assert_clean(read(table("SNP=id,Z=z"), without("rs8"), missing="drop"), np.arange(P) != 8)


@pytest.mark.parametrize("is_named", [False, True])
@pytest.mark.parametrize("name", [".", "rs5"])
def test_ids_that_repeat_or_are_missing(read, is_named, name):
    ids = [name, name, *IDS[2:]]
    matrix = pd.DataFrame(R.to_numpy(), ids, ids).to_csv(sep="\t", header=is_named, index=is_named)
    found = read(table("CHR=chr,BP=pos,Z=z").assign(SNP=ids), matrix)
    assert_clean(found, names=[f"1:{100 + j}" if ids[j] == name else ids[j] for j in range(P)])
    assert len({*read(table("Z=z").assign(SNP=ids), matrix).names}) == P


def test_a_repeated_id_is_not_matched_by_name_and_a_repeated_row_is_one(read):
    frame = table("SNP=id,Z=z")
    assert_clean(read(pd.concat([frame, frame[8:9]])))
    assert_clean(read(pd.concat([frame, frame[:1].assign(Z=0.5)])), slice(1, None))


def test_files_without_a_header_or_with_one_variant(read):
    assert_clean(read(table("SNP=id,Z=z"), header=False))
    assert_clean(read(table("Z=z"), header=False))
    for matrix, header in ((R, True), (R.iloc[8:9, 8:9], True), ("1\n", True)):
        assert_clean(read(table("SNP=id,Z=z")[8:9], matrix, header=header), slice(8, 9))


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_stored_row_numbers_are_no_names(tmp_path, suffix):
    frame = table("SNP=id,Z=z").set_axis(7 + 3 * np.arange(P))
    getattr(frame, f"to_{suffix}")(tmp_path / "z")
    R.to_parquet(tmp_path / "r")
    assert_clean(summary_statistics(*read_statistics(tmp_path / "z", tmp_path / "r", n=N)[:3]))


def test_the_command(tmp_path):
    frame = table(MINOR).assign(OBS_CT=N)
    frame.loc[3, "BETA"] = np.nan
    frame.to_csv(tmp_path / "z", sep="\t", index=False, na_rep="NA")
    R.to_csv(tmp_path / "r", sep="\t", header=False, index=False)

    def run(*words):
        return CliRunner().invoke(
            app, [*words, str(tmp_path / "z"), "--ld", str(tmp_path / "r"), "--ld-alleles", "ALT"]
        )

    assert "--missing drop" in run("locate").output and "need rows" in run("locate", "--clusters", "POS").output
    printed = json.loads(run("locate", "--missing", "drop", "--json").stdout)
    assert (printed["n"], printed["p"], [signal["names"] for signal in printed["signals"]]) == (N, P - 1, [["rs8"]])
    rows = pd.DataFrame(json.loads(run("table", "--missing", "drop", "--json").stdout)["table"])
    expected = pp.fit_sumstats(pd.Series(Z, IDS).drop("rs3"), R, n=N).coef
    np.testing.assert_allclose(rows["estimate"], expected, atol=1e-8)
    assert run("summary", "--missing", "drop").exit_code == 0
