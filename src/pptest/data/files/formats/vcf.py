"""VCF and BCF, through cyvcf2. A file is read variant by variant, and through its index if it has one."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pptest.arrays import Floats
from pptest.data.files.formats.genotypes import Region, left_out, no_variants, require_room, variant_names
from pptest.data.files.formats.typed import Typed
from pptest.errors import InputError
from pptest.messages import count, quote_few

# htslib's codes: an allele that was not called, one that a call of lower ploidy lacks, and the level without logs.
NOT_CALLED, ABSENT, SILENT = -1, -2, 0
CHECKED_EVERY = 256
# What rounding may add to a dosage.
ROUNDING = 0.01
# By the SAM specification, section 4.1.2, a whole BGZF file ends with this empty block. All blocks start alike.
BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


def _require_whole(path: Path, name: str) -> None:
    """htslib reads a file that was cut between two blocks, or within the last call, as far as it goes."""
    with path.open("rb") as stream:
        start = stream.read(16)
        stream.seek(max(path.stat().st_size - len(BGZF_END), 0))
        end = stream.read()
    if start[:4] == BGZF_END[:4] and start[12:] == BGZF_END[12:16] and end != BGZF_END:
        raise InputError(f"{name} is cut short: it lacks BGZF's closing block. Copy or write it again.")
    if start.startswith(b"##") and re.search(rb"[/|][^\t\n]*\t\d*\Z", end):
        raise InputError(f"{name} seems cut short in its last call. If it is whole, end its last line with a newline.")


def _with_index(path: Path, name: str) -> Path | None:
    """The file or the link to it, whichever has an index beside it."""
    for place, ending in product((path.absolute(), path.resolve()), (".csi", ".tbi")):
        if (index := Path(f"{place}{ending}")).is_file():
            # Whole seconds, as in htslib: the two are often written together.
            if int(index.stat().st_mtime) < int(path.stat().st_mtime):
                raise InputError(
                    f"{index.name} is older than {name}, so it may miss variants. Make it again with bcftools index "
                    "-f or tabix -f; or remove it, and the whole file is scanned."
                )
            return place
    return None


def _variants(file: Any, region: Region | None, is_indexed: bool, chromosomes: dict[str, None]) -> Iterator[Any]:
    """Those of the region. `chromosomes` gathers the names that are met."""
    variants = file
    if region is not None and is_indexed:
        chromosomes.update(dict.fromkeys(file.seqnames))
        span = f"{max(region.start, 1)}-{region.end if np.isfinite(region.end) else ''}"
        variants = (one for name in filter(region.is_on, file.seqnames) for one in file(f"{name}:{span}"))
    for variant in variants:
        chromosomes.setdefault(variant.CHROM)
        if region is None or (region.is_on(variant.CHROM) and region.spans(variant.POS)):
            yield variant


def _stated_dosages(variant: Any) -> Floats | None:
    if "DS" not in variant.FORMAT:
        return None
    stated = variant.format("DS")
    if stated.dtype.kind in "SU":  # Without its header line, htslib takes the field for text.
        cells = pd.Series(stated.astype(str)).str.split(",", expand=True)
        stated = cells.mask(cells.isin([".", ""])).astype(float).to_numpy()
    return np.where(stated >= 0, stated, np.nan).astype(float) if stated.shape[1] == len(variant.ALT) else None


def _dosages(variant: Any, name: str) -> Floats:
    """A column for each alternative allele. A haploid call counts twice, as it does when written 1/1."""
    stated, line = _stated_dosages(variant), f"The line of {variant.CHROM}:{variant.POS} in {name}"
    if "GT" not in variant.FORMAT:
        if stated is None:
            raise InputError(f"{line} lacks a DS value for some allele.")
        return stated
    alleles = variant.genotype.array()[:, :-1]
    if alleles.max() > len(variant.ALT):
        raise InputError(f"{line} calls allele {alleles.max()}, but lists {count(len(variant.ALT), 'ALT allele')}.")
    ploidy, is_called = (alleles != ABSENT).sum(axis=1), (alleles != NOT_CALLED).all(axis=1)
    counts = (alleles[:, :, None] == np.arange(1, len(variant.ALT) + 1)).sum(axis=1)
    is_haploid = is_called & (ploidy == 1)
    counts[is_haploid] *= 2
    called = np.where(is_called[:, None], counts, np.nan)
    if stated is None:
        return called
    if (stated > max(ploidy.max(), 2) + ROUNDING).any():
        raise InputError(f"{line} has a DS value of {np.nanmax(stated):g}, more than a sample has alleles.")
    # Beside a haploid call, some programs write DS from 0 to 1, and others from 0 to 2.
    if not (stated[is_haploid] > 1 + ROUNDING).any():
        stated[is_haploid] *= 2
    return np.where(np.isnan(stated), called, stated)


def read_vcf(path: Path, name: str, region: Region | None) -> Typed:
    from cyvcf2 import VCF
    from cyvcf2.cyvcf2 import set_htslib_log_level

    set_htslib_log_level(SILENT)
    _require_whole(path, name)
    indexed, chromosomes = None if region is None else _with_index(path, name), dict[str, None]()
    blocks, ids, spelt_out, invariant, uncalled, flagged, stated = [], [], [], [], [], [], 0
    # With lazy=True, reading a variant's FORMAT crashes cyvcf2.
    with closing(VCF(str(indexed or path.absolute()))) as file:
        if not (samples := list(file.samples)):
            raise InputError(f"{name} lists variants, but has no samples' genotypes.")
        for variant in _variants(file, region, indexed is not None, chromosomes):
            place = f"{variant.CHROM}:{variant.POS}"
            if not variant.FORMAT:
                raise InputError(f"The line of {place} in {name} ends before its samples.")
            if not variant.ALT:
                invariant.append(place)
                continue
            if not {"GT", "DS"} & {*variant.FORMAT}:
                uncalled.append(place)
                continue
            blocks.append(_dosages(variant, name))
            stated += "DS" in variant.FORMAT
            for allele in variant.ALT:
                ids.append(f"{variant.ID}_{allele}" if variant.ID and len(variant.ALT) > 1 else variant.ID or "")
                spelt_out.append(f"{place}:{variant.REF}:{allele}")
            if variant.FILTER:
                flagged.append(len(ids) - 1)
            if len(blocks) % CHECKED_EVERY == 0:
                require_room(len(samples), len(ids), name)
    if not blocks:
        if region is not None and (renamed := region.as_named_in(list(chromosomes))) != region:
            return read_vcf(path, name, renamed)
        if uncalled:
            raise InputError(f"{name} has no genotypes: its lines have no GT or DS field.")
        raise no_variants(name, region, list(chromosomes))
    names, notes = variant_names(ids, spelt_out)
    source = f"the DS field for {count(stated, 'variant')}, and else the call" if stated else "the call"
    notes.append(f"Each dosage counts an ALT allele, from {source}.")
    notes += [*left_out(invariant, "with no ALT allele"), *left_out(uncalled, "with no GT or DS field")]
    if doubted := [names[j] for j in flagged]:
        notes.append(f"Kept {count(len(doubted), 'variant')} that failed a FILTER: {quote_few(doubted)}.")
    return Typed(pd.DataFrame(np.hstack(blocks), samples, names), notes, has_sample_ids=True)
