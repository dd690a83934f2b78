"""Which rows of a results table are meant: one comparison, and the variants that pass a filter."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.columns.roles import Roles
from machine_node.formats.table import MAX_ROWS, Block, Table, Wanted
from machine_node.formats.vocabulary import COMPARISONS, STATISTICS
from machine_node.reading import Account, listed, quote
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

IDENTITY = ("name", "chromosome", "position", "allele", "other", "ref", "alt")
# The tests of a variant itself in PLINK's and REGENIE's TEST column, the usual one first.
_OWN_TESTS = ("ADD", "DOM", "REC", "HOM", "HET", "HETONLY")
# A column with more values holds measurements, unless its heading says otherwise.
_MOST_COMPARISONS = 30


class Selection:
    """The rows that --where asks for, and of PLINK's rows for each variant the variant's own."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions) -> None:
        self._table, self._roles = table, roles
        self._asked = {table.find(c, "--where"): v for c, v in options.conditions().items()}
        self._test = None if roles.get("test") in self._asked else _own_test(table, roles)

    def blocks(self, wanted: Wanted, account: Account) -> Iterator[Block]:
        table = self._table
        tests = [self._roles["test"]] if self._test else []
        statistic = next(self._roles[role] for role in STATISTICS if role in self._roles)
        seen: dict[int, dict[str, None]] = {place: {} for place in self._asked}
        comparisons: dict[str, None] = {}
        rows = kept = 0
        stacks = [self._roles["comparison"]] if "comparison" in self._roles else []
        texts = dict.fromkeys([*self._asked, *tests, *stacks], pl.String)
        for block in table.blocks({statistic: pl.String, **wanted, **texts}):
            if (rows := rows + len(block.lines)) > MAX_ROWS:
                raise InputError(
                    f"it has over {MAX_ROWS:,} rows: split it, by chromosome for example"
                )
            if table.header and block.columns[statistic].dtype == pl.String:
                # Files joined end to end repeat their header.
                block = block.where(block.columns[statistic].ne_missing(table.header[statistic]))
            for place, value in self._asked.items():
                text = block.columns[place].str.strip_chars().fill_null("")
                seen[place] |= dict.fromkeys(text.unique(maintain_order=True).head(21))
                block = _keep(block, text == value, "left out by --where", account)
            for place in tests:
                text = block.columns[place].str.strip_chars().str.to_uppercase()
                block = _keep(block, text.eq_missing(self._test), "of another test", account)
            for place in stacks:
                comparisons |= dict.fromkeys(block.columns[place].unique(maintain_order=True))
            kept += len(block.lines)
            yield block
        account.facts["rows"] = f"{rows:,}" + (f", of the test {self._test}" if tests else "")
        if self._asked and not kept:
            place = next(p for p in reversed(seen) if seen[p])
            raise InputError(
                f"no row matches --where: column {table.heading(place)} holds "
                f"{listed(list(seen[place]))}"
            )
        if len(comparisons) > 1:
            raise _stacked(table, stacks[0], list(comparisons))

    def refuse_stacked(self, repeating: float) -> None:
        """Where that share of the rows repeat a feature, looks for a column that parts them."""
        table, roles = self._table, self._roles
        identity = [roles[role] for role in IDENTITY if role in roles]
        taken = {place for role, place in roles.items() if role != "test"}
        suspects = [
            place
            for place in range(table.width)
            if place not in taken
            and (
                table.keys[place] in COMPARISONS
                or (repeating >= 0.01 and table.first_cells(place).n_unique() <= _MOST_COMPARISONS)
            )
        ]
        if not suspects:
            return
        frame = pl.concat(
            pl.DataFrame(
                {
                    "feature": pl.DataFrame(
                        {str(c): block.columns[c] for c in identity}
                    ).hash_rows(),
                    **{str(c): block.columns[c].cast(pl.Categorical) for c in suspects},
                }
            )
            for block in self.blocks(dict.fromkeys(identity + suspects, pl.String), Account())
        )
        repeated = frame.filter(pl.col("feature").is_duplicated())
        features = repeated["feature"].n_unique()
        repeats = len(repeated) - features
        # Unless its heading says so, a column must part many repeats for it to be no accident.
        many = repeats >= max(8, len(frame) / 100)
        for place in sorted(suspects, key=lambda c: table.keys[c] not in COMPARISONS):
            values = frame[str(place)].unique(maintain_order=True)
            parted = repeated.select("feature", str(place)).n_unique() - features
            if (table.keys[place] in COMPARISONS and parted > repeats / 2) or (
                many and len(values) <= _MOST_COMPARISONS and parted >= 0.9 * repeats
            ):
                raise _stacked(table, place, values.to_list())


def _stacked(table: Table, place: int, values: list[str]) -> InputError:
    column = table.header[place] if table.header and table.keys[place] else place + 1
    return InputError(
        f"it stacks {len(values):,} comparisons, told apart by column {table.heading(place)} "
        f"({listed(values)}): choose one, as in --where {quote(f'{column}={values[0]}')}"
    )


def passes_filters(
    numbers: dict[str, Floats], options: ReadOptions, account: Account
) -> NDArray[np.bool_] | None:
    """None with no filter. A variant whose frequency or quality is not given passes."""
    passing = None
    for role, least, why in (
        ("maf", options.min_maf, "rarer than --min-maf"),
        ("info", options.min_info, "of a quality under --min-info"),
    ):
        if least:
            values = numbers.pop(role)
            passing = np.ones(len(values), dtype=bool) if passing is None else passing
            # The margin keeps a variant that is just at the cut, such as 1 - 0.99.
            failing = passing & (values < least - 1e-9)
            account.drop(int(failing.sum()), why, routine=True)
            passing &= ~failing
            if not passing.any():
                raise InputError(f"no variant passes --min-{role}: lower it")
    return passing


def _keep(block: Block, wanted: pl.Series, why: str, account: Account) -> Block:
    account.drop(int((~wanted).sum()), why, routine=True)
    return block.where(wanted)


def _own_test(table: Table, roles: Roles) -> str | None:
    """PLINK repeats each variant for its covariates."""
    if "test" not in roles:
        return None
    tests = set(table.first_cells(roles["test"]).str.to_uppercase())
    identity = [roles[role] for role in ("name", "position") if role in roles]
    features = {tuple(row[place] for place in identity) for row in table.head}
    if not identity or len(features) == len(table.head) or len(tests) == 1:
        return None
    return next((test for test in _OWN_TESTS if test in tests), None)
