"""The ``astro-xi`` command."""

import argparse
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any

import astropy.units as u

from .._util.spelling import spelled_as_flags
from .._util.version import __version__
from .commands import check, convert, demo, measure, plugins, randoms, run, show, warm_up
from .options.parsing import Parser, world
from .options.repeats import take_dropped, warn_of_dropped


def _parser() -> Parser:
    parser = Parser(prog="astro-xi", description="Measure two-point correlation functions.")
    parser.add_argument("--version", action="version", version=f"astro_xi {__version__}")
    debug: dict[str, Any] = {"action": "store_true", "help": "show the traceback of an error"}
    parser.add_argument("--debug", **debug)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (demo, measure, run, check, randoms, show, convert, plugins, warm_up):
        summary = module.__doc__
        command = commands.add_parser(
            module.__name__.rpartition(".")[2].replace("_", "-"), help=summary, description=summary
        )
        module.add_arguments(command)
        command.add_argument("--debug", default=argparse.SUPPRESS, **debug)
        command.set_defaults(command=module.execute)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    speaks, options, status = True, argparse.Namespace(debug=False), 0

    def say(level: str, message: Any) -> None:
        if options.debug and level == "error":  # on every rank, since any may be the one at fault
            traceback.print_exc()
        if speaks:
            print(f"astro-xi: {level}:", str(message).replace("\n", " "), file=sys.stderr)

    with warnings.catch_warnings(), spelled_as_flags():
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            options = _parser().parse_args(arguments)
            comm = world(options)
            speaks = comm is None or comm.rank == 0
            status = options.command(options) or 0
            warn_of_dropped(options)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ValueError, u.UnitsError, OSError, ImportError, MemoryError) as error:
            say("error", "; ".join([str(error) or type(error).__name__, *take_dropped(options)]))
            return 2
        except KeyboardInterrupt:
            say("error", "interrupted")
            return 130
    return status
