"""Runs under either version, so it uses only what the release made public.

Each line of its input is the JSON of a function's name and arguments; it prints the result.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import sys

import fusion_center


def command(package, words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = importlib.import_module(f"{package}.cli").main(words)
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()


def homes():
    packages = ("fusion_center", "machine_node", "sparsemeans")
    return [importlib.import_module(name).__file__ for name in packages]


def python_names():
    """Each public name, parameter and attribute, with how a caller may use it."""
    from fusion_center import cli

    found = list(dir(fusion_center))
    cluster = fusion_center.Cluster
    functions = (fusion_center.estimate, fusion_center.connect, cluster.estimate, cluster.close)
    for function in (*functions, cli.main):
        for place, one in enumerate(inspect.signature(function).parameters.values()):
            at = place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.name
            found.append(f"{function.__qualname__}({one.name}={one.default}) at {at}")
    for error in (fusion_center.InputError, fusion_center.RunError):
        found += [f"{error.__name__} is a {base.__name__}" for base in error.__mro__]
    result = fusion_center.estimate([[0, 9, 0, 1]] * 3, method="pooled")
    return [*found, *_attributes("Result", result)]


def _attributes(path, value):
    if isinstance(value, list) and value:
        yield from _attributes(f"{path}[0]", value[0])
    elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        for name in dir(value):
            if not name.startswith("_"):
                yield f"{path}.{name}"
                yield from _attributes(f"{path}.{name}", getattr(value, name))


def wire_names():
    """Each field, constant and call of the protos, with all that decides its bytes."""
    from google.protobuf.descriptor_pb2 import FileDescriptorProto

    from sparsemeans.v1 import center_pb2, node_pb2

    found = []
    for module in (center_pb2, node_pb2):
        file = FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for message in file.message_type:
            found += [
                f"{message.name}.{one.name} = {one.number}: "
                f"{one.label} {one.type} {one.type_name} {one.proto3_optional}"
                for one in message.field
            ]
        found += [f"{one.name} = {one.number}" for enum in file.enum_type for one in enum.value]
        found += [f"{file.package}.{own.name} {one}" for own in file.service for one in own.method]
    return found


def through_python(addresses, options):
    with fusion_center.connect(addresses) as cluster:
        kept = cluster.estimate(**options)
    return [kept.to_dict(), fusion_center.estimate(nodes=addresses, tls=None, **options).to_dict()]


if __name__ == "__main__":
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(globals()[name](*arguments)), flush=True)
