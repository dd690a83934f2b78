"""Which column of a results table means what."""

import re
from typing import get_args

from machine_node.columns import clues
from machine_node.formats.table import Table
from machine_node.formats.vocabulary import (
    RESULT_HINT,
    ROW_LABELS,
    SAMPLE_LABELS,
    SPELLINGS,
    STATISTICS,
    TOOLS,
)
from machine_node.reading import Account
from sparsemeans.reading import ReadOptions, Role

# Each role's column.
Roles = dict[str, int]

# Roles that together give a signed z.
_RECIPES = [
    {"z"},
    {"t"},
    *(
        {size, *spread}
        for size in ("effect", "ratio")
        for spread in (["se"], ["p"], ["log10p"], ["lower", "upper"])
    ),
]
_MANY_COLUMNS = 30
_MEND = "name the columns, as in --columns name=ID,effect=B,se=S or --columns z=Z"


def find_roles(table: Table, options: ReadOptions, account: Account) -> Roles | None:
    """None if the table holds raw numbers, not results."""
    named = options.named_columns()
    usual = _recognise(table)
    if options.for_matrix and _plainly_results(table, usual):
        raise table.refusal("it holds results, not samples", f"drop {options.for_matrix}")
    if options.for_matrix or not (table.header or named):
        return None
    given = {role: table.find(column, "--columns") for role, column in named.items() if column}
    outranked = _outranked(given).union(named)
    roles = {
        role: place
        for role, place in usual.items()
        if role not in outranked and place not in given.values()
    }
    if not (roles | given).keys() & {"se", "z"} and "lower" not in outranked:
        roles |= clues.interval(table, roles | given, set(named))
    if not named and not _is_results(table, roles, options):
        return None
    _refuse_twins(table, roles)
    _note_numbered_alleles(table, roles, account)
    roles |= given
    if not _complete(roles) or ("lower" in roles) != ("upper" in roles):
        raise table.refusal(
            "it has no z, and no effect with a standard error, interval or p-value", _MEND
        )
    if "effect" in roles:
        roles.pop("ratio", None)
    if "allele" not in named or "allele" in given:
        roles |= clues.alleles(table, roles, options.aligned, "other" not in named)
    if "frequency" not in named:
        roles |= clues.frequency(table, roles, usual.get("allele"))
    _settle_filters(table, roles, options)
    if "name" not in roles and "name" not in named:
        _guess_names(table, roles, account)
    return roles


def _outranked(given: Roles) -> set[str]:
    """The recognised roles that could otherwise win over those the user gave."""
    if "z" in given:
        return {"p", "log10p", "t"}
    if _complete(given):
        return set(STATISTICS)
    outranked = {"z"} if given.keys() & set(STATISTICS) else set()
    for rivals in ({"effect", "ratio"}, {"p", "log10p"}, {"se", "lower", "upper"}):
        if rivals & given.keys():
            outranked |= rivals
    return outranked


def _recognise(table: Table) -> Roles:
    keys = table.keys
    present = set(keys)
    spellings = dict(SPELLINGS)
    if not present & {"var", "vart", "afallele2", "acallele2"}:  # Not SAIGE.
        spellings["t"] += ("tstat",)
    if present & set(spellings["se"]):  # GCTA's b is an effect; limma's B, with no se, is not.
        spellings["effect"] += ("b",)
    if "ps" not in present:  # PLINK's NMISS counts those present, GEMMA's n_miss those absent.
        spellings["n"] += ("nmiss",)
    for tool in TOOLS.values():
        for role, pattern in tool.headings.items() if tool.wrote(keys) else ():
            spellings[role] = (*(k for k in keys if re.fullmatch(pattern, k)), *spellings[role])
    filled: Roles = {}
    empty: Roles = {}
    for role, names in spellings.items():
        for place in (keys.index(name) for name in reversed(names) if name in present):
            if _suits(table, role, place):
                (empty if table.is_empty(place) else filled)[role] = place
    # Tools leave a column empty for what they did not compute, so such a one is the last resort.
    needed = empty.keys() if not _complete(filled) else empty.keys() - {*STATISTICS, "df", "info"}
    roles = {role: empty[role] for role in needed} | filled
    return {role: roles[role] for role in spellings if role in roles}


def _suits(table: Table, role: str, place: int) -> bool:
    """For the headings that have another use."""
    if table.keys[place] in ("cases", "controls"):  # Their mean.
        return bool(table.first_cells(place).str.contains(r"^(\d+|NA)$").all())
    if role == "comparison":  # An estimate, or the features themselves.
        return 2 * table.first_cells(place).n_unique() <= len(table.head)
    return role != "info" or place not in table.text_columns  # Remarks, in REGENIE's HTP.


