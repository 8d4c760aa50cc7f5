"""Both state machines wired together in memory."""

import runpy
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsecmd.common.errors import CommandError, InputError
from sparsecmd.common.protocol.cutting import clean_bits
from sparsecmd.common.protocol.events import Event, Response
from sparsecmd.common.protocol.frames import Piece
from sparsecmd.common.protocol.message import MAX_MESSAGE_BYTES, Message
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.settings import PROFILES, LinkSettings

CAMPAIGN = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "campaign.py"))
PLANT, KEY = bytes(32), bytes(range(32))
SHORT, LONG = Random(1).randbytes(12), Random(2).randbytes(500)
LINK = LinkSettings(mtu=32)


class End:
    """A receiver that keeps what it plays. `meddle` turns each arriving frame into the ones it hears."""

    def __init__(self, plant=PLANT, meddle=lambda number, data: [data], **options):
        self.played, self.heard, self.meddle, self.plant, self.options = [], [], meddle, plant, options
        self.restart()

    def restart(self):
        self.recipient = Recipient(self.plant, self.accept, **self.options)

    def accept(self, message, digest):
        self.played.append(message.payload)
        self.kept = {"highest": message.number, "last": digest}

    def handle(self, event):
        if event.kind != "frame":
            self.start = event if event.link else self.start
            return self.recipient.handle(event)
        self.heard.append(event.data)
        response = Response()
        for data in self.meddle(len(self.heard), event.data):
            response = self.recipient.handle(replace(event, data=data))
        return response


def send(payloads, end, link=LINK, number=0, **options):
    sender = Sender(PLANT, payloads, Counter(number), **options)
    return sender, exchange(sender, end, link)


@pytest.mark.parametrize("size", [1, 12, 26])
def test_a_one_frame_command_costs_eight_bytes(size):
    _, transfer = send([LONG[:size]], End())
    assert (transfer.wire_bits, transfer.forward.frames) == (8 * (size + 8), 1)
    forward = transfer.forward
    assert (forward.payload_bits, forward.framing_bits, transfer.back.acknowledgement_bits) == (
        8 * size,
        48,
        16,
    )


@given(
    st.lists(st.binary(min_size=1, max_size=700), min_size=1, max_size=3),
    st.integers(8, 300),
    st.sampled_from([None, KEY]),
    st.sampled_from(list(PROFILES)),
)
def test_a_clean_link_needs_no_repeat_or_poll(payloads, mtu, key, profile):
    end, link = End(key=key), LinkSettings.from_profile(profile, mtu=mtu)
    sender, transfer = send(payloads, end, link, key=key)
    assert end.played == payloads and sender.failure is None
    assert transfer.forward.payload_bits == 8 * sum(map(len, payloads))
    assert transfer.wire_bits == sum(clean_bits(Message(1, False, one), key, link.spec) for one in payloads)


@pytest.mark.parametrize("payload", [SHORT, LONG])
def test_retries_do_not_flood_a_slow_link(payload):
    link = LinkSettings.from_profile("whoi", loss=1)
    sender, transfer = send([payload], End(), link)
    assert "no answer from the receiver" in sender.failure
    retries = [frame for frame in transfer.frames if frame.purpose != "data"]
    gaps = [later.start - earlier.end for earlier, later in zip(retries, retries[1:], strict=False)]
    assert len(retries) == 40 and min(gaps) > 2 * link.latency
    assert sum(frame.bits for frame in retries) < 0.15 * 80 * transfer.transfer_seconds


def test_a_duplicate_does_not_stand_in_for_a_lost_piece():
    end = End(meddle=lambda number, data: {3: [data, data], 5: []}.get(number, [data]))
    _, transfer = send([LONG], end)
    assert end.played == [LONG] and transfer.retransmissions == 1


def test_without_a_way_back_that_same_fault_plays_nothing():
    end = End(meddle=lambda number, data: {3: [data, data], 5: []}.get(number, [data]))
    send([LONG], end, replace(LINK, one_way=True))
    assert end.played == []


