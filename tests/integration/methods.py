"""A run of each method, for the shared `model`."""

KNOWN = {"sparsity": 3, "snr": 2.0, "confidence": 0.99999}

METHODS = {
    "top-l": {"method": "top-l", "top": 6, **KNOWN},
    "threshold": {"method": "threshold", "threshold": 3.0, **KNOWN},
    "pooled": {"method": "pooled", **KNOWN},
    "adaptive": {"method": "adaptive", **KNOWN},
    "adaptive, K unknown": {"method": "adaptive", "alpha": 1e-5},
}


def without_sockets(result):
    """A result's JSON, less what depends on whether the connections were already open."""
    shown = result if isinstance(result, dict) else result.to_dict()
    spent = shown["communication"]
    return shown | {"communication": (spent["payload_bits"], spent["rounds"])}
