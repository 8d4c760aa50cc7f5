"""Results on standard output, as a table or JSON, and with `--out` in a report."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from sparsecmd.cli.output.terminal import note, printable, progress
from sparsecmd.results.figures import COLUMNS, all_notes, figure, further_figures, known_columns

if TYPE_CHECKING:
    from sparsecmd.comparison import Entry
    from sparsecmd.results.missions import MissionResult
    from sparsecmd.results.result import Result, Summary


def summary_table(summaries: Sequence[Summary]) -> str:
    """The main figures, leaving out columns that no row has. A lone result lists its other figures too."""
    keys = known_columns(summaries, COLUMNS)
    text = table(
        [COLUMNS[key] for key in keys], [[summary.get(key) for key in keys] for summary in summaries]
    )
    if len(summaries) == 1:
        for title, rows in further_figures(summaries[0]).items():
            text += "\n\n" + table([title, ""], rows)
    return text


def show(
    results: Result | MissionResult | Sequence[Result] | Sequence[MissionResult] | Sequence[Entry],
    args: Namespace,
    paper: bool = False,
    tabulate: Callable[[Sequence[Summary]], str] = summary_table,
) -> None:
    """One result prints as one JSON object, a sequence as a list. `paper` marks the demo's results."""
    from sparsecmd.results.result import to_json

    folder = getattr(args, "out", None)
    if folder:
        with progress() as update:
            from sparsecmd.report import PAGE, write_report

            summaries = write_report(folder, results, paper=paper, progress=update)
    else:
        summaries = [one.summary() for one in (results if isinstance(results, Sequence) else [results])]
    for text in all_notes(summaries):
        note(text)
    if args.json:
        print(to_json(summaries if isinstance(results, Sequence) else summaries[0]), flush=True)
    else:
        print(tabulate(summaries), flush=True)
    if folder:
        note(f"the report is in {folder.absolute() / PAGE}")


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns: text to the left, and to the right any column that holds a number."""
    cells = [list(header)] + [[printable(figure(value)) for value in row] for row in rows]
    for column in range(len(header)):
        width = max(len(line[column]) for line in cells)
        numeric = any(isinstance(row[column], int | float) for row in rows)
        for line in cells:
            line[column] = line[column].rjust(width) if numeric else line[column].ljust(width)
    return "\n".join("  ".join(line).rstrip() for line in cells)
