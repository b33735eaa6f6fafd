"""`opmd run`: the daemon."""

from pathlib import Path
from typing import Annotated

import typer

from opmd.cli.errors import clear_errors
from opmd.printing import printable


def run(
    config: Annotated[
        Path, typer.Option("--config", "-c", envvar="OPMD_CONFIG", help="The settings file (YAML).")
    ],
    check: Annotated[
        bool, typer.Option("--check", help="Only check the settings and the files they name.")
    ] = False,
) -> None:
    """Run the daemon: frames in, offsets out. SIGHUP reloads the settings; SIGTERM stops it."""
    from opmd.service import start

    with clear_errors():
        if check:
            start.check(config)
            print(printable(f"{config} is valid"))
        else:
            start.serve(config)
