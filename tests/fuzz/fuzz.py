"""Coverage-guided fuzzing of what reads outside input. Needs `pip install atheris`.

    python tests/fuzz/fuzz.py files|bits -max_total_time=60

A file gives a sound site or an InputError, and a message decodes or gives a WireError. For anything
else, the first input that fails at each line is kept in build/fuzz/, and the search goes on.
"""

import contextlib
import random
import re
import runpy
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["machine_node", "sparsemeans"]):
    import machine_node.columns.tables  # noqa: F401
    from machine_node.load import load_site
    from sparsemeans import queries
    from sparsemeans.bits import Bits
    from sparsemeans.errors import InputError, WireError
    from sparsemeans.reading import ReadOptions
    from sparsemeans.v1.node_pb2 import FixedPoint, Grid, Hello, Settings

TESTS = Path(__file__).parents[1]
FOUND = TESTS.parent / "build" / "fuzz"
CELLS = [b"", b"NA", b"0", b"-1", b"inf", b"1e308", b"1e-400", b"<1", b"1,5", b'"', b"\xff", b"A"]
OPTIONS = [
    *[{}] * 6,
    {"group_column": "arm"},
    {"features_in": "rows", "sigma": 2},
    {"columns": "name=1,effect=2,lower=3,upper=4"},
    {"where": "study=height", "min_maf": 0.1},
    {"genomic_control": True, "flip": True, "samples": 5},
]


def sample_files():
    def of(file):
        return runpy.run_path(TESTS / "machine_node" / file)

    known = of("columns/test_meanings.py")
    effect, se, p, (low, high) = known["EFFECT"], known["SE"], known["P"], known["ends"]()
    for columns in (
        {"chr": 1, "pos": 7, "a1": "A", "a2": "G", "eaf": se, "beta": effect, "se": se, "p": p},
        {"effect": np.exp(effect), "l95": np.exp(low), "u95": np.exp(high), "ncase": 9, "n": 20},
        {"z": known["Z"], "beta": (effect, ".1f"), "log10p": np.log10(p), "cluster": "a"},
        {"t": known["Z"], "df": 9, "logfc": effect},
        {"u": effect, "v": low, "w": known["Z"]},
    ):
        yield "\n".join(known["table"](id=known["NAMES"], **columns).split("\n")[:40])
    yield from of("formats/test_formats.py")["SAVINGS"].values()
    yield of("formats/test_embedded.py")["VCF"]
    yield of("columns/test_groups.py")["grouped"]("wt", "ko")


def mutate_table(data, size, seed):
    """Half of the changes put an odd value in a cell or a column, which bytes seldom hit."""
    rng = random.Random(seed)
    if rng.random() < 0.5 or not data:
        return atheris.Mutate(data, size)
    rows = [re.split(rb"([\t,; ])", line) for line in data.split(b"\n")]
    column, cell = 2 * rng.randrange(1 + len(rows[0]) // 2), rng.choice(CELLS)
    for row in rng.choice([rows[1:], [rng.choice(rows)], rows[len(rows) // 2 :]]):
        row[column : column + 1] = [cell]
    return b"\n".join(map(b"".join, rows))[:size]


def read_file(data):
    with tempfile.NamedTemporaryFile() as file, contextlib.suppress(InputError):
        file.write(data)
        file.flush()
        site = load_site(file.name, ReadOptions(**OPTIONS[len(data) % len(OPTIONS)]))
        assert site.z.dtype == np.float32
        assert not np.isinf(site.z).any()
        assert not site.standard_errors or (site.unit[~np.isnan(site.z)] > 0).all()


def decode(data):
    """The start is taken for a question, and the rest for its reply."""
    source = atheris.FuzzedDataProvider(data)
    between, either = source.ConsumeIntInRange, source.ConsumeBool
    settings = Settings(
        direction=between(-1, 1),
        fixed_coding=either(),
        votes_carry_values=either(),
        reply_limit=between(0, 9),
        threshold_format=FixedPoint(upper=between(0, 5), precision=between(0, 9)),
        value_format=FixedPoint(upper=between(0, 5), precision=between(0, 9)),
        grid=Grid(scan_start=24, grade_step=between(1, 8), probe_step=6, limited=either()),
    )
    dimension = source.PickValueInList([2, 3, 17, 64, 1000, 100_000])
    hello = Hello(
        dimension=dimension,
        missing=between(0, 1),
        longest_label=between(0, 9),
        longest_locus=between(0, 9),
    )
    wire = queries.Wire(settings, hello)

    def bits(size):
        text = source.ConsumeBytes(size)
        spare = min(between(0, 7), 8 * len(text))
        return Bits.of(int.from_bytes(text, "big") >> spare, 8 * len(text) - spare)

    with contextlib.suppress(WireError):
        query = queries.decode_query(bits(between(1, 6)), wire, implied=None)
        reply = query.decode_reply(bits(max(0, source.remaining_bytes() - 1)), wire)
        if isinstance(reply, queries.Votes | queries.Cells):
            assert (np.diff(reply.indices, prepend=-1, append=dimension) > 0).all()


def keeping_failures(target):
    def run(data):
        try:
            target(data)
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            kept = FOUND / f"{Path(ours.filename).stem}-{ours.lineno}"
            if not kept.exists():
                kept.write_bytes(data)
                print(f"FAILED {kept}: {error!r}", flush=True)

    return run


if __name__ == "__main__":
    files = sys.argv.pop(1) == "files"
    FOUND.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as corpus:
        for number, content in enumerate(sample_files() if files else ()):
            encoded = content.encode() if isinstance(content, str) else content
            Path(corpus, str(number)).write_bytes(encoded)
        mutator = {"custom_mutator": mutate_table} if files else {}
        target = keeping_failures(read_file if files else decode)
        atheris.Setup([*sys.argv, corpus], target, **mutator)
        atheris.Fuzz()
