"""VCF and BCF, through cyvcf2. A file is read variant by variant, and through its index if it has one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.data.files.formats.genotypes import Region, no_variants, require_room, variant_names
from pptest.data.files.formats.typed import Typed
from pptest.errors import InputError
from pptest.messages import count, quote_few

# htslib's codes: an allele that was not called, and the level at which it logs nothing.
NOT_CALLED, SILENT = -1, 0
CHECKED_EVERY = 256


def _variants(file: Any, path: Path, region: Region | None, chromosomes: dict[str, None]) -> Iterator[Any]:
    """Those of the region. `chromosomes` gathers the names that are met."""
    variants = file
    if region is not None and any(Path(f"{path}{ending}").is_file() for ending in (".tbi", ".csi")):
        chromosomes.update(dict.fromkeys(file.seqnames))
        span = f"{max(region.start, 1)}-{region.end if np.isfinite(region.end) else ''}"
        variants = (one for name in filter(region.is_on, file.seqnames) for one in file(f"{name}:{span}"))
    for variant in variants:
        chromosomes.setdefault(variant.CHROM)
        if not {"GT", "DS"} & {*variant.FORMAT}:
            raise InputError(f"The line of {variant.CHROM}:{variant.POS} in {path.name} has no GT or DS field.")
        if region is None or (region.is_on(variant.CHROM) and region.spans(variant.POS)):
            yield variant


def _dosages(variant: Any, name: str) -> Floats:
    """A column for each alternative allele."""
    if "DS" in variant.FORMAT:
        # Without its header line, htslib takes the field for text.
        stated = variant.format("DS")
        if stated.dtype.kind in "SU":
            cells = pd.Series(stated.astype(str)).str.split(",", expand=True)
            stated = cells.mask(cells.isin([".", ""])).astype(float).to_numpy()
        if stated.shape[1] == len(variant.ALT):
            return np.where(stated >= 0, stated, np.nan).astype(float)
    if "GT" not in variant.FORMAT:
        raise InputError(f"The DS field at {variant.CHROM}:{variant.POS} of {name} lacks a value for some allele.")
    alleles = variant.genotype.array()[:, :-1]
    counts = (alleles[:, :, None] == np.arange(1, len(variant.ALT) + 1)).sum(axis=1)
    return np.where((alleles == NOT_CALLED).any(axis=1)[:, None], np.nan, counts)


def read_vcf(path: Path, name: str, region: Region | None) -> Typed:
    from cyvcf2 import VCF
    from cyvcf2.cyvcf2 import set_htslib_log_level

    set_htslib_log_level(SILENT)
    file = VCF(str(path.resolve()))  # With lazy=True, reading a variant's FORMAT crashes cyvcf2.
    try:
        samples, chromosomes = list(file.samples), dict[str, None]()
        if not samples:
            raise InputError(f"{name} lists variants, but has no samples' genotypes.")
        blocks, ids, spelt_out, invariant, flagged, stated = [], [], [], [], [], 0
        for variant in _variants(file, path, region, chromosomes):
            if not variant.ALT:
                invariant.append(f"{variant.CHROM}:{variant.POS}")
                continue
            blocks.append(_dosages(variant, name))
            stated += "DS" in variant.FORMAT
            for allele in variant.ALT:
                ids.append(f"{variant.ID}_{allele}" if variant.ID and len(variant.ALT) > 1 else variant.ID or "")
                spelt_out.append(f"{variant.CHROM}:{variant.POS}:{variant.REF}:{allele}")
            if variant.FILTER:
                flagged.append(len(ids) - 1)
            if len(blocks) % CHECKED_EVERY == 0:
                require_room(len(samples), len(ids), name)
    finally:
        file.close()
    if not blocks:
        raise no_variants(name, region, list(chromosomes))
    names, notes = variant_names(ids, spelt_out)
    source = f"the DS field for {count(stated, 'variant')}, and else the call" if stated else "the call"
    notes.append(f"Each dosage counts an ALT allele, from {source}.")
    notes += [f"Left out {count(len(invariant), 'site')} with no ALT allele: {quote_few(invariant)}."] * bool(invariant)
    doubted = [names[j] for j in flagged]
    warnings = [f"Kept {count(len(doubted), 'variant')} that failed a FILTER: {quote_few(doubted)}."] * bool(doubted)
    return Typed(pd.DataFrame(np.hstack(blocks), samples, names), notes, warnings, has_sample_ids=True)