@pytest.mark.parametrize("key", [None, KEY])
@pytest.mark.parametrize("payload", [SHORT, LONG])
def test_only_the_last_acknowledgement_is_lost(payload, key):
    ack = send([payload], End(key=key), key=key)[1].frames[-1]
    end = End(key=key)
    sender, transfer = send([payload], end, replace(LINK, outages=[(ack.start + 1e-6, ack.end)]), key=key)
    assert [frame.purpose for frame in transfer.frames if frame.fate == "outage"] == ["ack"]
    assert end.played == [payload] and (sender.sent, sender.failure) == (1, None)


@pytest.mark.parametrize("loss", [0, 0.4])
@pytest.mark.parametrize("payload", [SHORT[:4], SHORT, LONG])
def test_different_plants_are_named_at_both_ends(payload, loss):
    end = End(plant=b"another")
    sender, _ = send([payload], end, replace(LINK, loss=loss))
    assert end.played == []
    assert "different plant files" in sender.failure and "different plant files" in end.recipient.refusals[0]


def test_noise_is_not_blamed_on_the_plant():
    sender, _ = send([SHORT], End(), replace(LINK, bit_errors=0.2))
    assert "no answer" in sender.failure


@pytest.mark.parametrize("number", [0, 16, 900])
@pytest.mark.parametrize("payload", [SHORT, LONG])
def test_a_restarted_transmitter_is_not_taken_for_a_repeat(payload, number):
    """Even when it draws the same number, or the same tag, as before."""
    end, changed = End(), payload[:-1] + b"!"
    send([payload], end)
    assert send([changed], end, number=number)[0].failure is None
    assert send([changed], end, number=number + 32)[0].failure is None
    assert end.played == [payload, changed, changed]


def test_pieces_left_by_a_dead_transmitter_do_not_get_into_the_next_command():
    end, other = End(), Random(3).randbytes(500)
    send([LONG], end, replace(LINK, outages=[(0.2, 1e3)]), retries=0)
    sender, _ = send([other], end, replace(LINK, outages=[(0, 0.2)]))
    assert end.played == [other] and sender.failure is None


def restarting(at):
    def meddle(number, data):
        if number == at:
            end.restart()
            end.recipient.handle(end.start)
        return [data]

    end = End(meddle=meddle)
    return end


def test_a_restarted_receiver_is_sent_what_it_lost():
    end = restarting(at=10)
    sender, transfer = send([LONG], end)
    assert end.played == [LONG] and sender.failure is None and transfer.retransmissions == 9


def test_a_restarted_receiver_refuses_the_rest_of_a_stream():
    end = restarting(at=2)
    sender, _ = send([SHORT, SHORT[1:], SHORT[2:]], end)
    assert end.played == [SHORT] and "command 2 of 3" in sender.failure and "restarted" in sender.failure


def test_a_replacement_plays_only_on_the_plan_it_was_made_for():
    end = End()
    send([SHORT], end)
    assert "does not hold the plan" in send([b"new"], end, number=99, after=[LONG])[0].failure
    assert send([b"new"], end, number=200, after=[SHORT])[0].failure is None
    assert end.played == [SHORT, b"new"]


def test_a_command_that_cannot_be_played_is_not_acknowledged():
    def refuse(message, digest):
        raise CommandError("unknown version")

    recipient = Recipient(PLANT, refuse)
    assert "cannot play it" in send([SHORT], recipient)[0].failure
    assert recipient.refusals == ["refused a command: unknown version"]


def test_an_hour_long_outage_is_waited_out():
    end = End()
    sender, transfer = send([LONG], end, replace(LINK, outages=[(0.1, 3600)]))
    assert end.played == [LONG] and 3600 < transfer.transfer_seconds < 4100


@pytest.mark.parametrize("seed", range(5))
def test_bit_errors_that_no_full_frame_survives_get_smaller_frames(seed):
    end = End()
    send([LONG], end, LinkSettings(bit_errors=0.01, seed=seed))
    assert end.played == [LONG]


