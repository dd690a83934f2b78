"""A node written from docs/protocol.md, with nothing of ours but the stubs.

    python foreign_node.py SITE.json [CENTER]     listens on loopback, or dials the center once

Bits are strings of 0 and 1: slow, and easy to hold against the page.
"""

import hashlib
import json
import math
import queue
import random
import statistics
import struct
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
from google.protobuf.unknown_fields import UnknownFieldSet

from sparsemeans.v1 import dial_pb2_grpc, node_pb2, node_pb2_grpc


def number(value, width):
    return format(value, "b").zfill(width) if width else ""


def count(n):
    return number(n + 1, 2 * (n + 1).bit_length() - 1)


def unary(values):
    return "".join("0" * value + "1" for value in values)


def counts(values):
    digits = [format(value + 1, "b")[1:] for value in values]
    return unary(map(len, digits)) + "".join(digits)


def low_bits(values, width):
    return "".join(number(value % 2**width, width) for value in values)


def raw(data):
    return low_bits(data, 8)


def trunc(x, form):
    width = form.upper + form.precision + 1
    return str(int(x >= 0)) + number(min(int(abs(x) * 2**form.precision), 2**width - 1), width)


def folded(k):
    return 2 * k + 1 if k >= 0 else -2 * k


def width_of(d):
    return (d - 1).bit_length()


