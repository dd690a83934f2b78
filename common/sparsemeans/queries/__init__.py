"""The questions that a center may ask, and the bits of each question and of its reply."""

from sparsemeans.queries.cells import (
    EIGHTH,
    MISSING,
    TOP_GRADE,
    Absent,
    Cells,
    Probe,
    Rescan,
    Sample,
    Scan,
)
from sparsemeans.queries.query import Query, Wire, decode_query
from sparsemeans.queries.values import (
    Counts,
    Everything,
    Exact,
    Loci,
    Names,
    Rounded,
    Sizes,
    Units,
    Values,
)
from sparsemeans.queries.votes import Above, Top, Votes

__all__ = [
    "EIGHTH",
    "MISSING",
    "TOP_GRADE",
    "Above",
    "Absent",
    "Cells",
    "Counts",
    "Everything",
    "Exact",
    "Loci",
    "Names",
    "Probe",
    "Query",
    "Rescan",
    "Rounded",
    "Sample",
    "Scan",
    "Sizes",
    "Top",
    "Units",
    "Values",
    "Votes",
    "Wire",
    "decode_query",
]
