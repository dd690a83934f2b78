"""Roles that no list of spellings can give: they show in a pair of headings, or in the cells."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from machine_node.formats.table import Table
from machine_node.formats.vocabulary import AROUND_ENDS, ENDS, FREQUENCY, FREQUENCY_OF, SHORT_ENDS

# Past this many columns, two headings may pair by chance.
_WIDEST = 300
_BASES = r"^(?i)([ACGT]+|[ID*-])$"


def interval(table: Table, roles: Mapping[str, int], named: set[str]) -> dict[str, int]:
    """Its two ends, and the effect between them if no heading gave that away."""
    if table.width > _WIDEST:
        return {}
    effect = roles.get("effect", roles.get("ratio"))
    found = []
    for lower, upper in _ends(table.keys):
        low, high = table.first_numbers(lower), table.first_numbers(upper)
        if not (known := int((low < high).sum())) or (low > high).any():
            continue
        free = set(range(table.width)) - {lower, upper, *roles.values()}
        for place in sorted(free) if effect is None else [effect]:
            values = table.first_numbers(place)
            with np.errstate(all="ignore"):
                scales = [values] if effect is None else [values, np.exp(values), np.log(values)]
            if max(((low <= v) & (v <= high)).sum() for v in scales) >= 0.95 * known:
                found.append({"lower": lower, "upper": upper, "effect": place})
    if len(found) != 1 or (effect is None and "effect" in named):
        return {}
    if effect is not None:
        del found[0]["effect"]
    return found[0]


def _ends(keys: list[str]) -> list[tuple[int, int]]:
    pairs = set()
    for place, name in enumerate(keys):
        for low, high in [*ENDS, *SHORT_ENDS] if len(name) < 60 else ():
            for found in re.finditer(low, name):
                before, after = name[: found.start()], name[found.end() :]
                plain = (low, high) in ENDS or AROUND_ENDS.fullmatch(before + after)
                if plain and (twin := before + high + after) in keys:
                    pairs.add((place, keys.index(twin)))
    return sorted(pairs)


def alleles(table: Table, roles: Mapping[str, int], aligned: bool, other: bool) -> dict[str, int]:
    """Columns of bases are alleles whatever their headings, which alone say which is counted."""
    if "allele" in roles and (roles.keys() & {"other", "ref"} or not other):
        return {}
    bases = [
        place
        for place in table.text_columns
        if place != roles.get("allele")
        and (place not in roles.values() or place in (roles.get("other"), roles.get("ref")))
        and (cells := table.first_cells(place)).str.contains(_BASES).sum() >= 0.9 * len(cells)
    ]
    if "allele" in roles:
        counted = table.first_cells(roles["allele"])
        rivals = [place for place in bases if (table.first_cells(place) != counted).all()]
        return {"other": rivals[0]} if len(rivals) == 1 else {}
    if len(bases) > 1 and not aligned:
        one, two = map(table.heading, bases[:2])
        raise table.refusal(
            f"columns {one} and {two} hold alleles, but do not say which one the effect counts",
            "give --columns allele=...,other=...",
        )
    return {}


def frequency(table: Table, roles: Mapping[str, int], usual_allele: int | None) -> dict[str, int]:
    """`frequency` is the effect allele's. Another's is `allele_frequency`, of the `counted` one."""
    columns = {name: place for place, name in enumerate(table.keys)}
    allele = roles.get("allele", -1)
    columns |= {"effectallele": allele, "otherallele": roles.get("other", -1)}
    # Where the user has overruled the headings, a bare "freq" may be either allele's.
    bare = roles.get("alt", allele if usual_allele in (None, allele) else -1)
    found: dict[str, int] = {}
    for place, whose in _frequencies(table):
        owners = [columns.get(heading, -1) for heading in FREQUENCY_OF.get(whose, ())]
        owner = max(owners) if whose else bare
        if owner < 0 or place in roles.values():
            continue
        if owner == roles.get("allele"):
            return {"frequency": place}
        found = found or {"allele_frequency": place, "counted": owner}
    return found if "allele" in roles else {}


def any_frequency(table: Table, roles: Mapping[str, int]) -> int | None:
    """Either allele's, which is enough to tell how rare the minor one is."""
    return roles.get("frequency", next((place for place, _ in _frequencies(table)), None))


def _frequencies(table: Table) -> Iterator[tuple[int, str]]:
    for place, name in enumerate(table.keys):
        if parts := FREQUENCY.fullmatch(name):
            whose = "".join(parts.groups())
            if (not whose or whose in FREQUENCY_OF) and not table.is_empty(place):
                yield place, whose
