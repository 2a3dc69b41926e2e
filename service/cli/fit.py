"""`gfmartini fit`: the pixel-wise fit of fully sampled echo images."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli import common

if TYPE_CHECKING:
    from api_schemas.options import Options


@common.with_option_flags_hiding("method", "prior_weight", "estimate_b1")
@common.short_lived()
def command(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="DICOM, NIfTI, a zip, or raw data.")],
    output: common.OutputFolder,
    options: "Options",
    b1_map: common.B1Map = None,
    t1_map: common.T1Map = None,
    sequence: common.SequenceFile = None,
    protocols: common.Protocols = None,
) -> None:
    """Fit fully sampled echo images pixel by pixel."""
    from gfmartini.fitting.fit import plan_fit, refuse_recon_options
    from gfmartini.fitting.series import read_source
    from gfmartini.formats.export import write_maps
    from gfmartini.formats.folder import check_folder
    from gfmartini.formats.options_file import read_protocols
    from gfmartini.formats.spool import as_plain_file

    check_folder(output)
    refuse_recon_options(options)
    with as_plain_file(path) as plain, common.progress_bar("Fitting") as on_progress:
        source, options = read_source(plain, options, read_protocols(protocols), sequence)
        maps = plan_fit(source, options, b1_map, t1_map).run(on_progress)
        write_maps(maps, output)
    common.print_outcome(maps.assumptions, maps.corrections, maps.warnings, output)
