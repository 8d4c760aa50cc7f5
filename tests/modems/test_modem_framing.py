"""Each driver's bytes, against published examples and other people's code, and its URL."""

import math
import sys
from itertools import product

import modem_fuzz
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymavlink.dialects.v20 import ardupilotmega

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Wording
from sparsecmd.link.modems import iridium, kiss, mavlink, micromodem, modem_settings, serial
from sparsecmd.link.modems.url import DRIVERS, FIGURES
from sparsecmd.link.settings import LinkSettings


@given(st.binary(min_size=1, max_size=serial.LONGEST) | st.just(b"\xff" * serial.LONGEST))
def test_a_serial_frame_costs_five_bytes_and_only_its_addressee_takes_it(frame):
    packed = serial.pack(frame, 3, "transmitter")
    assert len(packed) == len(frame) + 5 and packed.count(0) == 2
    assert serial.unpack(packed[1:-1], 3, "transmitter") == frame
    assert serial.unpack(packed[1:-1], 4, "transmitter") is None
    assert serial.unpack(packed[1:-1], 3, "receiver") is None


def test_the_serial_format_is_pinned():
    assert serial.pack(b"\x11\x22\x00\x33", 0, "transmitter").hex(" ") == "00 03 11 22 04 33 c1 62 00"


def test_a_serial_frame_with_any_bit_flipped_is_dropped():
    stuffed = serial.pack(bytes(range(20)), 0, "receiver")[1:-1]
    for bit in range(8 * len(stuffed)):
        flipped = (int.from_bytes(stuffed) ^ 1 << bit).to_bytes(len(stuffed))
        assert serial.unpack(flipped, 0, "receiver") is None


def test_kiss_has_the_addresses_of_the_ax25_example_and_escapes_its_delimiter():
    source, destination = kiss.address("WB4JFI"), kiss.address("k8mmo")
    packed = kiss.pack(b"\xc0\xdb\xdc", source, destination, 0)
    assert packed == bytes.fromhex("c0 00 96709a9a9e40e0 ae8468948c9261 03f0 dbdc dbdd dc c0")
    assert kiss.unpack(packed[1:-1], source, destination, 0) == b"\xc0\xdb\xdc"
    assert kiss.unpack(packed[1:-1], destination, source, 0) is None
    assert kiss.unpack(packed[1:-1], source, destination, 1) is None


def test_kiss_takes_a_frame_that_a_digipeater_has_repeated():
    repeated = bytes.fromhex("00 96709a9a9e40e0 ae8468948c9260 ae8468948c92e3 03f0 0102")
    assert kiss.unpack(repeated, kiss.address("WB4JFI"), kiss.address("K8MMO"), 0) == b"\x01\x02"


def test_a_tunnel_message_adds_17_bytes_and_keeps_zeros_at_the_end():
    ground, vehicle = mavlink.Tunnel(250, 1, 25), mavlink.Tunnel(1, 250, 25)
    packed = ground.pack(b"abc")
    (message,) = ardupilotmega.MAVLink(None).parse_buffer(packed)
    assert (len(packed), message.target_system, bytes(message.payload[:3])) == (20, 1, b"abc")
    stream = b"\xfd\xff" + ground.pack(b"a\0\0") + mavlink.Tunnel(250, 2, 25).pack(b"for another")
    assert [frame for byte in stream for frame in vehicle.feed(bytes([byte]))] == [b"a\0\0"]


def test_a_tunnel_message_that_a_router_has_signed_is_taken():
    router = ardupilotmega.MAVLink(None, 250, 25)
    router.signing.secret_key, router.signing.sign_outgoing, router.signing.link_id = bytes(32), True, 0
    message = router.tunnel_encode(1, 25, mavlink.PAYLOAD_TYPE, 2, b"hi".ljust(128, b"\0"))
    assert mavlink.Tunnel(1, 250, 25).feed(message.pack(router)) == [b"hi"]


def test_micromodem_sentences_agree_with_whoi():
    assert micromodem.pack("CCCFQ", "SRC") == b"$CCCFQ,SRC*3A\r\n"
    assert micromodem.unpack(b"\xff$CA$CCCFQ,SRC*3A\r") == ["CCCFQ", "SRC"]
    assert micromodem.unpack(b"$CCCFQ,SRD*3A\r") is None


