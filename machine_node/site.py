"""A site's data once it is standardised: all that a node needs to answer queries."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sparsemeans.arrays import Floats, Ints
from sparsemeans.synthetic import Model


class LazyTexts(Sequence[str]):
    """Texts that are made when they are asked for, which costs less for many at once."""

    @abstractmethod
    def take(self, indices: Ints) -> list[str]: ...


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
    # Whether `samples` is the owner's word, and whether `unit` is a standard error to weigh by.
    samples_given: bool = False
    standard_errors: bool = False
    # Each feature's sample count, where that varies; NaN where unknown.
    counts: Floats | None = None
    # 4 / (1 / cases + 1 / controls), for the site or for each feature, where those are given.
    effective_counts: float | Floats | None = None
    # Lambda, if z has been corrected for it.
    corrected_inflation: float | None = None
    # The baseline group and the one that is compared with it.
    contrast: tuple[str, str] | None = None
    # Each variant's chromosome, position and other allele, parted by tabs, and the most bytes.
    loci: Sequence[str] | None = None
    longest_locus: int = 0
    # Features whose sign the catalog turned, and those that no other site has.
    flipped: int = 0
    unshared: int = 0
    # `dropped`, by cause. These do cross the wire, so they quote nothing from the file.
    drops: Mapping[str, int] = field(default_factory=dict)


def synthetic_site(model: Model, replica: int) -> Site:
    return Site(model.vector(replica), samples=model.samples)