def rice_shift(n, d):
    digits, log_stay = (d // n).bit_length(), math.log1p(-(n + 1) / (d + 1))
    shifts = range(max(0, digits - 3), digits + 1)
    return min(shifts, key=lambda s: s + 1 + 1 / math.expm1(-(2**s) * log_stay))


def rice_may_lose(n, d):
    s = rice_shift(n, d)
    return n * (s + 1) + (d - n) // 2**s + (n >= 16) > n * width_of(d)


def complement(indices, d):
    return sorted(set(range(d)) - set(indices))


def index_set(indices, d, compact=True):
    if compact and 2 * len(indices) > d:
        indices = complement(indices, d)
    if not (compact and indices) or rice_may_lose(len(indices), d):
        return low_bits(indices, width_of(d))
    s = rice_shift(len(indices), d)
    gaps = [index - last - 1 for last, index in zip([-1, *indices], indices, strict=False)]
    rice = low_bits(gaps, s) + unary(gap >> s for gap in gaps)
    return rice if len(gaps) < 16 else min("0" + rice, "1" + counts(gaps), key=len)


class Reader:
    def __init__(self, request):
        self.bits, self.at = raw(request.payload), 0
        self.end = len(self.bits) - request.padding

    def number(self, width):
        self.at += width
        return int("0" + self.bits[self.at - width : self.at], 2)

    def unary(self):
        zeros = self.bits.index("1", self.at) - self.at
        self.at += zeros + 1
        return zeros

    def after_leading_one(self, width):
        return 2**width + self.number(width) - 1

    def count(self):
        return self.after_leading_one(self.unary())

    def list(self, d, compact):
        n = self.count() if compact else (self.end - self.at) // width_of(d)
        if compact and 2 * n > d:
            return complement(self.set(d - n, d, compact), d)
        return self.set(n, d, compact)

    def set(self, n, d, compact):
        if not (compact and n) or rice_may_lose(n, d):
            return [self.number(width_of(d)) for _ in range(n)]
        if n >= 16 and self.number(1):
            gaps = [self.after_leading_one(width) for width in [self.unary() for _ in range(n)]]
        else:
            s = rice_shift(n, d)
            gaps = [low + (self.unary() << s) for low in [self.number(s) for _ in range(n)]]
        indices = [-1]
        for gap in gaps:
            indices.append(indices[-1] + gap + 1)
        return indices[1:]


class Run:
    """Each method named after a kind reads the rest of the query, and returns the reply."""

    def __init__(self, site, hello, settings):
        if len(UnknownFieldSet(settings)) or len(UnknownFieldSet(settings.grid)):
            raise ValueError("a setting is unknown")
        self.site, self.hello, self.settings, self.grid = site, hello, settings, settings.grid
        self.z, self.d, self.compact = site["z"], hello.dimension, not settings.fixed_coding
        self.script, self.told, self.level = list(settings.script), set(), None
        self.placed = [x * (settings.direction or 1) for x in self.z]
        self.searched = self.placed if settings.direction else list(map(abs, self.z))
        present = [i for i, x in enumerate(self.z) if not math.isnan(x)]
        random.shuffle(present)
        self.ranked = sorted(present, key=lambda i: -self.searched[i])

    def answer(self, request):
        self.query = Reader(request)
        kind = self.script.pop(0) if self.script else self.query.count() + 1
        return getattr(self, node_pb2.Kind.Name(kind).lower())()

    def asked(self):
        return self.query.list(self.d, self.compact)

    def signs(self, indices):
        return low_bits((self.z[i] < 0 for i in indices), 0 if self.settings.direction else 1)

    def absent_and_rest(self, indices):
        places = [place for place, i in enumerate(indices) if math.isnan(self.z[i])]
        bits = count(len(places)) + index_set(places, len(indices)) if self.hello.missing else ""
        return bits, [i for i in indices if not math.isnan(self.z[i])]

    def truncated(self, indices):
        return "".join(trunc(self.z[i], self.settings.value_format) for i in indices)

    def kind_scan(self):
        first, drop = self.level is None, self.query.count()
        self.level = self.grid.scan_start - drop if first else self.level - drop - 1
        most = self.query.count() if self.grid.limited else None
        new = [i for i in self.ranked if self.searched[i] > self.level / 8 and i not in self.told]
        found = sorted(new[:most])
        self.told.update(found)
        over = [8 * self.searched[i] - self.level for i in found if first]
        grades = unary(min(int(x / self.grid.grade_step), 15) for x in over)
        return (
            count(len(found)) + index_set(found, self.d, self.compact) + self.signs(found) + grades
        )

    def kind_probe(self, indices=None):
        indices = self.asked() if indices is None else indices
        self.told.update(indices)
        absent, rest = self.absent_and_rest(indices)
        off = [8 * self.placed[i] - self.grid.probe_centre for i in rest]
        grades = unary(min(int(abs(x) / self.grid.probe_step), 15) for x in off)
        return absent + low_bits((x <= 0 for x in off), 1) + grades

    def kind_sample(self):
        n = self.query.count()
        noise = hashlib.shake_128(struct.pack("<Q", self.settings.seed)).digest(4 * n)
        words, starts = (
            struct.unpack(f"<{n}I", noise),
            [i * self.d // (n or 1) for i in range(n + 1)],
        )
        return self.kind_probe(
            [starts[i] + words[i] % (starts[i + 1] - starts[i]) for i in range(n)]
        )

    def kind_values(self):
        absent, rest = self.absent_and_rest(self.asked())
        return absent + self.truncated(rest)

    def kind_top(self):
        wanted = self.query.number(self.query.end - self.query.at) + 1
        pool = self.ranked[: max(wanted, self.settings.draw_from)]
        found = sorted(random.sample(pool, min(wanted, len(pool))))
        return index_set(found, self.d, self.compact) + self.signs(found)

    def kind_above(self):
        form = self.settings.threshold_format
        sign = 1 if self.query.number(1) else -1
        threshold = sign * self.query.number(form.upper + form.precision + 1) / 2**form.precision
        above = [i for i in self.ranked if self.searched[i] > threshold]
        found = sorted(above[: self.settings.reply_limit or None])
        beside = self.truncated(found) if self.settings.votes_carry_values else self.signs(found)
        return count(len(found)) * self.compact + index_set(found, self.d, self.compact) + beside

    def kind_exact(self):
        return "".join(raw(struct.pack("<f", self.z[i])) for i in self.asked())

    def kind_everything(self):
        return raw(struct.pack(f"<{self.d}f", *self.z))

    def kind_absent(self):
        return index_set([i for i, x in enumerate(self.z) if math.isnan(x)], self.d)

    def kind_rounded(self):
        precision = self.query.count()
        absent, rest = self.absent_and_rest(range(self.d))
        steps = [round(max(-1024, min(self.z[i], 1024)) * 2**precision) for i in rest]
        codes = [2 * s - 1 if s > 0 else -2 * s for s in steps]
        orders = (precision, 12 + precision)
        ways = [
            count(k) + counts([code >> k for code in codes]) + low_bits(codes, k) for k in orders
        ]
        return absent + min(ways, key=len)

    def ratios(self, values, typical):
        held = [values[i] for i in self.asked()]
        codes = [folded(round(256 * math.log2(x / typical))) if x > 0 else 0 for x in held]
        codes = [code if code < 2**16 else 0 for code in codes]
        return counts([code // 64 for code in codes]) + low_bits(codes, 6)

    def kind_units(self):
        return self.ratios(self.site["units"], self.hello.unit)

    def kind_sizes(self):
        return self.ratios(self.site["counts"], self.hello.samples)

    def kind_counts(self):
        held, typical = [self.site["counts"][i] for i in self.asked()], round(self.hello.samples)
        return counts([0 if math.isnan(n) else folded(round(n) - typical) for n in held])

    def texts(self, texts, longest):
        held = [texts[i].encode() for i in self.asked()]
        return low_bits(map(len, held), width_of(longest + 1)) + raw(b"".join(held))

    def kind_names(self):
        return self.texts(self.site["labels"], self.hello.longest_label)

    def kind_loci(self):
        return self.texts(self.site["loci"], self.hello.longest_locus)


class Node(node_pb2_grpc.NodeServiceServicer):
    def __init__(self, site):
        self.site = site
        self.hello = node_pb2.Hello(
            name=site["name"],
            version="0.2.0",
            kinds=0b1111_1111_1111_1110,
            instance=random.getrandbits(64),
            dimension=len(site["z"]),
            missing=sum(map(math.isnan, site["z"])),
            scale=1,
            unit=statistics.median(x for x in site["units"] if x > 0),
            unit_varies=True,
            standard_errors=True,
            samples=statistics.median(n for n in site["counts"] if n > 0),
            samples_vary=True,
            longest_label=max(len(text.encode()) for text in site["labels"]),
            longest_locus=max(len(text.encode()) for text in site["loci"]),
        )

    def Exchange(self, requests, context=None):  # noqa: N802 (gRPC's name)
        for request in requests:
            if request.greeting:
                yield node_pb2.ExchangeResponse(hello=self.hello)
            elif not request.refusal:
                if request.HasField("settings"):
                    run = Run(self.site, self.hello, request.settings)
                bits = run.answer(request)
                padding = -len(bits) % 8
                payload = int("0" + bits + "0" * padding, 2).to_bytes((len(bits) + 7) // 8)
                yield node_pb2.ExchangeResponse(payload=payload, padding=padding)

    def listen(self):
        options = {
            "grpc.http2.min_ping_interval_without_data_ms": 30_000,
            "grpc.max_receive_message_length": 4 * self.hello.dimension + 1024,
        }
        server = grpc.server(ThreadPoolExecutor(8), options=options.items())
        node_pb2_grpc.add_NodeServiceServicer_to_server(self, server)
        port = server.add_insecure_port("127.0.0.1:0")
        server.start()
        print(f"listening on 127.0.0.1:{port}", flush=True)
        server.wait_for_termination()

    def join(self, center, threads, session):
        def queries(requests):
            for request in requests:
                for _ in range(request.more_streams):
                    threads.submit(self.join, center, threads, session)
                if not request.HasField("more_streams"):
                    yield request

        metadata = (("sparsemeans-site", self.hello.name), ("sparsemeans-session", session))
        outbox = queue.SimpleQueue()
        with grpc.insecure_channel(center, [("grpc.use_local_subchannel_pool", 1)]) as channel:
            stub = dial_pb2_grpc.DialServiceStub(channel)
            call = stub.Join(iter(outbox.get, None), metadata=metadata, wait_for_ready=True)
            for response in self.Exchange(queries(call)):
                outbox.put(response)
            outbox.put(None)


if __name__ == "__main__":
    node = Node(json.loads(Path(sys.argv[1]).read_text()))
    if sys.argv[2:]:
        node.join(sys.argv[2], ThreadPoolExecutor(32), random.randbytes(8).hex())
    else:
        node.listen()