def test_an_iridium_message_is_read_by_count_and_checked():
    assert iridium.checksum(b"hello") == b"\x02\x14"  # the AT reference's examples
    assert iridium.message_in(bytes.fromhex("0005 68656c6c6f 0214")) == b"hello"
    message = b"\r\nOK\r\n" * 45
    reply = b"\r\nSBDRING\r\n\x01\x0e" + message + iridium.checksum(message)
    assert iridium.message_in(reply) == iridium.message_in(reply + b"\r\nOK\r\n") == message
    assert [end for end in range(len(reply)) if iridium.message_in(reply[:end]) is not None] == []
    assert iridium.message_in(reply.replace(b"OK", b"OL", 1)) is None


WORDS = (
    b"| || OK\r\n READY\r\n 0\r\n +SBDIX: 0, 1, SBDRING CARXD, CAMUA, CACFG,SRC, CADRQ CATXD CATXF :// x ?"
)
WORDS += b" & = mtu baud peer 1e999 -1 +tcp [ : %00"


@pytest.mark.parametrize("target", [modem_fuzz.framing, modem_fuzz.dialogue, modem_fuzz.url])
@given(parts=st.lists(st.binary(max_size=30) | st.sampled_from(WORDS.split(b" ")), max_size=30))
def test_no_bytes_crash_a_parser(target, parts):
    target(b"".join(parts))


@pytest.mark.parametrize("scheme", DRIVERS)
def test_any_value_of_any_figure_gives_a_usable_link_or_is_refused_by_name(scheme):
    """Random bytes are hardly ever a URL, so they leave the parameters untried."""
    taken = set()
    for name, value in product(FIGURES, ("0", "1", "0.5", "12", "-1", "1e999", "nan", "x")):
        try:
            path = modem_settings(f"{scheme}://place?{name}={value}").spec
        except InputError as error:
            assert name in str(error).rpartition("': ")[2]
        else:
            assert 0 < path.airtime(1) < math.inf and 0 <= path.latency < math.inf
            taken.add(name)
    assert taken == set(FIGURES)


def test_a_url_takes_its_profile_adds_the_framing_and_has_the_last_word():
    lora = LinkSettings.from_profile("lora-sf12")
    link = modem_settings("serial:///dev/ttyUSB0?profile=lora-sf12&duty-cycle=0.1&one_way&baud=9600")
    assert (link.mtu, link.overhead) == (lora.mtu - 5, lora.overhead + 5)
    assert (link.duty_cycle, link.one_way) == (0.1, True)
    assert link.latency == pytest.approx(lora.latency + 2 * lora.mtu * 10 / 9600)
    assert modem_settings("mavlink+udp://[::1]:14550").mtu == 128
    assert modem_settings("micromodem://COM3?rate=1&mtu=64").mtu == 64


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("/dev/ttyUSB0", "must start with one of serial://, kiss://"),
        ("serial://", "names no device"),
        ("serial://x?bud=9600", "no parameter 'bud'; it has baud, network, profile"),
        ("serial://x?baud=fast", ": baud must be a whole number"),
        ("serial://x?baud=300&baud=600", "given twice"),
        ("serial://x?loss=0.1", "no parameter 'loss'"),
        ("serial://x?one_way=perhaps", "must be 1 or 0"),
        ("serial://x?profile=wifi", ": profile must be one of"),
        ("serial://x?latency=nan", ": latency must be"),
        ("mavlink://x?mtu=200", "at most 128"),
        ("mavlink://x?ground=1", "must differ"),
        ("kiss://x?ground=TOOLONGCALL", "a call sign is"),
        ("kiss+tcp://localhost", "HOST:PORT"),
        ("folder+tcp://x", "only a modem on a serial line"),
    ],
)
def test_a_bad_url_is_explained_in_its_own_words(url, cause, monkeypatch):
    monkeypatch.setattr(Wording, "flags", True)
    with pytest.raises(InputError, match=cause):
        modem_settings(url)
    assert Wording.flags


@pytest.mark.parametrize(
    ("url", "module", "advice"),
    [
        ("kiss://x", "serial", r"needs pyserial: pip install pyserial, or the extra \[modem\]"),
        ("mavlink://x", "pymavlink.dialects.v20.common", r"needs pymavlink: .*\[mavlink\]"),
    ],
)
def test_a_missing_library_is_named(url, module, advice, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=advice):
        modem_settings(url)
    assert modem_settings("folder://x")
