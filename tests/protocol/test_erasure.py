"""The erasure code is the one that `reedsolo` made for releases 1 and 2, from any thread and at any size."""

import sys
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest
from reedsolo import RSCodec

from sparsecmd.common.protocol import erasure
from sparsecmd.common.protocol.erasure import gather, layout, spread

SHAPES = [(2, 1, 0.1), (30, 7, 1), (149, 3, 4), (51, 1, 0.5), (1000, 9, 0.25)]  # length, room and repair


@pytest.mark.parametrize(("length", "room", "repair"), SHAPES)
def test_every_column_is_reedsolos_codeword(length, room, repair):
    message = Random(length).randbytes(length)
    pieces, spare = spread(message, room, repair)
    blocks, needed = layout(length, len(pieces[0]))
    assert b"".join(pieces).startswith(message) and len(pieces) == blocks * (needed + spare)
    for block in range(blocks):
        for column in map(bytes, zip(*pieces[block::blocks], strict=True)):
            assert RSCodec(spare).encode(column[:needed]) == column


@pytest.mark.parametrize(("length", "room", "repair"), SHAPES)
def test_any_pieces_will_do_if_each_block_has_enough(length, room, repair):
    random = Random(length)
    message = random.randbytes(length)
    pieces, spare = spread(message, room, repair)
    blocks, needed = layout(length, len(pieces[0]))
    for surplus in [0] * 10 + [1, spare]:
        rows = (range(block, len(pieces), blocks) for block in range(blocks))
        held = {index: pieces[index] for one in rows for index in random.sample(one, needed + surplus)}
        assert gather(held, length, spare) == message


def test_too_few_pieces_or_one_that_contradicts_the_rest_give_nothing():
    pieces, spare = spread(bytes(range(40)), 10, 1)
    assert gather({index: pieces[index] for index in (1, 2, 7)}, 40, spare) is None
    held = {index: pieces[index] for index in range(1, 6)}
    assert gather(held, 40, spare) == bytes(range(40))
    assert gather(held | {2: bytes(10)}, 40, spare) is None


def test_one_lost_piece_costs_one_product_for_each_that_is_held(monkeypatch):
    """The 199 repair pieces that are still to come cost nothing."""
    message = Random(0).randbytes(12_000)
    pieces, spare = spread(message, 240, 4)
    products = []
    table = erasure._times_power
    monkeypatch.setattr(erasure, "_times_power", lambda exponent: products.append(1) or table(exponent))
    assert gather({index: pieces[index] for index in range(1, 51)}, len(message), spare) == message
    assert (spare, len(products)) == (200, 50)


def test_two_threads_code_at_once():
    message = Random(0).randbytes(100)
    expected = spread(message, 10, 1)

    def round_trip(_):
        pieces, spare = spread(message, 10, 1)
        return (pieces, spare), gather(dict(list(enumerate(pieces))[5:15]), 100, spare)

    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(round_trip, range(400))) == [(expected, message)] * 400
    finally:
        sys.setswitchinterval(usual)
