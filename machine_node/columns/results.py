"""A results table, with one row for each feature, as a vector of z-scores."""

from collections import defaultdict
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.columns.effects import find_effects
from machine_node.columns.p_values import from_p
from machine_node.columns.roles import Roles
from machine_node.columns.rounding import ENOUGH
from machine_node.columns.selection import IDENTITY, Selection, passes_filters
from machine_node.columns.statistic import Scores, to_z
from machine_node.formats import cells
from machine_node.formats.table import Block, Probability, Table
from machine_node.formats.vocabulary import CONFIDENCE, ROW_LABELS
from machine_node.identity.names import keep_named
from machine_node.identity.rows import features_of, identify
from machine_node.reading import Account, Reading, counted
from sparsemeans.arrays import Floats, Ints
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions
from sparsemeans.robust import median

_PLAIN = ("z", "effect", "ratio", "se", "t", "df", "lower", "upper")
_COUNTS = ("n", "effective_n", "cases", "controls")
_MOSTLY = 0.8

Numbers: TypeAlias = dict[str, NDArray[Any]]


def read_results(table: Table, roles: Roles, options: ReadOptions, account: Account) -> Reading:
    if options.sigma:
        raise InputError("a results table gives its own noise: drop --sigma")
    header = table.header or [str(place + 1) for place in range(table.width)]
    account.facts["read as"] = "results, a row for each feature"
    account.facts["columns"] = ", ".join(
        f"{role}={header[place] or '(row names)'}" for role, place in roles.items()
    )
    selection = Selection(table, roles, options)
    frame, numbers = _gather(table, roles, selection, account)
    numbered = _is_numbered(table, roles, frame, options)
    if numbered and table.keys[roles["name"]] in ROW_LABELS:
        account.notes.append("its row names are row numbers, so rows are matched by their order")
        frame = frame.drop("name")
    passing = passes_filters(numbers, options, account)
    features = None
    if "name" in frame.columns:
        features, rows = _each_once(frame, passing, selection, account)
        if rows is not None:
            for role in numbers:
                numbers[role] = numbers[role][rows]
    del frame
    typical, counts = _sizes(numbers.pop("n", None))
    effective, effective_counts = _sizes(numbers.pop("effective_n", None))
    samples = options.samples or typical or effective
    with np.errstate(all="ignore"):
        scores = _scores(table, roles, numbers, features, samples, options, account)
    if numbered or features is None:
        _refuse_sorted(table, scores.z)
    if features is None and passing is not None:
        scores.z[~passing] = np.nan
    return Reading(
        scores.z,
        scores.unit,
        samples,
        features,
        standard_errors=scores.standard_errors,
        counts=counts,
        effective_counts=effective if effective_counts is None else effective_counts,
    )


def _gather(
    table: Table, roles: Roles, selection: Selection, account: Account
) -> tuple[pl.DataFrame, Numbers]:
    """What each row is about, and its numbers."""
    frames = []
    # These grow in place, where a list of blocks would be held twice while it is joined.
    stores: dict[tuple[str, str], bytearray] = defaultdict(bytearray)
    for block in selection.blocks(_wanted(roles), account):
        about = identify(table, block, roles)
        frames.append(pl.DataFrame(about | (about and _allele_frequency(table, block, roles))))
        for role, values in _numbers(table, block, roles).items():
            stores[role, values.dtype.str] += np.ascontiguousarray(values).data
    numbers = {role: np.frombuffer(store, kind) for (role, kind), store in stores.items()}
    return pl.concat(frames, rechunk=False), numbers


def _wanted(roles: Roles) -> dict[int, type[pl.DataType]]:
    texts = {*IDENTITY, "counted"} - {"position"}
    kinds: dict[str, type[pl.DataType]] = {"position": pl.Int64, "p": Probability}
    wanted = {place: kinds.get(role, pl.Float64) for role, place in roles.items() if role != "test"}
    return wanted | {place: pl.String for role, place in roles.items() if role in texts}


