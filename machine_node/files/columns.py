"""Which column of a results table means what."""

from machine_node.files.reading import Account, quote
from machine_node.files.table import Table
from machine_node.files.vocabulary import RESULT_HINT, SAMPLE_LABELS, SPELLINGS, STATISTICS, key
from sparsemeans.reading import ReadOptions

# Each role's column.
Roles = dict[str, int]

# Roles that together give a signed z.
_RECIPES = [
    {"z"},
    {"t"},
    *({size, spread} for size in ("effect", "ratio") for spread in ("se", "p", "log10p")),
]
_MEND = "name the columns, as in --columns name=ID,effect=B,se=S or --columns z=Z"


def find_roles(table: Table, options: ReadOptions, account: Account) -> Roles | None:
    """None if the table holds raw numbers, not results."""
    named = options.named_columns()
    if options.features_in or options.group_column or not (table.header or named):
        return None
    header = table.header or []
    keys = [key(name) for name in header]
    roles = _recognise(table, keys)
    given = {role: _place(table, column) for role, column in named.items() if column}
    # What the user names outranks what was recognised.
    outranked = {*named, *(STATISTICS if _complete(given) else ())}
    if given.keys() & {"effect", "ratio", "se", "p", "log10p", "t"}:
        outranked.add("z")
    if "z" in given:
        outranked -= {"effect", "ratio"}
    for rivals in ({"effect", "ratio"}, {"p", "log10p"}):
        outranked |= rivals if rivals & given.keys() else set()
    roles = {r: c for r, c in roles.items() if r not in outranked and c not in given.values()}
    roles |= given
    if not named and not _is_results(table, keys, roles, options):
        return None
    if not _complete(roles):
        raise table.refusal("it has no z, and no effect with a standard error or p-value", _MEND)
    if "name" not in roles and "name" not in named:
        _guess_names(table, roles, account)
    if "allele" not in given and {"allele1", "allele2"} <= {
        keys[c] for c in roles.values() if keys
    }:
        account.notes.append(
            f"took {quote(header[roles['allele']])} as the effect allele; tools differ, "
            "so if it is not, say so with --columns allele=...,other=..."
        )
    _refuse_twins(table, roles, given)
    return roles


def _recognise(table: Table, keys: list[str]) -> Roles:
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
    roles = {}
    for role, names in spellings.items():
        places = [keys.index(name) for name in names if name in present]
        # An empty column, as tools leave for what they did not compute, gives way to a filled one.
        filled = [place for place in places if not table.is_empty(place)]
        if filled or (places and role == "name" and "position" not in present):
            roles[role] = (filled or places)[0]
    return roles


def _complete(roles: Roles) -> bool:
    return any(recipe <= roles.keys() for recipe in _RECIPES)


def _is_results(table: Table, keys: list[str], roles: Roles, options: ReadOptions) -> bool:
    found = [keys[roles[role]] for role in STATISTICS if role in roles]
    others = [c for c in range(table.width) if c not in roles.values() and keys[c]]
    if keys[0] in SAMPLE_LABELS or (table.width > 200 and len(others) > table.width // 2):
        return False
    if options.sigma and found == [keys[roles.get("effect", 0)]] and not others:
        return False
    if not found:
        return table.width <= 30 and any(map(RESULT_HINT.search, table.header or ()))
    unnamed = "name" not in roles and not any(map(table.holds_text, range(table.width)))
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
    words = [c for c in distinct if table.holds_text(c)]
    row_names = [c for c in distinct if table.header and key(header[c]) in ("", "unnamed0")]
    if {"chromosome", "position"} <= roles.keys() and not set(words) & set(row_names):
        return
    if choices := [c for c in row_names if c in words] or words or row_names:
        roles["name"] = choices[0]
        if header[choices[0]]:
            account.notes.append(f"took {quote(header[choices[0]])} as the features' names")
    elif free:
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


def _refuse_twins(table: Table, roles: Roles, given: Roles) -> None:
    keys = [key(name) for name in table.header or ()]
    for role, place in roles.items():
        if role not in given and keys and keys[place] and keys.count(keys[place]) > 1:
            raise table.refusal(
                f"two columns may be the {role}", f"choose by number, as in --columns {role}=2"
            )
