"""A site's data once it is standardised: all that a node needs to answer queries."""

from collections.abc import Sequence
from dataclasses import dataclass

from sparsemeans.arrays import Floats
from sparsemeans.synthetic import Model


@dataclass(frozen=True, eq=False)
class Site:
    # float32, with unit noise. NaN marks a feature that this site lacks; nothing is infinite.
    z: Floats
    # The data's units for each unit of z, so that effect = z * unit: one number, or a float32
    # for each feature (NaN where unknown). None if the file gave no effects.
    unit: float | Floats | None = 1.0
    samples: float | None = None
    # Each feature's name, then a tab and the effect allele if it has one. None if unnamed.
    labels: Sequence[str] | None = None
    # The longest label, in UTF-8 bytes.
    longest_label: int = 0
    # A digest of what each index means, orientation included. Empty if unnamed.
    fingerprint: bytes = b""
    # Rows of the file that were not used.
    dropped: int = 0
    # What the data's owner should know about the reading. These lines never cross the wire.
    notes: tuple[str, ...] = ()


def synthetic_site(model: Model, replica: int) -> Site:
    return Site(model.vector(replica), samples=model.samples)
