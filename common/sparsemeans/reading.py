"""How to read a site's file. The node's commands and the center's --data take the same flags."""

import re
import typing
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sparsemeans.errors import InputError
from sparsemeans.flags import POSITIVE, PROBABILITY, Allowed, Checked, flag, flag_name

# What a column of a results table can mean.
Role: TypeAlias = Literal[
    "name",
    "z",
    "effect",
    "ratio",
    "se",
    "p",
    "log10p",
    "t",
    "df",
    "n",
    "allele",
    "other",
    "chromosome",
    "position",
    "frequency",
    "lower",
    "upper",
    "cases",
    "controls",
    "effective_n",
    "maf",
    "info",
    "comparison",
]

_GROUP = "reading files"
_ROLES = typing.get_args(Role)
_UP_TO_A_HALF = Allowed("from 0 to 0.5", lambda value: 0 <= value <= 0.5)
_UP_TO_ONE = Allowed("from 0 to 1", lambda value: 0 <= value <= 1)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Checked):
    catalog: str | None = flag(None, _GROUP, "the shared feature list to align to", "FILE")
    samples: int | None = flag(None, _GROUP, "the site's sample count", "N", POSITIVE)
    sigma: float | None = flag(None, _GROUP, "one sample's noise, if known", "S", POSITIVE)
    columns: str | None = flag(None, _GROUP, f"roles: {', '.join(_ROLES)}", "ROLE=COLUMN,...")
    features_in: Literal["rows", "columns"] | None = flag(None, _GROUP, "a matrix's layout")
    group_column: str | None = flag(None, _GROUP, "compare a matrix's two groups", "NAME")
    separator: Literal["tab", "semicolon", "pipe", "comma", "space"] | None = flag(
        None, _GROUP, "what parts the cells, if it is unclear"
    )
    encoding: str | None = flag(None, _GROUP, "a legacy code page, such as cp1252", "NAME")
    sheet: str | None = flag(None, _GROUP, "the workbook's sheet", "NAME")
    aligned: bool = flag(False, _GROUP, "the file has no alleles, but counts the catalog's")
    flip: bool = flag(False, _GROUP, "turn every sign: the file's effects point the other way")
    where: str | None = flag(None, _GROUP, "keep only the rows that match", "COLUMN=VALUE,...")
    interval_level: float | None = flag(
        None, _GROUP, "the level of the file's intervals, such as 0.9", "LEVEL", PROBABILITY
    )
    baseline: str | None = flag(
        None, _GROUP, "the group to compare against, by each name it may have", "GROUP,..."
    )
    design: str | None = flag(None, _GROUP, "a table of each sample's group", "FILE")
    min_maf: float | None = flag(
        None, _GROUP, "drop variants whose minor allele is rarer", "F", _UP_TO_A_HALF
    )
    min_info: float | None = flag(
        None, _GROUP, "drop variants of a lower imputation quality", "Q", _UP_TO_ONE
    )
    genomic_control: bool = flag(False, _GROUP, "divide z by the root of lambda, if that is over 1")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.named_columns()
        self.conditions()
        if self.for_results and self.for_matrix:
            raise InputError(
                f"{self.for_results} is for a results table, {self.for_matrix} for a matrix: "
                "drop one"
            )
        if self.baseline and not (self.group_column or self.design):
            raise InputError("--baseline needs groups: give --group-column or --design")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {self.encoding!r} is unknown: try cp1252") from None

    @property
    def for_results(self) -> str | None:
        """A flag that was given and fits only a table of results."""
        return self._first_given("columns", "where", "interval_level", "min_maf", "min_info")

    @property
    def for_matrix(self) -> str | None:
        return self._first_given("features_in", "group_column", "design")

    def _first_given(self, *names: str) -> str | None:
        return next((flag_name(name) for name in names if getattr(self, name)), None)

    def conditions(self) -> dict[str, str]:
        """The value that --where asks of each column. A value may hold commas."""
        conditions = {}
        for pair in re.split(r",(?=[^,=]+=)", self.where) if self.where else ():
            column, equals, value = (part.strip() for part in pair.partition("="))
            if not equals or not column or column in conditions:
                raise InputError(f"--where has {pair!r}: write COLUMN=VALUE, once for a column")
            conditions[column] = value
        return conditions

    def named_columns(self) -> dict[str, str]:
        """The column that --columns gives each role. An empty one turns the role off."""
        named = {}
        for pair in self.columns.split(",") if self.columns else ():
            role, equals, column = (part.strip() for part in pair.partition("="))
            if not equals or role.lower() not in _ROLES:
                raise InputError(
                    f"--columns has {pair!r}: write ROLE=COLUMN, with a role of {', '.join(_ROLES)}"
                )
            named[role.lower()] = column
        return named
