"""Progress on standard error: bars on a terminal, and a few plain lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float], None]]:
    """A function to call with the name of a stage and the share of it that is done."""
    from rich import progress
    from rich.console import Console

    bars = progress.Progress(
        console=Console(stderr=True, soft_wrap=True),
        disable=not sys.stderr.isatty(),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    stages: dict[str, progress.TaskID] = {}

    def show(stage: str, done: float) -> None:
        if stage not in stages:
            stages[stage] = bars.add_task(stage, total=1)
        bars.update(stages[stage], completed=done)

    with bars:
        yield show


def progress_lines() -> Callable[[str, float], None]:
    """The same for a log: one line as each quarter of a stage begins."""
    shown: set[tuple[str, int]] = set()

    def show(stage: str, done: float) -> None:
        if (stage, int(4 * done)) not in shown:
            shown.add((stage, int(4 * done)))
            print(f"{stage}: {done:.0%}", file=sys.stderr, flush=True)

    return show
