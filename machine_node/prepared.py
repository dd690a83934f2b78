"""A site's prepared vector, saved so that a node that restarts need not read its file again.

It is used only if a digest of all that went into it is unchanged: the bytes of the file and of any
file that a flag names, the flags, and this program. It is an .npz archive, which holds no code, has
checksums, and needs only NumPy to read.
"""

import dataclasses
import hashlib
import json
import tempfile
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sparsemeans
from machine_node.site import Site
from sparsemeans.reading import ReadOptions

_TEXTS = ("labels", "loci")


def saved(folder: Path, path: Path, options: ReadOptions, load: Callable[[], Site]) -> Site:
    """The site as it was saved in the folder; failing that, as `load` gives it, which is saved."""
    flags = [one.name for one in dataclasses.fields(options) if one.metadata["metavar"] == "FILE"]
    inputs = [path, *(Path(named) for flag in flags if (named := getattr(options, flag)))]
    # Hashing a pipe would use it up, and `load` says what is wrong with any other path.
    if not all(one.is_file() for one in inputs):
        return load()
    # One entry for each file, so that a stale one is replaced.
    entry = folder / f"{hashlib.sha256(bytes(path.resolve())).hexdigest()[:32]}.npz"
    try:
        digest = _digest(inputs, options)
    except OSError:
        return load()
    if site := _restore(entry, digest):
        return site
    site = load()
    try:
        # A file that changed as it was read is neither its old self nor its new one.
        if _digest(inputs, options) == digest:
            _save(site, entry, digest)
    except OSError as error:
        note = f"could not save the prepared vector in {folder} ({error.strerror}): check --cache"
        return dataclasses.replace(site, notes=(*site.notes, note))
    return site


def _digest(inputs: Sequence[Path], options: ReadOptions) -> str:
    packages = Path(__file__).parent, Path(sparsemeans.__file__).parent
    program = sorted(module for package in packages for module in package.rglob("*.py"))
    digest = hashlib.sha256(repr(options).encode(errors="backslashreplace"))
    for path in (*inputs, *program):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _save(site: Site, entry: Path, digest: str) -> None:
    arrays: dict[str, Any] = {}
    facts: dict[str, Any] = {"digest": digest}
    for name, held in vars(site).items():
        if name in _TEXTS and held is not None:
            arrays[name], arrays[f"{name}_ends"] = held.packed()
        elif isinstance(held, np.ndarray):
            arrays[name] = held
        else:
            facts[name] = held.hex() if isinstance(held, bytes) else held
    entry.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry.parent) as folder:
        draft = Path(folder, entry.name)
        # It holds all of the site's values, so it is for their owner alone.
        draft.touch(0o600)
        np.savez(draft, facts=json.dumps(facts, default=float), **arrays)
        draft.replace(entry)


def _restore(entry: Path, digest: str) -> Site | None:
    try:
        with entry.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            facts = json.loads(archive["facts"].item())
            if facts.pop("digest") != digest:
                return None
            fields: dict[str, Any] = {name: archive[name] for name in set(archive) - {"facts"}}
        for name in fields.keys() & _TEXTS:
            fields[name] = _Packed(fields[name], fields.pop(f"{name}_ends"))
        for name, held in facts.items():
            fields[name] = tuple(held) if isinstance(held, list) else held
        fields["fingerprint"] = bytes.fromhex(facts["fingerprint"])
        return Site(**fields)
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        return None


class _Packed(Sequence[str]):
    """Texts laid end to end as UTF-8."""

    def __init__(self, data: NDArray[np.uint8], ends: NDArray[np.int64]) -> None:
        self._data, self._ends = data, ends

    def __len__(self) -> int:
        return len(self._ends)

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[one] for one in at]
        return self._data[self._ends[at - 1] if at else 0 : self._ends[at]].tobytes().decode()