def _numbers(table: Table, block: Block, roles: Roles) -> Numbers:
    numbers: Numbers = {
        role: table.numbers(block, roles[role]) for role in (*_PLAIN, "info") if role in roles
    }
    if "log10p" in roles:
        # Tools write log10(p) with either sign.
        log_p = -np.abs(table.numbers(block, roles["log10p"])) * np.log(10)
        numbers |= {"log_p": np.where(np.isinf(log_p), -745, log_p), "bounded": np.isinf(log_p)}
    elif "p" in roles:
        text = block.columns[roles["p"]]
        try:
            numbers["log_p"], numbers["bounded"] = cells.to_log_p(text, table.decimal_comma)
        except cells.NotANumberError as error:
            line, cell = block.lines[error.position], text[error.position]
            raise table.not_a_number(line, roles["p"], cell, "a p-value") from None
    if "maf" in roles:
        numbers["maf"] = _minor_frequency(table, block, roles["maf"])
    return numbers | _sample_counts(table, block, roles)


def _sample_counts(table: Table, block: Block, roles: Roles) -> dict[str, Floats]:
    found = {
        role: _counts(table, block, roles[role], extra=role != "n" and "n" in roles)
        for role in _COUNTS
        if role in roles
    }
    cases, controls = found.pop("cases", None), found.pop("controls", None)
    if cases is None or (controls is None and "n" not in found):
        return found
    if controls is None:
        controls = found["n"] - cases
    with np.errstate(all="ignore"):
        effective = 4 / (1 / cases + 1 / controls)
    # For a quantitative trait, REGENIE counts everyone as a case.
    return {"n": cases + np.nan_to_num(controls), "effective_n": effective} | found


def _counts(table: Table, block: Block, column: int, extra: bool) -> Floats:
    """An effective sample size has decimals, so 1.410 alone does not show which it is.

    An `extra` count stands beside n, which would have shown the mark, and may be left unread.
    """
    marked, unclear = cells.fractions((row[column] for row in table.head), table.decimal_comma)
    if marked == unclear > 0 and not extra:
        raise table.refusal(
            f"the sample counts in column {column + 1} may have decimals or a thousands mark",
            "remove the mark, or turn the column off with --columns n=",
        )
    return table.numbers(block, column, counts=not marked, strict=not extra)


def _minor_frequency(table: Table, block: Block, column: int) -> Floats:
    frequency = table.numbers(block, column)
    if (outside := np.flatnonzero((frequency < 0) | (frequency > 1))).size:
        line, cell = block.lines[outside[0]], f"{frequency[outside[0]]:g}"
        raise table.not_a_number(line, column, cell, "a frequency from 0 to 1")
    return np.minimum(frequency, 1 - frequency)


def _allele_frequency(table: Table, block: Block, roles: Roles) -> dict[str, pl.Series]:
    if (place := roles.get("frequency", roles.get("allele_frequency"))) is None:
        return {}
    # It only helps to match alleles, so a cell such as <0.01 is no reason to stop.
    frequency = table.numbers(block, place, strict=False).clip(-1, 2).astype(np.float32)
    frequency[(frequency < 0) | (frequency > 1)] = np.nan
    if "counted" in roles:
        same = block.columns[roles["counted"]].eq_missing(block.columns[roles["allele"]])
        frequency = np.where(same.to_numpy(), frequency, 1 - frequency)
    return {"frequency": pl.Series(frequency)}


def _is_numbered(table: Table, roles: Roles, frame: pl.DataFrame, options: ReadOptions) -> bool:
    """Whether the names only count the rows. Row names that do so out of order are refused."""
    if "name" not in roles or "name" in options.named_columns() or "position" in roles:
        return False
    if not table.first_cells(roles["name"]).str.contains(r"^\d+$").all() or len(frame) < 2:
        return False
    numbers = frame["name"].cast(pl.Int64, strict=False).fill_null(1 << 40).to_numpy()
    if numbers[0] <= 1 and (np.diff(numbers) == 1).all():
        return True
    # Identifiers such as Entrez's are far sparser than what sorting and filtering leave.
    if table.keys[roles["name"]] in ROW_LABELS and numbers.max() <= 4 * len(numbers):
        raise table.refusal(
            f"column {roles['name'] + 1} seems to hold row numbers, which name no feature",
            "give the column that does, this one if need be, as --columns name=...",
        )
    return False


