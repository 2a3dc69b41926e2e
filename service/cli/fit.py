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
    path: Annotated[Path, typer.Argument(metavar="PATH", help="DICOM folder, NIfTI, or raw data.")],
    output: common.OutputFolder,
    options: "Options",
    b1_map: common.B1Map = None,
    t1_map: common.T1Map = None,
    sequence: common.SequenceFile = None,
    protocols: common.Protocols = None,
) -> None:
    """Fit fully sampled echo images pixel by pixel."""
    from gfmartini.fitting.fit import RECON_ONLY, fit
    from gfmartini.fitting.series import read_source, refuse_options
    from gfmartini.formats.export import write_maps
    from gfmartini.formats.folder import check_folder
    from gfmartini.formats.options_file import read_protocols

    check_folder(output)
    refuse_options(options, RECON_ONLY, "a pixel-wise fit, only on `gfmartini recon`")
    with common.progress_bar("Fitting") as on_progress:
        source, options = read_source(path, options, read_protocols(protocols), sequence)
        maps = fit(source, options, b1_map=b1_map, t1_map=t1_map, on_progress=on_progress)
        write_maps(maps, output)
    common.print_outcome(maps.assumptions, maps.corrections, maps.warnings, output)
