"""Which column of a results table means what."""

from typing import get_args

from machine_node.formats.table import Table
from machine_node.formats.vocabulary import (
    FREQUENCY,
    FREQUENCY_OF,
    RESULT_HINT,
    SAMPLE_LABELS,
    SPELLINGS,
    STATISTICS,
    key,
)
from machine_node.reading import Account, quote
from sparsemeans.reading import ReadOptions, Role

# Each role's column.
Roles = dict[str, int]

# Roles that together give a signed z.
_RECIPES = [
    {"z"},
    {"t"},
    *({size, spread} for size in ("effect", "ratio") for spread in ("se", "p", "log10p")),
]
_MANY_COLUMNS = 30
_MEND = "name the columns, as in --columns name=ID,effect=B,se=S or --columns z=Z"


def find_roles(table: Table, options: ReadOptions, account: Account) -> Roles | None:
    """None if the table holds raw numbers, not results."""
    named = options.named_columns()
    if options.features_in or options.group_column or not (table.header or named):
        return None
    given = {role: _place(table, column) for role, column in named.items() if column}
    outranked = _outranked(given).union(named)
    roles = {
        role: place
        for role, place in _recognise(table).items()
        if role not in outranked and place not in given.values()
    }
    if not named and not _is_results(table, roles, options):
        return None
    _refuse_twins(table, roles)
    if {"allele1", "allele2"} <= {table.keys[place] for place in roles.values()}:
        account.notes.append(
            f"took {table.keys[roles['allele']]} as the effect allele; tools differ, "
            "so if it is not, say so with --columns allele=...,other=..."
        )
    usual_allele = _recognise(table).get("allele")
    roles |= given
    if "frequency" not in named:
        roles |= _frequency(table, roles, usual_allele)
    if not _complete(roles):
        raise table.refusal("it has no z, and no effect with a standard error or p-value", _MEND)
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
    for rivals in ({"effect", "ratio"}, {"p", "log10p"}):
        if rivals & given.keys():
            outranked |= rivals
    return outranked


def _recognise(table: Table) -> Roles:
    keys = table.keys
    present = set(keys)
    spellings = dict(SPELLINGS)
    if "afallele2" in present or "acallele2" in present:  # SAIGE
        spellings |= {"allele": ("allele2",), "other": ("allele1",)}
    elif not present & {"var", "vart"}:
        spellings["t"] += ("tstat",)
    if present & set(spellings["se"]):  # GCTA's b is an effect; limma's B, with no se, is not.
        spellings["effect"] += ("b",)
    if "ps" not in present:  # PLINK's NMISS counts those present, GEMMA's n_miss those absent.
        spellings["n"] += ("nmiss",)
    if {"markername", "zscore"} <= present:  # METAL
        spellings["n"] += ("weight",)
    filled: Roles = {}
    empty: Roles = {}
    for role, names in spellings.items():
        for place in (keys.index(name) for name in reversed(names) if name in present):
            (empty if table.is_empty(place) else filled)[role] = place
    # Tools leave a column empty for what they did not compute, so such a one is the last resort.
    needed = empty.keys() if not _complete(filled) else empty.keys() - {*STATISTICS, "df"}
    roles = {role: empty[role] for role in needed} | filled
    return {role: roles[role] for role in spellings if role in roles}


def _frequency(table: Table, roles: Roles, usual_allele: int | None) -> Roles:
    """`frequency` is the effect allele's. Another's is `allele_frequency`, of the `counted` one."""
    columns = {name: place for place, name in enumerate(table.keys)}
    columns |= {"effectallele": roles.get("allele", -1), "otherallele": roles.get("other", -1)}
    found: Roles = {}
    for place, name in enumerate(table.keys):
        if not (parts := FREQUENCY.fullmatch(name)) or place in roles.values():
            continue
        if whose := "".join(parts.groups()):
            owners = [columns.get(heading, -1) for heading in FREQUENCY_OF.get(whose, ())]
        else:
            owners = [roles.get("alt", -1 if usual_allele is None else usual_allele)]
        if (owner := max(owners, default=-1)) < 0 or table.is_empty(place):
            continue
        if owner == roles.get("allele"):
            return {"frequency": place}
        found = found or {"allele_frequency": place, "counted": owner}
    return found if "allele" in roles else {}


def _complete(roles: Roles) -> bool:
    return any(recipe <= roles.keys() for recipe in _RECIPES)


def _is_results(table: Table, roles: Roles, options: ReadOptions) -> bool:
    keys = table.keys
    found = [keys[roles[role]] for role in STATISTICS if role in roles]
    others = sum(map(bool, keys)) - len(set(roles.values()))
    # Among many features, some will be named like statistics: T and HR are genes.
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


def _guess_names(table: Table, roles: Roles, account: Account) -> None:
    """Row names if they are words, else positions, else the first column of distinct words."""
    header = table.header or [""] * table.width
    free = [c for c in range(table.width) if c not in roles.values() and not table.is_empty(c)]
    distinct = [c for c in free if 2 * len({row[c] for row in table.head}) > len(table.head)]
    words = [c for c in distinct if c in table.text_columns]
    row_names = [c for c in distinct if table.header and table.keys[c] in ("", "unnamed0")]
    if {"chromosome", "position"} <= roles.keys() and not set(words) & set(row_names):
        return
    if choices := [c for c in row_names if c in words] or words or row_names:
        roles["name"] = choices[0]
        if header[choices[0]]:
            account.notes.append(f"took {quote(header[choices[0]])} as the features' names")
    elif free or "z" not in roles:
        account.notes.append(
            "found no names, so rows are matched by their order; --columns name=... gives names"
        )


def _place(table: Table, column: str) -> int:
    """By its exact name, by its name loosely, or by its number from 1."""
    header = table.header or []
    for places in (
        [place for place, name in enumerate(header) if name == column],
        [place for place, name in enumerate(header) if key(name) == key(column)],
        [int(column) - 1] if column.isdecimal() and 1 <= int(column) <= table.width else [],
    ):
        if len(places) == 1:
            return places[0]
    raise table.refusal(f"no one column is named {quote(column)}", "check --columns")


def _refuse_twins(table: Table, roles: Roles) -> None:
    for role, place in roles.items():
        if role in get_args(Role) and table.keys.count(table.keys[place]) > 1:
            raise table.refusal(
                f"two columns may be the {role}",
                f"choose by number, as in --columns {role}={place + 1}",
            )
