"""Text for terminals. Names come from users' files and peers, so control codes never pass."""

import sys
from collections.abc import Iterable, Sequence


def printable(text: object) -> str:
    """One line in which escape sequences and line breaks are shown instead of obeyed."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str = "") -> str:
    """Aligned columns. `align` has a `<` or `>` for each; those it leaves out go right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = align.ljust(len(widths), ">")
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=False)
        ).rstrip()
        for line in lines
    )


def first_few(items: Sequence[str], most: int = 5, between: str = ", ") -> str:
    return between.join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def tell(text: object) -> None:
    """A line of progress or a warning: stdout is kept for results."""
    print(printable(text), file=sys.stderr, flush=True)
