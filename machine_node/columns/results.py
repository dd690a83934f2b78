"""A results table, with one row for each feature, as a vector of z-scores."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import polars as pl

from machine_node.columns.roles import Roles
from machine_node.columns.statistic import to_z
from machine_node.formats import cells
from machine_node.formats.table import MAX_ROWS, Block, Table
from machine_node.identity.names import keep_named
from machine_node.identity.rows import features_of, identify
from machine_node.reading import Account, Reading, counted, quote
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions


def read_results(table: Table, roles: Roles, options: ReadOptions, account: Account) -> Reading:
    if options.sigma:
        raise InputError("a results table gives its own noise: drop --sigma")
    header = table.header or [str(place + 1) for place in range(table.width)]
    account.facts["read as"] = "results, a row for each feature"
    account.facts["columns"] = ", ".join(
        f"{role}={header[place] or '(row names)'}" for role, place in roles.items()
    )
    frame = pl.concat(_frames(table, roles, account), rechunk=False)
    if "name" in frame.columns:
        frame = keep_named(frame, account)
    typical, counts = _sizes(frame, "n")
    effective, effective_counts = _sizes(frame, "effective_n")
    samples = options.samples or typical or effective
    z, unit = to_z(frame, samples, account)
    reading = Reading(
        z,
        unit,
        samples,
        standard_errors=unit is not None,
        counts=counts,
        effective_counts=effective if effective_counts is None else effective_counts,
    )
    if "name" not in frame.columns:
        account.drop(int(np.isnan(z).sum()), "with no usable statistic")
        return reading
    account.drop_named(frame["name"], np.flatnonzero(np.isnan(z)), "with no usable statistic")
    return dataclasses.replace(reading, features=features_of(frame))


def _frames(table: Table, roles: Roles, account: Account) -> Iterator[pl.DataFrame]:
    test = _main_test(table, roles)
    rows = other_tests = bounds = 0
    for block in table.blocks():
        rows += len(block.lines)
        if rows > MAX_ROWS:
            raise InputError(f"it has over {MAX_ROWS:,} rows: split it, by chromosome for example")
        if table.header:
            # Files joined end to end repeat their header.
            place = roles[next(role for role in ("z", "t", "effect", "ratio") if role in roles)]
            block = table.rows_where(
                block, table.text(block, place).ne_missing(table.header[place])
            )
        if test:
            wanted = table.text(block, roles["test"]).str.strip_chars().str.to_uppercase()
            wanted = wanted.eq_missing(test)
            other_tests += int((~wanted).sum())
            block = table.rows_where(block, wanted)
        numbers = _numbers(table, block, roles)
        if "p" in roles and "log10p" not in roles:
            numbers["log_p"], inexact = _log_p(table, block, roles["p"])
            bounds += inexact
        yield pl.DataFrame({**identify(table, block, roles), **numbers})
    account.facts["rows"] = f"{rows:,}"
    if other_tests:
        account.dropped += other_tests
        account.notes.append(
            f"kept the test {quote(test)} and dropped {counted(other_tests, 'row')} of other tests"
        )
    if bounds and not roles.keys() & {"z", "se"}:
        account.notes.append(f"{counted(bounds, 'p-value')} of 0 or '<' gave only a bound on z")


def _main_test(table: Table, roles: Roles) -> str | None:
    """PLINK repeats each variant for its covariates, and puts the variant's own test first."""
    if "test" not in roles:
        return None
    tests = [row[roles["test"]].strip().upper() for row in table.head]
    identity = [roles[role] for role in ("name", "position") if role in roles]
    features = {tuple(row[place] for place in identity) for row in table.head}
    if not identity or len(features) == len(tests) or len(set(tests)) == 1:
        return None
    return "ADD" if "ADD" in tests else tests[0]


def _numbers(table: Table, block: Block, roles: Roles) -> dict[str, Floats]:
    numbers: dict[str, Floats] = {
        role: table.numbers(block, roles[role])
        for role in ("z", "effect", "se", "t", "df")
        if role in roles
    }
    if "ratio" in roles and "effect" not in roles:
        with np.errstate(all="ignore"):
            numbers["effect"] = np.log(table.numbers(block, roles["ratio"]))
    if "log10p" in roles:
        # Tools write log10(p) with either sign.
        numbers["log_p"] = -np.abs(table.numbers(block, roles["log10p"])) * np.log(10)
    if {"cases", "controls"} <= roles.keys():
        cases, controls = (_counts(table, block, roles[role]) for role in ("cases", "controls"))
        with np.errstate(all="ignore"):
            numbers |= {"n": cases + controls, "effective_n": 4 / (1 / cases + 1 / controls)}
    for role in roles.keys() & {"n", "effective_n"}:
        numbers[role] = _counts(table, block, roles[role])
    if "frequency" in roles:
        numbers["frequency"] = table.numbers(block, roles["frequency"])
    elif "allele_frequency" in roles:
        frequency = table.numbers(block, roles["allele_frequency"])
        same = table.text(block, roles["counted"]).eq_missing(table.text(block, roles["allele"]))
        numbers["frequency"] = np.where(same.to_numpy(), frequency, 1 - frequency)
    return dict(sorted(numbers.items()))


def _counts(table: Table, block: Block, column: int) -> Floats:
    """An effective sample size has decimals, so 1.410 alone does not show which it is."""
    marked, unclear = cells.fractions((row[column] for row in table.head), table.decimal_comma)
    if marked == unclear > 0:
        raise table.refusal(
            f"the sample counts in column {column + 1} may have decimals or a thousands mark",
            "remove the mark, or turn the column off with --columns n=",
        )
    return table.numbers(block, column, counts=not marked)


def _log_p(table: Table, block: Block, column: int) -> tuple[Floats, int]:
    try:
        return cells.to_log_p(table.text(block, column), table.decimal_comma)
    except cells.NotANumberError as error:
        position = error.position * table.width + column
        raise table.not_a_number(block, position, "a p-value") from None


def _sizes(frame: pl.DataFrame, role: str) -> tuple[float | None, Floats | None]:
    """The median sample count, and each feature's own if they differ."""
    if role not in frame.columns:
        return None, None
    sizes = frame[role].to_numpy()
    usable = np.isfinite(sizes) & (sizes > 0)
    known = sizes[usable]
    if not known.size:
        return None, None
    if known.min() == known.max():
        return float(known[0]), None
    return float(np.median(known)), np.where(usable, sizes, np.nan).astype(np.float32)
