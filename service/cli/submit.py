"""`gfmartini submit`: the scanner gateway."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gfmartini.errors import InputError
from service.cli import common

if TYPE_CHECKING:
    from api_schemas.options import Options


@common.with_option_flags
def command(
    output: common.OutputFolder,
    options: "Options",
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="FILE", help="Raw data, or a folder of images. Several get a subfolder each."
        ),
    ] = None,
    url: Annotated[
        str, typer.Option("--url", metavar="URL", envvar="GFMARTINI_URL", help="The service.")
    ] = "http://127.0.0.1:8000",
    token: Annotated[
        str | None,
        typer.Option(envvar="GFMARTINI_TOKEN", help="Bearer token. Safer in GFMARTINI_TOKEN."),
    ] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="GFMARTINI_CA_FILE", help="PEM certificates to trust."),
    ] = None,
    watch: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Submit each file that is or appears in DIR, once."),
    ] = None,
    settle_s: Annotated[
        float, typer.Option(min=0, help="How long a watched file must stay unchanged.")
    ] = 3,
    retry_for_s: Annotated[
        float, typer.Option(min=0, help="How long to retry while the service is down or busy.")
    ] = 60,
    priority: Annotated[int | None, typer.Option(help="Higher runs first. Default: 0.")] = None,
    pacs: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Have the maps pushed to this archive. Repeatable."),
    ] = None,
    label: Annotated[str, typer.Option(help="Words to tell the job by in the queue.")] = "",
    b1_map: common.B1Map = None,
    t1_map: common.T1Map = None,
    sequence: common.SequenceFile = None,
) -> None:
    """Upload scans to a service, follow their jobs and save the maps."""
    from service.cli.gateway import Notices, TerminalGateway
    from service.client import Client, ServiceError

    _check_paths(files, watch, [b1_map, t1_map, sequence])
    notices = Notices()
    with Client(
        url, token=token, ca_file=ca_file, retry_for_s=retry_for_s, on_retry=notices.retrying
    ) as client:
        gateway = TerminalGateway(
            client, notices, options, b1_map, t1_map, priority, pacs or (), sequence, label
        )
        try:
            if watch:
                gateway.watch(watch, output, settle_s)
            gateway.send_all(files or [], output)
        except ServiceError as error:
            common.print_error(str(error))
            raise typer.Exit(1) from None
    raise typer.Exit(gateway.exit_status)


def _check_paths(files: list[Path] | None, watch: Path | None, extras: list[Path | None]) -> None:
    if bool(files) == bool(watch):
        raise InputError("Give either files to submit or --watch DIR.")
    if watch and not watch.is_dir():
        raise InputError(f"{watch} is not a folder, so it cannot be watched.")
    for path in extras:
        if path and not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
