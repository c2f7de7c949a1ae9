"""PLINK's .bed, with its .bim and .fam, through bed-reader."""

import csv
import gzip
import shutil
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from pptest.arrays import Floats, Indices
from pptest.data.files.formats.genotypes import Region, left_out, no_variants, require_room, variant_names
from pptest.data.files.formats.typed import Typed
from pptest.data.files.source import is_gzipped
from pptest.errors import InputError
from pptest.messages import quote

PHENOTYPE, MAGIC_BYTES = "PHENOTYPE", 3
BIM_FIELDS = ["chromosome", "id", "cM", "position", "counted allele", "other allele"]


def read_fields(path: Path, columns: list[str]) -> pd.DataFrame:
    """PLINK takes spaces as well as tabs in its text files, which bed-reader does not."""
    fault = InputError(f"Each line of {path.name} must have {len(columns)} fields: {', '.join(columns)}.")
    try:
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as stream:
            table = pd.read_csv(stream, sep=r"\s+", header=None, dtype=str, na_filter=False, quoting=csv.QUOTE_NONE)
    except (ValueError, EOFError):
        raise fault from None
    if table.shape[1] != len(columns) or (table == "").any(axis=None):
        raise fault
    return table.set_axis(columns, axis=1)


def _companion(bed: Path, suffix: str) -> Path:
    """It lies beside the file, or beside a link to it."""
    wanted = [
        place.with_name(place.name.removesuffix(".gz").removesuffix(".bed") + suffix + ending)
        for place in (bed, bed.resolve())
        for ending in ("", ".gz")
    ]
    for path in filter(Path.is_file, wanted):
        return path
    raise InputError(f"{bed.name} is a PLINK file, and needs {wanted[0].name} beside it.")


def phenotype(texts: pd.Series, name: str) -> pd.Series:
    """PLINK writes a missing one as −9, and also as 0 where 1 is a control and 2 a case."""
    values = pd.to_numeric(texts, errors="coerce")
    if odd := [text for text in texts[values.isna()] if text.casefold() not in ("na", "nan", "none", ".")]:
        raise InputError(f"A phenotype in {name} is not a number: {quote(odd[0])}.")
    values = values.mask(values == -9)
    return values.mask(values == 0) if values.dropna().isin([0, 1, 2]).all() and (values == 2).any() else values


def _dosages(path: Path, name: str, shape: tuple[int, int], chosen: Indices) -> Floats:
    from bed_reader import open_bed

    with ExitStack() as stack:
        if is_gzipped(path):  # A .bed is read by seeking, so it is first expanded on disk.
            packed, path = stack.enter_context(gzip.open(path)), Path(stack.enter_context(TemporaryDirectory())) / "bed"
            with path.open("wb") as expanded:
                shutil.copyfileobj(packed, expanded)
        (n, p), stored = shape, path.stat().st_size - MAGIC_BYTES
        if stored not in (p * -(-n // 4), n * -(-p // 4)):
            raise InputError(
                f"{name} does not hold the {p:,} variants of its .bim file for the {n:,} samples of its .fam file. "
                "It is cut short, or the three files do not belong together."
            )
        return open_bed(path, iid_count=n, sid_count=p, num_threads=1).read(np.s_[:, chosen], dtype="float64")


def read_plink(path: Path, name: str, region: Region | None) -> Typed:
    variants = read_fields(_companion(path, ".bim"), BIM_FIELDS)
    samples = read_fields(fam := _companion(path, ".fam"), ["FID", "IID", "father", "mother", "SEX", PHENOTYPE])
    shape, chromosomes = (len(samples), len(variants)), variants["chromosome"].unique().tolist()
    is_excluded = variants["position"].str.startswith("-")
    excluded, variants = variants.loc[is_excluded, "id"].tolist(), variants[~is_excluded]
    if region is not None:
        region = region.as_named_in(chromosomes)
        variants = variants[variants["chromosome"].isin(list(filter(region.is_on, chromosomes)))]
        variants = variants[region.spans(variants["position"].astype(float))]
    if variants.empty:
        raise no_variants(name, region, chromosomes)
    require_room(len(samples), len(variants), name)
    spelt_out = variants["chromosome"].str.cat(variants[["position", "other allele", "counted allele"]], ":")
    names, notes = variant_names(variants["id"].tolist(), spelt_out.tolist())
    notes += left_out(excluded, "with a negative position, as PLINK does")
    notes.append("Each dosage counts the first allele of the .bim file.")
    ids = samples["IID"]
    if ids.duplicated().any():
        ids = samples["FID"] + "_" + ids
        notes.append("Families share their samples' ids, so each sample is named as FID_IID.")
    about = samples[["FID"]].assign(
        SEX=samples["SEX"].map({"1": 1.0, "2": 2.0}), PHENOTYPE=phenotype(samples[PHENOTYPE], fam.name)
    )
    dosages = pd.DataFrame(_dosages(path, name, shape, variants.index.to_numpy()), columns=names)
    frame = pd.concat([dosages, about], axis=1).set_axis(ids.tolist())
    outcomes = [PHENOTYPE] if about[PHENOTYPE].notna().any() else []
    return Typed(frame, notes, annotations=set(about), outcomes=outcomes, has_sample_ids=True)
