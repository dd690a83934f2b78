"""The sites that a center admits: a file that is read again for each run and each newcomer."""

from collections.abc import Collection

from fusion_center.network.discovery import read_list
from sparsemeans.addresses import Address
from sparsemeans.errors import InputError
from sparsemeans.names import checked_name

NOT_LISTED = "is not on the center's list of admitted sites"


def read_admitted(path: str | None) -> Collection[str] | None:
    """Names in lower case, and the addresses of nodes that have none. None admits everyone."""
    if path is None:
        return None
    words = read_list(path, "--admit").replace(",", " ").split()
    try:
        return {str(Address.parse(w) if ":" in w else checked_name(w)).lower() for w in words}
    except InputError as error:
        raise InputError(f"in --admit {path}, {error}") from None


def admits(admitted: Collection[str] | None, name: str) -> bool:
    return admitted is None or name.lower() in admitted
