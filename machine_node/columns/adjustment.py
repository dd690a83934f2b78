"""What the owner may ask to have done to any file's z: --flip and --genomic-control."""

import dataclasses

from machine_node.reading import Account, Reading
from sparsemeans.reading import ReadOptions
from sparsemeans.robust import inflation


def adjusted(reading: Reading, options: ReadOptions, account: Account) -> Reading:
    if options.flip:
        account.facts["signs"] = "all turned, by --flip"
        contrast = reading.contrast and reading.contrast[::-1]
        reading = dataclasses.replace(reading, z=-reading.z, contrast=contrast)
    # As in METAL and GWAMA, a deflated site is left as it is.
    if options.genomic_control and (found := inflation(reading.z)) > 1:
        account.facts["corrected"] = f"for a lambda of {found:.3f}, by --genomic-control"
        root = found**0.5
        unit = None if reading.unit is None else reading.unit * root
        reading = dataclasses.replace(
            reading, z=reading.z / root, unit=unit, corrected_inflation=found
        )
    return reading
