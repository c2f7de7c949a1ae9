"""From a path to the contents of the file, whatever its format."""

from pathlib import Path

from pptest import limits
from pptest.data.files.contents import Contents
from pptest.data.files.formats import find_format, find_genotype_format, refuse_unread_format
from pptest.data.files.frame_contents import FrameContents
from pptest.data.files.options import FileOptions
from pptest.data.files.source import Source, first_bytes, read_bytes, source_name
from pptest.data.files.text.delimited import read_delimited
from pptest.data.files.text_contents import TextContents
from pptest.data.inputs.names import repeated
from pptest.errors import InputError
from pptest.messages import quote, quote_few

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _require_options_to_suit(options: FileOptions, name: str, title: str, *, has_parts: bool = False) -> None:
    if options.sheet is not None and not has_parts:
        raise InputError(f"--sheet was given, but {name} is not a workbook.")
    if title and (given := options.for_lines):
        raise InputError(f"{given[0]} was given, but {name} is a {title} file, which has no lines.")


def _whole_file(source: Source, name: str, options: FileOptions) -> Contents:
    data = read_bytes(source)
    refuse_unread_format(data, name)
    if genotypes := find_genotype_format(data):
        raise InputError(f"{name} is a {genotypes.title} file. Give it by its path, either plain or gzipped.")
    if options.region is not None:
        raise InputError(f"--region was given, but {name} is neither a PLINK .bed file nor a VCF file.")
    if binary := find_format(data):
        _require_options_to_suit(options, name, binary.title, has_parts=binary.has_parts)
        return FrameContents(binary.read(data, name, options.sheet), name, options)
    if data.startswith(_WORKBOOK_MAGIC):
        from pptest.data.files.formats.workbook import read_workbook

        grid, notes = read_workbook(data, name, sheet=options.sheet, skip_lines=options.skipped)
    else:
        _require_options_to_suit(options, name, "")
        grid, notes = read_delimited(data, name, options)
    del data
    if options.skipped:
        notes.append(f"Skipped as asked: line {options.skipped}.")
    return TextContents(grid, notes, options)


def open_contents(source: Source, options: FileOptions) -> Contents:
    name, start = source_name(source), first_bytes(source)
    refuse_unread_format(start, name)
    contents: Contents
    if genotypes := find_genotype_format(start):
        _require_options_to_suit(options, name, genotypes.title)
        if options.transposed:
            raise InputError(f"{name} is read with a row for each sample. Leave out --transpose and --samples.")
        contents = FrameContents(genotypes.read(Path(source).expanduser(), name, options.region), name, options)
    else:
        contents = _whole_file(source, name, options)
    limits.require_shape(contents.n_rows, len(contents.names), name)
    return contents


def reading_notes(contents: Contents, id_name: str | None) -> list[str]:
    n_columns = len(contents.names) - len(contents.annotations) - (id_name is not None)
    notes = [f"Read {contents.n_rows:,} rows × {n_columns:,} columns from {contents.name}.", *contents.notes]
    return [*notes, f"Took column {quote(id_name)} as row names, not as data."] if id_name else notes


def row_ids(contents: Contents, id_name: str | None) -> list[str]:
    """A column, or else the row names, checked to name each row once."""
    ids = contents.texts(id_name) if id_name else contents.row_names or []
    if "" in ids:
        raise InputError(
            f"The id is missing in {contents.place(ids.index(''))} of {contents.name}. If that is not an observation, "
            "leave it out with --skip-line."
        )
    if duplicates := repeated(ids):
        raise InputError(
            f"The ids {quote_few(duplicates)} name more than one row of {contents.name}. "
            "Each row needs its own; a column that groups rows is given as --clusters."
        )
    return ids
