"""The command that exports the ATS model."""

from pathlib import Path
from typing import Annotated

import typer


def nodeset(out: Annotated[Path, typer.Option(metavar="FILE", help="The XML file to write.")]) -> None:
    """Write the OPC UA model of the ATS as a NodeSet2 file."""
    from metropace.adapters.opcua.ats_nodeset import nodeset_xml
    from metropace.config.files.writing import replace_file

    replace_file(out, nodeset_xml().encode(), make_folder=False)
    print(f"Wrote {out}")