def test_reordering_alone_causes_no_repeats():
    assert send([LONG], End(), replace(LINK, reorder=0.5))[1].retransmissions == 0


@pytest.mark.parametrize(("lost", "arrives"), [(10, True), (11, False)])
def test_erasure_coding_survives_as_many_losses_as_it_has_spares(lost, arrives):
    for seed in range(10):
        gone = Random(seed).sample(range(1, 31), lost)
        end = End(meddle=lambda number, data, gone=gone: [] if number in gone else [data])
        _, transfer = send([LONG[:490]], end, replace(LINK, one_way=True), repair=0.5)
        assert (transfer.forward.frames, transfer.back.frames) == (30, 0)
        assert end.played == [LONG[:490]] * arrives


def test_a_one_way_stream_plays_in_order_and_once():
    payloads = [SHORT, Random(4).randbytes(4000), *(bytes([n]) * 9 for n in range(20))]
    end = End()
    send(payloads, end, replace(LINK, one_way=True, reorder=0.5, duplicate=0.3, loss=0.05), repair=2)
    assert end.played == payloads


def test_a_one_way_command_that_overtakes_another_waits_for_it():
    end = End(meddle=lambda number, data: [] if number < 3 else end.heard[::-1])
    send([b"a", b"b", b"c"], end, replace(LINK, one_way=True))
    assert end.played == [b"a", b"b", b"c"]


def test_the_key_costs_eight_more_bytes():
    assert send([SHORT], End(key=KEY), key=KEY)[1].wire_bits == 8 * (len(SHORT) + 16)


@pytest.mark.parametrize("key", [None, bytes(32)])
def test_without_the_key_nothing_plays(key):
    end = End(key=KEY)
    assert send([SHORT], end, key=key)[0].failure and end.played == []


def test_a_replay_is_refused_after_a_restart():
    before = End(key=KEY)
    send([SHORT], before, key=KEY)
    send([LONG], before, number=1, key=KEY)
    after = End(key=KEY, **before.kept)
    after.handle(before.start)
    for data in before.heard:
        after.handle(Event("frame", data=data))
    assert after.played == [] and "replay" in after.recipient.refusals[0]


def test_a_transmitter_that_lost_its_numbers_catches_up():
    end = End(key=KEY, highest=100_000)
    assert send([SHORT], end, key=KEY)[0].failure is None
    assert end.played == [SHORT] and end.kept["highest"] == 100_001


def test_an_acknowledgement_needs_the_key_too():
    plain = End()
    plain.handle(Event("start", link=LINK.spec))
    receipt = plain.handle(Event("frame", data=send_first(None))).frames[0].data
    sender = Sender(PLANT, [SHORT], Counter(), key=KEY)
    sender.handle(Event("start", link=LINK.spec))
    assert not sender.handle(Event("frame", data=receipt)).finished


def send_first(key):
    return Sender(PLANT, [SHORT], Counter(), key=key).handle(Event("start", link=LINK.spec)).frames[0].data


def test_sizes_are_capped_at_both_ends():
    with pytest.raises(InputError, match="in segments"):
        send([bytes(MAX_MESSAGE_BYTES)], End())
    end, count = End(), MAX_MESSAGE_BYTES // 60_000 + 2
    end.handle(Event("start", link=LINK.spec))
    for index in range(count):
        last = index == count - 1
        response = end.handle(Event("frame", data=Piece(0, index, bytes(60_000), last).pack()))
    assert response == Response() and not end.recipient.refusals  # it was never put together


def test_the_campaign_in_short():
    endings = CAMPAIGN["mixed_faults"](250)
    assert not [name for name in endings if name.isupper()]
    assert endings["delivered"] > 175 and endings["failed, and said so"] > 0
    assert CAMPAIGN["loss_alone"](250) == {"delivered": 250}


@pytest.mark.parametrize("profile", PROFILES)
def test_thirty_percent_loss_costs_little_over_the_ideal(profile):
    assert 0.95 < CAMPAIGN["over_ideal"](profile, 60) <= 1.3
