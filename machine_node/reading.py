"""What one file says, before it is lined up with other sites, and how it was understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sparsemeans.arrays import Floats, Ints

if TYPE_CHECKING:
    import polars as pl

# Far past any real statistic, and small enough that its square is still a float32.
MAX_Z = 1e18


@dataclass
class Account:
    """Filled in as a file is read."""

    # How the file was understood, for `inspect`.
    facts: dict[str, str] = field(default_factory=dict)
    # What its owner should hear unasked.
    notes: list[str] = field(default_factory=list)
    dropped: int = 0
    # The same by cause. The center is told these, so a cause quotes nothing from the file.
    drops: dict[str, int] = field(default_factory=dict)

    def drop(self, count: int, why: str, example: object = None, routine: bool = False) -> None:
        """A routine drop, which the owner asked for or any clean file has, makes no note."""
        if count:
            self.dropped += count
            self.drops[why] = self.drops.get(why, 0) + count
        if count and not routine:
            such_as = "" if example is None else f", such as {quote(example)}"
            self.notes.append(f"dropped {counted(count, 'feature')} {why}{such_as}")

    def drop_named(self, names: "pl.Series", rows: Ints, why: str) -> None:
        self.drop(len(rows), why, names[int(rows[0])] if len(rows) else None)


@dataclass(frozen=True)
class Reading:
    """All fields but `features` are those of `Site`."""

    z: Floats
    unit: float | Floats | None
    samples: float | None = None
    # The columns `name`, `allele` (the effect allele) and `other`, and for variants what is known
    # of `reference`, `chromosome`, `position` and `rarer`. None if unnamed.
    features: "pl.DataFrame | None" = None
    standard_errors: bool = False
    counts: Floats | None = None
    effective_counts: float | Floats | None = None
    corrected_inflation: float | None = None
    contrast: tuple[str, str] | None = None


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quote(cell: object) -> str:
    """A cell as a message shows it: short, on one line, with control codes escaped."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(cells: Sequence[object]) -> str:
    return ", ".join(map(quote, cells[:20])) + (", ..." if len(cells) > 20 else "")