def _complete(roles: Roles) -> bool:
    return any(recipe <= roles.keys() for recipe in _RECIPES)


def _plainly_results(table: Table, roles: Roles) -> bool:
    """Two statistics, one with a long heading: T and HR are genes, but no gene is named pvalue."""
    found = [table.keys[roles[role]] for role in STATISTICS if role in roles]
    return _complete(roles) and len(found) > 1 and max(map(len, found)) > 3


def _is_results(table: Table, roles: Roles, options: ReadOptions) -> bool:
    alleles = {roles[role] for role in ("allele", "other", "ref") if role in roles}
    if _plainly_results(table, roles) or len(alleles & set(table.text_columns)) > 1:
        return True
    keys = table.keys
    found = [keys[roles[role]] for role in STATISTICS if role in roles]
    others = sum(map(bool, keys)) - len(set(roles.values()))
    crowded = others > _MANY_COLUMNS and (others > 10 * _MANY_COLUMNS or len(found) < 3)
    if keys[0] in SAMPLE_LABELS or crowded:
        return False
    if options.sigma and found == [keys[roles.get("effect", 0)]] and not others:
        return False
    if not found:
        return any(map(RESULT_HINT.search, table.header or ()))
    unnamed = "name" not in roles and not table.text_columns
    if unnamed and others and all(len(name) == 1 for name in found) and "position" not in roles:
        raise table.refusal(
            "it may hold results or samples",
            "give --columns z=... for results, or --features-in columns for samples",
        )
    return True


def _note_numbered_alleles(table: Table, roles: Roles, account: Account) -> None:
    known = any("allele" in tool.headings and tool.wrote(table.keys) for tool in TOOLS.values())
    if {"allele1", "allele2"} <= {table.keys[place] for place in roles.values()} and not known:
        account.notes.append(
            f"took {table.keys[roles['allele']]} as the effect allele; tools differ, "
            "so if it is not, say so with --columns allele=...,other=..."
        )


def _settle_filters(table: Table, roles: Roles, options: ReadOptions) -> None:
    """A filter's column is read only if the filter is asked for."""
    if "maf" not in roles and (place := clues.any_frequency(table, roles)) is not None:
        roles["maf"] = place
    for role, least, what in (
        ("maf", options.min_maf, "an allele's frequency"),
        ("info", options.min_info, "the imputation quality"),
    ):
        if not least:
            roles.pop(role, None)
        elif role not in roles or table.is_empty(roles[role]):
            raise table.refusal(
                f"no column gives {what} for --min-{role}", f"name it with --columns {role}=..."
            )


def _guess_names(table: Table, roles: Roles, account: Account) -> None:
    """Row names if they are words, else positions, else the first column of distinct words."""
    free = [c for c in range(table.width) if c not in roles.values() and not table.is_empty(c)]
    distinct = [c for c in free if 2 * len({row[c] for row in table.head}) > len(table.head)]
    words = [c for c in distinct if c in table.text_columns]
    row_names = [c for c in distinct if table.header and not c and table.keys[c] in ROW_LABELS]
    if {"chromosome", "position"} <= roles.keys() and not set(words) & set(row_names):
        return
    codes = [c for c in distinct if table.first_cells(c).str.contains(r"^\d+$").all()]
    if not words and row_names and len(codes) > 1 and row_names[0] in codes:
        raise table.refusal(
            f"column 1 may hold row numbers, and column {table.heading(codes[1])} the names",
            "give the one that names the features, as --columns name=...",
        )
    if choices := [c for c in row_names if c in words] or words or row_names:
        roles["name"] = choices[0]
        if table.keys[choices[0]] not in ROW_LABELS:
            account.notes.append(f"took {table.heading(choices[0])} as the features' names")
    elif free or "z" not in roles:
        account.notes.append(
            "found no names, so rows are matched by their order; --columns name=... gives names"
        )


def _refuse_twins(table: Table, roles: Roles) -> None:
    for role, place in roles.items():
        twins = [c for c, name in enumerate(table.keys) if name == table.keys[place]]
        differ = any(row[twin] != row[place] for twin in twins for row in table.head)
        # Two statistics may agree in the first rows and still be of two traits.
        if (
            (differ or (twins[1:] and role in STATISTICS))
            and role in get_args(Role)
            and role not in ("maf", "info")
        ):
            raise table.refusal(
                f"two columns may be the {role}",
                f"choose by number, as in --columns {role}={place + 1}",
            )
