"""Stata, SPSS and SAS, through pyreadstat. It reads each format's own missing codes as missing."""

import io
from functools import partial

from pptest import limits
from pptest.data.files.formats.typed import Typed
from pptest.data.files.formats.value_labels import with_value_labels


def _read(function: str, data: bytes, name: str, part: object) -> Typed:
    import pyreadstat

    read = getattr(pyreadstat, function)
    _, about = read(io.BytesIO(data), metadataonly=True)
    limits.require_design(about.number_rows or 0, about.number_columns, name)
    frame, about = read(io.BytesIO(data))
    return with_value_labels(frame, about.variable_value_labels)


read_stata = partial(_read, "read_dta")
read_spss = partial(_read, "read_sav")
read_sas = partial(_read, "read_sas7bdat")
read_sas_transport = partial(_read, "read_xport")
