"""`--out DIR`: one self-contained page, with its numbers as JSON and CSV."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Progress, silent
from sparsecmd.comparison import Entry
from sparsecmd.files import write_atomic, write_csv
from sparsecmd.files.disk import FilePath
from sparsecmd.report.findings import gather
from sparsecmd.report.missions import render_missions
from sparsecmd.report.page import render
from sparsecmd.results.missions import MissionResult
from sparsecmd.results.result import Result, Summary, to_json

PAGE = "report.html"


def write_report(
    folder: FilePath,
    results: Result | MissionResult | Sequence[Result] | Sequence[MissionResult] | Sequence[Entry],
    *,
    paper: bool = False,
    progress: Progress = silent,
) -> list[Summary]:
    """Writes report.html, results.json and results.csv.

    The page states the saving over ℓ², so this encodes the reference with `l2` if no result has.

    Parameters
    ----------
    folder : path
        It is made if it is missing.
    results : what `run` or `compare` returned, or a list of results for one plant and reference
    paper : bool
        The results are the demo's: add the paper's tables and figures.
    progress : callable, optional
        Called with a stage's name and the fraction finished.

    Returns
    -------
    list of dict
        The summaries as saved. That of the leading result has `l2_bits` and `saving_over_l2` too.
    """
    given = results if isinstance(results, Sequence) else [results]
    carried = [one for one in given if isinstance(one, MissionResult)]
    flown = [one for one in given if isinstance(one, Result | Entry)]
    if not isinstance(folder, str | PathLike) or len(given) not in (len(carried), len(flown)):
        raise InputError("write_report takes a folder, and then what `run` or `compare` returned")
    if carried:
        summaries = [one.summary() for one in carried]
        page = render_missions(carried, summaries)
    else:
        findings = gather(flown, progress)
        progress("drawing the report", 1.0)
        page = render(findings, paper)
        summaries = findings.summaries
    folder = Path(folder)
    rows = [_flat(summary) for summary in summaries]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    write_page(folder, page, summaries if isinstance(results, Sequence) else summaries[0])
    write_csv(folder / "results.csv", keys, [[row.get(key) for key in keys] for row in rows])
    return summaries


def write_page(folder: Path, page: str, figures: Summary | list[Summary]) -> None:
    """The page and results.json, in a folder that is made if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    write_atomic(folder / PAGE, page)
    write_atomic(folder / "results.json", to_json(figures) + "\n")


def _flat(summary: Summary, prefix: str = "") -> Summary:
    """Every single value, with a nested one named like `settings.step`. Lists stay in the JSON."""
    flat: Summary = {}
    for key, value in summary.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat
