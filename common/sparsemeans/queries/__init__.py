"""The questions that a center may ask, and the bits of each question and of its reply."""

from sparsemeans.queries.cells import EIGHTH, MISSING, TOP_GRADE, Cells, Probe, Rescan, Sample, Scan
from sparsemeans.queries.query import Query, Wire, decode_query
from sparsemeans.queries.values import Everything, Exact, Names, Units, Values
from sparsemeans.queries.votes import Above, Top, Votes

__all__ = [
    "EIGHTH",
    "MISSING",
    "TOP_GRADE",
    "Above",
    "Cells",
    "Everything",
    "Exact",
    "Names",
    "Probe",
    "Query",
    "Rescan",
    "Sample",
    "Scan",
    "Top",
    "Units",
    "Values",
    "Votes",
    "Wire",
    "decode_query",
]
