"""How long the sender waits, from the link's data sheet."""

from sparsecmd.common.protocol.events import LinkSpec
from sparsecmd.common.renamed import formerly

MARGIN = 0.05  # seconds that the far end may take to answer, beyond the sheet's `decoding`
DECODED_BYTES = 1000  # each further so many bytes of a command are allowed `decoding` seconds again
BACKOFF, MAX_BACKOFF = 1.1, 4.0  # loss here is noise, not congestion, so the wait grows slowly
MAX_SILENCES = 40  # the wait has stopped growing long before
SETTLING_SECONDS, SETTLING_SHARE = 10.0, 0.25  # a machine comes to rest some time after its plan has ended


@formerly(link="path")
def round_trip(link: LinkSpec, message: int, frame: int, answer: int) -> float:
    """The longest from the end of a frame to the end of its answer. The arguments are sizes in bytes."""
    flights = 2 * (link.latency + link.lateness(frame)) + link.lateness(answer) + MARGIN
    answering = link.airtime(answer, back=True) / link.duty_cycle  # it may be resting from its last answer
    decoding = link.decoding * (1 + message / DECODED_BYTES)
    collecting = link.airtime(frame) if link.mailbox else 0.0  # a check-in is heard before the frame leaves
    return flights + answering + decoding + collecting + 2 * link.turn


@formerly(link="path")
def backed_off(link: LinkSpec, trip: float, silences: int, waited: float) -> float:
    """The round trip, stretched by the silences so far, and further on a link with outages."""
    stretch = min(BACKOFF ** min(silences, MAX_SILENCES), MAX_BACKOFF)
    return max(trip * stretch, min(waited / 2, link.outage / 8))


@formerly(link="path")
def collection_time(link: LinkSpec, retries: int) -> float:
    """How long a frame is given to leave the mailbox: a check-in for each try, after the link's rest."""
    return (retries + 1) * link.mailbox + link.outage + link.airtime(link.mtu) / link.duty_cycle


def settled(duration: float) -> float:
    """By when a plan of this duration should have been played, and the machine be at rest."""
    return duration + max(SETTLING_SECONDS, SETTLING_SHARE * duration)
