"""The numbers of a report: which result leads, and what its rivals need."""

from collections.abc import Sequence
from dataclasses import dataclass

from sparsecmd.common.dynamics.references import Reference
from sparsecmd.common.dynamics.routes import Route
from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Progress
from sparsecmd.comparison import SWEEP, Entry, evaluate, goal_of, tolerance_of, within
from sparsecmd.results.result import Result, Summary
from sparsecmd.transmitter.design import Design

SWEEP_VALUES = 5_000  # for a longer reference, the extra encodings would make the user wait
POINT_KEYS = ("method", "goal", "met", "payload_bits", "rms_error", "max_error", "float32_bits", "cubic_bits")


@dataclass(frozen=True, eq=False)
class Findings:
    """What a page shows.

    Attributes
    ----------
    summaries : list of dict
        One for each result or entry given.
    shown : list of (Result, dict)
        The results that are drawn in full, with their summaries. The first is the answer.
    points : list of dict
        Every command on the chart of bits against error. `apart` says why one is not on its method's curve.
    """

    reference: Reference | Route
    summaries: list[Summary]
    shown: list[tuple[Result, Summary]]
    points: list[Summary]


def gather(given: Sequence[Result | Entry], progress: Progress) -> Findings:
    summaries = [one.summary() for one in given]
    results = [one.result if isinstance(one, Entry) else one for one in given]
    scored = [
        (one, summary) for one, summary in zip(results, summaries, strict=True) if one and one.reference
    ]
    if not scored:
        raise InputError("a report needs a result with a command and a reference")
    shown = _ranked(scored)
    lead, answer = shown[0]
    assert lead.reference is not None
    if isinstance(lead.reference, Route):  # its rivals are in its summary
        return Findings(lead.reference, summaries, shown, [])
    measure, tolerance = tolerance_of(lead)
    asked = lead.design or Design(lead.command.method)

    def design(method: str, factor: float) -> Design:
        return within(Design(method, u_max=asked.u_max, effort=asked.effort), measure, tolerance * factor)

    rival = next((one for one in given if isinstance(one, Entry) and one.design == design("l2", 1)), None)
    wanted = [] if rival else [design("l2", 1)]
    if isinstance(given[0], Result) and lead.reference.y.size <= SWEEP_VALUES:
        methods = dict.fromkeys([asked.method, "l2"])
        known = [design("l2", 1)] if _apart(lead) else [design(method, 1) for method in methods]
        wanted += [
            one for method in methods for factor in SWEEP if (one := design(method, factor)) not in known
        ]
    found = evaluate(lead.plant, lead.reference, wanted, progress=progress)
    rival = rival or found[0]
    l2_bits = rival.bits if rival.met else None
    tradeoff = [{key: summary[key] for key in POINT_KEYS} for summary in map(Entry.summary, found)]
    answer |= {
        "l2_bits": l2_bits,
        "saving_over_l2": l2_bits and 1 - lead.bits / l2_bits,
        "tradeoff": tradeoff,
    }
    points = [summary | {"apart": _apart(result)} for result, summary in scored]
    return Findings(lead.reference, summaries, shown, points + tradeoff)


def _apart(result: Result) -> str | None:
    if result.earlier:
        return f"as {len(result.commands)} commands"
    return "as set" if goal_of(result) is None else None


def _ranked(scored: list[tuple[Result, Summary]]) -> list[tuple[Result, Summary]]:
    """The results at one goal, best first. Of several goals it takes the middle one that any method meets."""
    met = [pair for pair in scored if pair[1].get("met", True)] or scored
    goals = list(dict.fromkeys(summary.get("goal") for _, summary in met if summary.get("goal") != "as set"))
    if len(goals) > 1:
        scored = [pair for pair in scored if pair[1].get("goal") == goals[len(goals) // 2]]

    def rank(pair: tuple[Result, Summary]) -> tuple[bool, float]:
        result, summary = pair
        budgeted = result.design is not None and result.design.bits is not None
        return not summary.get("met", True), summary["rms_error"] if budgeted else result.bits

    return sorted(scored, key=rank)
