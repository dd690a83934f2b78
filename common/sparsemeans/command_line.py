"""What both commands do alike: subcommands loaded on use, flags from the environment, errors."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from sparsemeans.errors import InputError, SparseMeansError
from sparsemeans.terminal import tell
from sparsemeans.version import VERSION

_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def main(
    program: str, package: str, about: str, commands: Mapping[str, str], argv: Sequence[str] | None
) -> int:
    """Run the subcommand's module in `package`, which has `add_arguments` and `run`.

    The arguments' `typed` holds the flags that were given on the command line itself.
    """
    # We do no linear algebra, and BLAS threads cost every process memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Unwind as for Ctrl-C, so that what was started is stopped. As a container's first process
    # we would otherwise ignore the signal.
    if argv is None:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    words = list(sys.argv[1:] if argv is None else argv)
    prefix = program.upper().replace("-", "_")
    parser = _Parser(prog=program, description=about, allow_abbrev=False)
    parser.add_argument("--version", action="store_true", help="print the version")
    subparsers = parser.add_subparsers(metavar="COMMAND")
    try:
        for name, summary in commands.items():
            subparser = subparsers.add_parser(
                name,
                help=summary,
                description=summary[0].upper() + summary[1:] + ".",
                usage="%(prog)s [options]",
                epilog=f"A flag --like-this can also be set as {prefix}_LIKE_THIS.",
                formatter_class=lambda prog: argparse.HelpFormatter(prog, max_help_position=30),
                allow_abbrev=False,
            )
            if words[:1] == [name]:
                module = importlib.import_module(f"{package}.{name}")
                module.add_arguments(subparser)
                typed = {word.partition("=")[0] for word in words}
                subparser.set_defaults(run=module.run, typed=typed)
                words += _from_environment(subparser, prefix, typed)
        _dispatch(parser, parser.parse_args(words))
        sys.stdout.flush()
    except SparseMeansError as error:
        tell(f"{program}: error: {error}")
        return error.exit_status
    except MemoryError:
        tell(f"{program}: error: out of memory: use a smaller input or a larger machine")
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python's last flush must not complain either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + getattr(signal, "SIGPIPE", 13)
    return 0


def _dispatch(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    if arguments.version:
        print(parser.prog, VERSION)
    elif "run" in arguments:
        arguments.run(arguments)
    else:
        parser.error("name a command")


def _from_environment(parser: argparse.ArgumentParser, prefix: str, typed: set[str]) -> list[str]:
    """Flags for the variables that are set. The command line wins, also over a flag's rivals."""
    settled = {action for action in parser._actions if typed.intersection(action.option_strings)}
    for group in parser._mutually_exclusive_groups:
        if settled.intersection(group._group_actions):
            settled.update(group._group_actions)
    flags: list[str] = []
    for action in parser._actions:
        if action in settled or not action.option_strings:
            continue
        flag = action.option_strings[-1]
        variable = prefix + flag[1:].upper().replace("-", "_")
        value = os.environ.get(variable)
        if not value:
            continue
        if action.nargs != 0:
            flags += [flag, *value.split()] if action.nargs else [f"{flag}={value}"]
        elif value.lower() in _YES:
            flags.append(flag)
        elif value.lower() not in _NO:
            raise InputError(f"{variable} must be true or false, not {value!r}")
    return [] if "--" in typed else flags


def add_listening(parser: argparse.ArgumentParser, port: int) -> Any:
    """Returns the group of --help that it made."""
    group = parser.add_argument_group("listening")
    default = f"127.0.0.1:{port}"
    group.add_argument(
        "--listen",
        default=default,
        metavar="HOST:PORT",
        help=f"port 0 is any free one (default {default})",
    )
    security = group.add_mutually_exclusive_group()
    security.add_argument("--tls", metavar="DIR", help="mutual TLS, with this role's certificates")
    security.add_argument(
        "--insecure", action="store_true", help="listen beyond loopback without TLS"
    )
    return group
