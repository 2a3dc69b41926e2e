"""`gfmartini recon`: the reconstruction with no server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gfmartini.errors import InputError
from service.cli import common

if TYPE_CHECKING:
    from api_schemas.options import Options


@common.with_option_flags
@common.short_lived()
def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="ISMRMRD, Siemens .dat or BART .cfl; - is stdin. Several get a subfolder each.",
        ),
    ],
    output: common.OutputFolder,
    options: "Options",
    b1_map: common.B1Map = None,
    t1_map: common.T1Map = None,
    sequence: common.SequenceFile = None,
    protocols: common.Protocols = None,
    threads: Annotated[
        int | None, typer.Option(min=1, help="Threads to solve with. Default: one per core.")
    ] = None,
) -> None:
    """Reconstruct scans on this machine, with no server."""
    from gfmartini.formats.folder import check_folder
    from gfmartini.formats.options_file import read_protocols, read_with_protocols
    from gfmartini.formats.spool import as_plain_file

    def run(file: Path, folder: Path) -> None:
        check_folder(folder)
        with as_plain_file(file) as plain, common.progress_bar("Reconstructing") as on_progress:
            scan, merged = read_with_protocols(plain, options, stored, sequence)

            # Only now, so that a refused file does not wait for these imports.
            from gfmartini.formats.export import write_maps
            from gfmartini.recon.pipeline import reconstruct

            maps = reconstruct(
                scan, merged, b1_map=b1_map, t1_map=t1_map, threads=threads, on_progress=on_progress
            )
            write_maps(maps, folder)
        warnings = (f"{file}: " * (len(files) > 1) + warning for warning in maps.warnings)
        common.print_outcome(maps.assumptions, maps.corrections, warnings, folder)

    check_folder(output)
    stored, refused = read_protocols(protocols), 0
    for file, folder in common.result_folders(files, output).items():
        try:
            run(file, folder)
        except InputError as refusal:  # the other scans still get their maps
            common.print_error(
                str(refusal) if repr(str(file)) in str(refusal) else f"{file}: {refusal}"
            )
            refused += 1
    raise typer.Exit(2 if refused else 0)
