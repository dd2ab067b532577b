from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.receiving.parts import life_cycle
from obud.protocol.receiving.parts.anchor import Anchor
from obud.protocol.receiving.parts.life_cycle import CHECKING, ENDED, MOVES, STRANGER
from obud.protocol.receiving.parts.mac_gate import UNJUDGED_DELAY, VERDICT_DELAY, MacGate
from obud.protocol.receiving.parts.replay_window import ReplayWindow
from obud.protocol.receiving.records import Entry
from tests.support.air import START, Car, forger, masquerade


@given(st.lists(st.integers(0, 3 * bounds.REPLAY_WINDOW), max_size=30))
def test_the_window_holds_what_was_added_and_all_that_has_left_it(slots):
    window = ReplayWindow()
    for slot in slots:
        window.add(START + slot * SLOT)
    oldest = max(slots, default=0) - bounds.REPLAY_WINDOW
    for slot in range(3 * bounds.REPLAY_WINDOW + 2):
        assert window.holds(START + slot * SLOT) == (slot in slots or slot <= oldest)


@pytest.mark.parametrize(
    "closing", [MacGate.close, MacGate.key_came_early, lambda gate: gate.accuse(START)]
)
def test_only_a_timely_mac_counts_and_only_until_the_gate_closes(closing):
    gate = MacGate()
    gate.key_went_unjudged(START)
    assert gate.counts(timely=True) and not gate.counts(timely=False)
    closing(gate)
    assert not gate.counts(timely=True)


def test_a_verdict_waits_for_early_keys_and_for_unjudged_ones():
    gate = MacGate()
    assert gate.guilty(START) is False
    gate.accuse(START)
    assert [gate.guilty(START + VERDICT_DELAY + n) for n in (-1, 0)] == [None, True]
    gate.key_went_unjudged(START)
    assert [gate.guilty(START + UNJUDGED_DELAY + n) for n in (-1, 0)] == [None, True]
    gate.key_came_early()
    assert gate.guilty(START + UNJUDGED_DELAY) is False


def test_an_anchor_is_extended_only_along_its_chain():
    car = Car("a")
    first, second, third = (car.beacon(slot) for slot in (0, 1, 5))
    anchor = Anchor(first)
    off_chain = type(first)(forger().forgery(third.time, third.certificate))
    assert not anchor.extend(off_chain) and not anchor.shares_chain(off_chain)
    assert (anchor.time, anchor.key) == (first.time, first.key)
    assert anchor.extend(masquerade(third))  # Only its key is taken.
    assert anchor.shares_chain(second) and anchor.fits_mac_of(second)
    assert not anchor.fits_mac_of(masquerade(second))


@pytest.mark.parametrize(("old", "new"), list(product(MOVES, MOVES)))
def test_a_beacon_moves_only_as_the_table_says_and_ends_once(old, new):
    life = Entry(Car("a", lifetime_s=1).beacon(0), 0, False)
    life.state = old
    if MOVES[old] & new:
        life.move(new)
        assert life.state == new and not old & ENDED
    else:
        with pytest.raises(AssertionError):
            life.move(new)
    assert old & ENDED or MOVES[old] & life_cycle.DROPPED


def test_a_signature_is_checked_once_and_not_while_its_beacon_waits():
    life = Entry(Car("a", lifetime_s=1).beacon(0), 0, False)
    life.move(STRANGER)
    with pytest.raises(AssertionError):
        life.checked(True)
    life.move(CHECKING)
    life.checked(False)
    with pytest.raises(AssertionError):
        life.checked(True)


def test_a_window_agrees_with_a_set():
    rng, window, held, newest = Random(1), ReplayWindow(), set(), 10**9
    assert not window.lately(0) and not window.holds(0)
    for _ in range(300):
        newest += rng.choice([0, 1, 1, 2, 31, 32, 255, 256, 300])
        for slot in (newest, newest - rng.choice([1, 5, 31, 255, 256])):
            window.add(slot * SLOT)
            held.add(slot)
        for end in (newest - 3, newest, newest + 1, newest + 31, newest + 32):
            assert window.lately(end * SLOT) == sum(1 << n for n in range(32) if end - n in held)
        for slot in range(newest - 258, newest + 2):
            assert window.holds(slot * SLOT) == (slot in held or slot <= newest - 256)
