"""`opmd report`: a journal as one HTML page."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from opmd.cli.errors import clear_errors, fail, warn
from opmd.printing import printable


def report(
    journal: Annotated[
        Path,
        typer.Argument(help="One night's .jsonl file, or a folder of them.", metavar="JOURNAL"),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The page to write.")] = Path(
        "opmd-report.html"
    ),
) -> None:
    """Make a night's report: offsets, convergence, focal length, latency and failures."""
    if find_spec("matplotlib") is None:
        fail('the report needs matplotlib: in opmd\'s source folder, run pip install ".[plot]"')
    from opmd.atomic import replacing
    from opmd.journal import SUFFIX, read_journal
    from opmd.report.page import render_page

    with clear_errors():
        if output.is_dir() or not output.parent.is_dir():
            raise ValueError(f"cannot write {output}: give --output a file in a folder that exists")
        if output.suffix == SUFFIX or (output.exists() and output.samefile(journal)):
            raise ValueError(f"{output} is a journal's name: give --output an .html file")
        night = read_journal(journal)
        page = render_page(night)
        with replacing(output) as file:
            file.write(page.encode())
    if night.damaged_lines:
        warn(f"damaged lines passed over: {night.damaged_lines:,}")
    print(f"wrote {printable(str(output))} from {len(night.records):,} results")
