"""`gfmartini recon`: the reconstruction with no server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli import common

if TYPE_CHECKING:
    from api_schemas.options import Options


@common.with_option_flags
@common.short_lived()
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="ISMRMRD or Siemens .dat.")],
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
    """Reconstruct a scan on this machine, with no server."""
    from gfmartini.formats.folder import check_folder
    from gfmartini.formats.options_file import read_protocols, read_with_protocols

    check_folder(output)
    stored = read_protocols(protocols)
    with common.progress_bar("Reconstructing") as on_progress:
        scan, options = read_with_protocols(file, options, stored, sequence)

        # Only now, so that a refused file does not wait for these imports.
        from gfmartini.formats.export import write_maps
        from gfmartini.recon.pipeline import reconstruct

        maps = reconstruct(
            scan, options, b1_map=b1_map, t1_map=t1_map, threads=threads, on_progress=on_progress
        )
        write_maps(maps, output)
    common.print_outcome(maps.assumptions, maps.corrections, maps.warnings, output)
