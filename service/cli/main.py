"""The `gfmartini` command. Exit status: 0 done, 2 input or options refused, 1 anything else."""

import logging
import sys
from importlib import import_module
from typing import Annotated

import typer

from api_schemas.version import __version__
from gfmartini.errors import InputError
from service.cli.common import print_error

# Each is a module of this package, with a function named `command`. One whose flags are slow to
# build has `with_flags` too.
_COMMANDS = (
    "demo",
    "serve",
    "worker",
    "submit",
    "recon",
    "inspect",
    "simulate",
    "sequence",
    "fit",
    "calibrate",
    "stats",
)


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if not {"serve", "worker"} & set(arguments[:1]):  # those have a log
        _show_compilation()
    try:
        _application(arguments)(arguments, prog_name="gfmartini")
    except InputError as refusal:
        print_error(str(refusal))
        sys.exit(2)
    except OSError as error:
        print_error(str(error))
        sys.exit(1)


def _show_compilation() -> None:
    log = logging.getLogger("gfmartini.kernels")
    log.setLevel(logging.INFO)
    log.handlers = [logging.StreamHandler()]


def _application(arguments: list[str]) -> typer.Typer:
    application = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,  # they could show local variables, and so patient details
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    application.callback()(_overview)
    chosen = [name for name in _COMMANDS if name in arguments[:1]]
    for name in chosen or _COMMANDS:
        module = import_module(f"service.cli.{name}")
        is_built = chosen and hasattr(module, "with_flags")
        application.command(name)(module.with_flags() if is_built else module.command)
    return application


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gfmartini {__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """T2 maps from undersampled multi-echo spin-echo scans. For research use only."""


if __name__ == "__main__":
    main()
