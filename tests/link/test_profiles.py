"""The profiles against published airtimes, and what each kind of link does to a transfer."""

from dataclasses import replace

import msgpack
import pytest

from sparsecmd.common.protocol.airtime import lora_airtime
from sparsecmd.common.protocol.events import Event
from sparsecmd.common.protocol.numbering import Counter
from sparsecmd.common.protocol.recipient import Recipient
from sparsecmd.common.protocol.sender import Sender
from sparsecmd.link.emulator.channel import exchange
from sparsecmd.link.emulator.envelope import Notice, parse_notice
from sparsecmd.link.settings import PROFILES, LinkSettings
from sparsecmd.link.transfer import Transfer


def deliver(profile, *sizes, key=None, **settings):
    played = []
    sender = Sender(b"", [bytes(size) for size in sizes], Counter(), key=key)
    recipient = Recipient(b"", lambda message, _: played.append(message), key=key)
    return sender, played, exchange(sender, recipient, LinkSettings.from_profile(profile, **settings))


@pytest.mark.parametrize(
    ("size", "spreading_factor", "microseconds"),
    [  # the figures that The Things Stack tests its own calculator against
        (10, 7, 41_216),
        (10, 8, 72_192),
        (10, 9, 144_384),
        (10, 10, 288_768),
        (10, 11, 577_536),
        (10, 12, 991_232),
        (15, 7, 46_336),
        (16, 7, 51_456),
    ],
)
def test_lora_airtime_is_as_published(size, spreading_factor, microseconds):
    assert 1e6 * lora_airtime(size, spreading_factor, crc=True) == pytest.approx(microseconds)


@pytest.mark.parametrize(("profile", "milliseconds"), [("lora-sf7", 118.0), ("lora-sf12", 2793.5)])
def test_a_lorawan_uplink_of_51_bytes(profile, milliseconds):
    path = LinkSettings.from_profile(profile).spec
    assert 1e3 * path.airtime(51, back=True) == pytest.approx(milliseconds, abs=0.05)


@pytest.mark.parametrize(("size", "seconds"), [(2, 0.55), (22, 0.68), (136, 1.45)])
def test_kiss_takes_as_long_as_dire_wolfs_audio(size, seconds):
    assert LinkSettings.from_profile("kiss").spec.airtime(size) == pytest.approx(seconds, abs=0.011)


@pytest.mark.parametrize(
    ("profile", "short", "long"), [("lora-sf12", 2.97, 563), ("lora-sf7", 0.118, 0.287), ("whoi", 8.4, 21.2)]
)
def test_seconds_for_a_command_with_its_receipt(profile, short, long):
    seconds = [deliver(profile, size)[2].transfer_seconds for size in (16, 130)]
    assert seconds == pytest.approx([short, long], rel=4e-3)


def test_the_duty_cycle_is_kept_on_the_true_airtime():
    first, second, *_ = deliver("lora-sf12", 130)[2].frames
    assert (first.end - first.start) / (second.start - first.start) == pytest.approx(0.01)
    assert first.end - first.start == pytest.approx(2.79, abs=0.005)


def test_sik_takes_turns():
    assert [deliver("sik", size)[2].air_seconds for size in (16, 130)] == pytest.approx(
        [9e-3, 25e-3], abs=6e-4
    )
    frames = deliver("sik", 3000, 20)[2].frames
    assert all((frame.start + 1e-9) // 0.114 % 2 == (frame.direction == "back") for frame in frames)


def test_iridium_is_billed_by_the_50_bytes_begun():
    assert [deliver("iridium", size)[2].credits for size in (16, 44, 45, 130)] == [2, 2, 3, 4]


def test_a_rate_given_by_hand_replaces_loras_formula():
    assert LinkSettings.from_profile("lora-sf12", bandwidth=1000).spec.airtime(12) == 0.2


@pytest.mark.parametrize("key", [None, bytes(32)])
@pytest.mark.parametrize("modem", [{}, {"decoding": 2.0, "min_frame": 15}])
@pytest.mark.parametrize("profile", PROFILES)
def test_nothing_is_sent_twice_on_a_clean_link(profile, modem, key):
    for seed in range(10):
        sender, played, transfer = deliver(profile, 1, 16, 130, 16, 2000, key=key, seed=seed, **modem)
        purposes = [frame.purpose for frame in transfer.frames]
        assert sender.sent == len(played) == purposes.count("ack") == 5 and set(purposes) == {"data", "ack"}


@pytest.mark.parametrize("profile", ["iridium", "lorawan-a"])
@pytest.mark.parametrize("size", [16, 600])
def test_a_silent_device_is_sent_a_command_once(profile, size):
    sender, played, transfer = deliver(profile, size, loss=1)
    assert (sender.unconfirmed, sender.failure, played) == (True, None, [])
    assert {(frame.purpose, frame.fate) for frame in transfer.frames} == {("data", "queued")}


def test_a_device_hears_nothing_until_it_checks_in():
    starts = [deliver("lorawan-a", 16, seed=seed)[2].frames[0].start for seed in range(40)]
    assert 0 <= min(starts) < 100 and 500 < max(starts) < 600


def test_a_device_that_wakes_after_the_sender_has_left_still_plays():
    played, link = [], LinkSettings.from_profile("iridium", outages=[(0, 86_400)])
    sender = Sender(b"", [b"wake up"], Counter())

    class Unwarned:  # as over a real modem, whose description knows of no outage
        def handle(self, event):
            return sender.handle(replace(event, link=event.link and replace(event.link, outage=0.0)))

    transfer = exchange(Unwarned(), Recipient(b"", lambda message, _: played.append(message.payload)), link)
    assert (sender.unconfirmed, sender.failure, played) == (True, None, [b"wake up"])
    assert transfer.forward.frames == 1


def test_the_rest_of_a_stream_is_not_said_to_be_queued():
    assert "the 2 after it did not go" in deliver("iridium", 5, 5, 5, loss=1)[0].failure


@pytest.mark.parametrize("profile", PROFILES)
def test_each_release_is_sent_the_sheet_and_the_account_that_it_reads(profile):
    link = LinkSettings.from_profile(profile)
    notice = Notice(b"link", "event", 0.0, 1, Event("start", link=link.spec))
    assert parse_notice(notice.pack()) == notice
    old = msgpack.unpackb(replace(notice, version=1).pack())
    assert (old[0], len(old), len(old[5][3])) == (1, 7, 9)

    transfer = deliver(profile, 16)[2]
    account = parse_notice(
        Notice(b"link", "finished", statistics=transfer.to_dict(), version=1).pack()
    ).statistics
    assert list(account["link"])[-1] == "virtual_clock" and list(account)[-1] == "frames"
    assert Transfer.from_dict(account).packets == transfer.packets == 2
