"""The entry point: finds the subcommands, and turns errors into one line and an exit status."""

import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import NoReturn

import click

from . import commands
from .exit_status import BAD_INPUT, FAILED, INTERRUPTED


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = getattr(import_module(f"{commands.__name__}.{cmd_name}"), cmd_name)
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hybd", message="hybd %(version)s")
@click.option("--debug", is_flag=True, help="Show the traceback of an error.")
def hybd(debug: bool) -> None:
    """Streaming blocks for hybrid-beamforming massive multi-user MIMO.

    Start with: hybd run downlink
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line and exit: 0 done, 1 the run failed, 2 bad input, 130 interrupted."""
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    _choose_encodings()
    warn_once = cache(lambda text: click.echo(f"warning: {text}", err=True))
    warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
    try:
        status = hybd.main(arguments, "hybd", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        status = BAD_INPUT
    except click.ClickException as error:
        click.echo(f"error: {error.format_message()}", err=True)
        status = error.exit_code
    except (click.Abort, KeyboardInterrupt):
        status = INTERRUPTED
    except (ValueError, OSError, ImportError, RuntimeError, MemoryError) as error:
        if "--debug" in arguments:
            raise
        click.echo(f"error: {_describe(error)}", err=True)
        status = FAILED if isinstance(error, RuntimeError | MemoryError) else BAD_INPUT
    sys.exit(status or 0)


def _choose_encodings() -> None:
    """Write UTF-8 to files and pipes, for which Windows would take a code page that lacks ≥."""
    for stream, errors in (sys.stdout, "replace"), (sys.stderr, "backslashreplace"):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            # A terminal that lacks × must not cost a result.
            stream.reconfigure(encoding=None if chosen else "utf-8", errors=errors)


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"the memory ran out. {error}".strip()
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)