def _refuse_sorted(table: Table, z: Floats) -> None:
    known = z[~np.isnan(z)]
    # Rows far apart, since rounding shuffles neighbours.
    known = known[:: 1 + len(known) // 200]
    for order in (np.diff(np.abs(known)), np.diff(known)):
        rising, falling = int((order > 0).sum()), int((order < 0).sum())
        if rising + falling >= ENOUGH and 20 * min(rising, falling) <= rising + falling:
            raise table.refusal(
                "its rows are sorted by their results, so row numbers match no other site's",
                "give the column that names the features, as --columns name=...",
            )


def _each_once(
    frame: pl.DataFrame, passing: NDArray[np.bool_] | None, selection: Selection, account: Account
) -> tuple[pl.DataFrame, Ints | None]:
    """The features, and their rows unless that is all of them."""
    numbered = frame.with_row_index("place")
    numbered = numbered if passing is None else numbered.filter(passing)
    try:
        kept = keep_named(numbered, account)
    except InputError:
        selection.refuse_stacked(1)
        raise
    if len(kept) < len(numbered):
        selection.refuse_stacked(1 - len(kept) / len(numbered))
    return features_of(kept), kept["place"].to_numpy() if len(kept) < len(frame) else None


def _scores(
    table: Table,
    roles: Roles,
    columns: Numbers,
    features: pl.DataFrame | None,
    samples: float | None,
    options: ReadOptions,
    account: Account,
) -> Scores:
    blank = np.logical_or.reduce([np.isnan(columns[role]) for role in _PLAIN if role in roles])
    tested = None
    if "log_p" in columns:
        tested = from_p(columns.pop("log_p"), columns.pop("bounded"), "log10p" in roles)
        blank |= np.isnan(tested.size.values)
        if (bounds := int(tested.bounded.sum())) and not roles.keys() & {"z", "se", "lower"}:
            account.notes.append(f"{counted(bounds, 'p-value')} of 0 or '<' gave only a bound on z")
    level = _confidence(table, roles, options, tested is not None, account)
    trusted = "effect" in options.named_columns()
    effects = find_effects(columns, tested and tested.size.values, level, trusted, account)
    scores = to_z(columns, effects, tested, samples, "allele" in roles, account)
    missing = np.isnan(scores.z)
    account.drop(int(scores.withheld.sum()), "whose p-value was withheld", routine=True)
    unusable = np.flatnonzero(missing & ~scores.withheld)
    if unusable.size:
        # Every tool leaves blank what it could not test.
        routine = blank[unusable].all() and missing.mean() < _MOSTLY
        example = None if features is None else features["name"][int(unusable[0])]
        account.drop(unusable.size, "with no usable statistic", example, bool(routine))
    return scores


def _confidence(
    table: Table, roles: Roles, options: ReadOptions, checked: bool, account: Account
) -> float:
    if options.interval_level or "lower" not in roles:
        return options.interval_level or 0.95
    if found := CONFIDENCE.search(table.keys[roles["lower"]]):
        return int(found[1]) / 100
    if not checked and "25" not in table.keys[roles["lower"]]:
        account.notes.append("took the intervals to be of 95%; --interval-level gives it")
    return 0.95


def _sizes(sizes: Floats | None) -> tuple[float | None, Floats | None]:
    """The median sample count, and each feature's own if they differ."""
    if sizes is None:
        return None, None
    usable = (sizes > 0) & (sizes < 1e30)
    known = sizes[usable]
    if not known.size:
        return None, None
    if known.min() == known.max():
        return float(known[0]), None
    each = np.where(usable, sizes, np.nan).astype(np.float32)
    return median(known), each
