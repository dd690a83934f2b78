"""How to read a site's file. The node's commands and the center's --data take the same flags."""

import typing
from dataclasses import dataclass
from typing import Literal, TypeAlias

from sparsemeans.errors import InputError
from sparsemeans.flags import POSITIVE, Checked, flag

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
]

_GROUP = "reading files"
_ROLES = typing.get_args(Role)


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

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.named_columns() and (self.features_in or self.group_column):
            raise InputError(
                "--columns is for a results table, --features-in and --group-column for a matrix: "
                "drop one"
            )
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {self.encoding!r} is unknown: try cp1252") from None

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
