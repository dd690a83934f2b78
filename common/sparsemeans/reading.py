"""How to read a site's file. The node's commands and the center's --data take the same flags."""

from dataclasses import dataclass

from sparsemeans.flags import POSITIVE, check_flags, flag

_GROUP = "reading files"


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    catalog: str | None = flag(None, _GROUP, "the shared feature list to align to", "FILE")
    samples: int | None = flag(None, _GROUP, "the site's sample count", "N", POSITIVE)
    sigma: float | None = flag(None, _GROUP, "one sample's noise, if known", "S", POSITIVE)

    def __post_init__(self) -> None:
        check_flags(self)
