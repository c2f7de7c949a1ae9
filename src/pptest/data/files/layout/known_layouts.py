"""Rows and columns that are no data, in the layouts of programs that we recognise."""

import re
from collections.abc import Sequence

import numpy as np

from pptest.data.files.text.grid import TEXT, Grid

FIRST_ROWS = 3
_FEWEST_MARKERS = 6
_COMPARED = 200
_DATE = re.compile(r"\d{1,4}[-/.:]\d{1,2}([-/.]\d{1,4})?([ T].*)?|\d{4}[- ]?[QM]\d{1,2}")
# FRED-MD and FRED-QD put each series' transformation under its name.
_CODE_LABEL = re.compile(r"(?i)(transform|tcode|factors):?")
# Columns about the variables, by their names without case or punctuation. No sample is called as these are.
_ANNOTATIONS = re.compile(
    r"(entrez|ncbi)(gene)?(id)?|(ncbi)?taxid|geneid|(gene|transcript|effective)length|gccontent|percentgc"
    r"|row(id|mz|retentiontime)|retentiontime|basemean|log2foldchange|lfcse|padj"
)
# A sample could have one of these names, so they count only in company, and only before the samples.
_FEATURE = r"gene(id|name|symbol)?|transcript(id)?|feature(id)?"
_TOGETHER = (
    re.compile(
        rf"{_FEATURE}|chr|chrom|chromosome|seqnames|start|end|stop|strand|length|width|gc|snp|rsid|pos|position|cm|bp"
    ),
    re.compile(r"mz(med|min|max)?|rt(med|min|max)?|mass|npeaks"),
    re.compile(rf"{_FEATURE}|basemean|log2foldchange|logfc|stat|pvalue|padj|fdr"),
)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def annotation_columns(header: Sequence[str], wordy: Sequence[bool]) -> list[int]:
    """Among the columns of a table whose variables are in rows. `wordy` marks those that hold no number."""
    names = [_plain(name) for name in header]
    found = {j for j, name in enumerate(names) if _ANNOTATIONS.fullmatch(name)}
    for family in _TOGETHER:
        known = [bool(family.fullmatch(name)) for name in names]
        first_sample = next((j for j in range(1, len(names)) if not (known[j] or wordy[j] or j in found)), 0)
        if sum(known[:first_sample]) > 1:
            found.update(j for j in range(first_sample) if known[j])
    return sorted(found)


def may_be_annotation(name: str) -> bool:
    return any(family.fullmatch(_plain(name)) for family in _TOGETHER) or _plain(name) in ("id", "index", "locus")


def rows_above_data(body: Grid, labels: list[str] | None, are_whole: Sequence[bool]) -> dict[int, str]:
    """The first rows that are no observations, each with what it is. `are_whole` says which have only whole numbers."""
    kind = body.kind[:, :_COMPARED]
    genotypes = ((kind > TEXT).sum(axis=0) <= FIRST_ROWS) & ((kind == TEXT).mean(axis=0) > 0.5)
    is_dated = labels is not None and all(map(_DATE.fullmatch, labels[FIRST_ROWS:-FIRST_ROWS][:_COMPARED]))
    found = {}
    for row in range(FIRST_ROWS):
        label = labels[row] if labels else ""
        if np.count_nonzero(kind[row, genotypes] > TEXT) >= max(_FEWEST_MARKERS, 0.9 * genotypes.sum()):
            found[row] = "the genetic map above the genotypes, as in R/qtl"
        elif are_whole[row] and (_CODE_LABEL.fullmatch(label) or (is_dated and label and not re.search(r"\d", label))):
            found[row] = "a row of codes above the series, as in FRED-MD"
        else:
            break
    return found


def individual_id(header: Sequence[str]) -> str | None:
    """The column of a PLINK file of phenotypes or covariates that names the samples."""
    plain = [name.lstrip("#") for name in header[:2]]
    return header[plain.index("IID")] if plain == ["FID", "IID"] or plain[:1] == ["IID"] else None


def missing_codes(header: Sequence[str]) -> list[str]:
    """PLINK's files start with the ids of the family and the individual, and write a missing phenotype as −9."""
    return ["-9"] if individual_id(header) else []
