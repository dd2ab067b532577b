"""A second board with our credentials, and outsiders who would like to look like one."""

import shutil

import pytest

from obud.daemon.monitoring.clones import LASTS_S, REMEMBERED, CloneWatch
from obud.daemon.monitoring.health import Health
from obud.linux.links import require_link
from obud.multicast import sockets
from obud.protocol.constants import SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire.status import UNKNOWN, Status
from tests.support.air import START, credential
from tests.support.live import status, until

ELSEWHERE = Status(1, -2, 3, 4, 5)


class Board:
    def __init__(self, last_used=0, now=START - 1):
        self.sender, self.health = (
            Sender(credential("a", lifetime_s=120), last_used),
            Health(quiet=True),
        )
        self.watch = CloneWatch("a", self.health)
        self.watch.change_pseudonym(self.sender, now)

    def send(self, where=UNKNOWN):
        datagram = self.sender.beacon(self.sender.next_slot(0), where, self.watch.hints([]))
        self.watch.sending(datagram)
        self.watch.heard(datagram)
        return datagram

    def is_cloned(self, *heard, now_s=0):
        for datagram in heard:
            self.watch.heard(datagram)
        self.watch.update(now_s)
        return "cloned" in self.health.problems


@pytest.mark.parametrize("we_send_first", [True, False])
def test_a_beacon_that_we_did_not_sign_is_proof_for_a_while(we_send_first):
    ours, clone = Board(), Board()
    if we_send_first:
        ours.send()
    assert ours.is_cloned(clone.send(ELSEWHERE))
    assert ours.is_cloned(now_s=LASTS_S - 1) and not ours.is_cloned(now_s=LASTS_S)


def test_boards_that_say_the_same_are_told_apart_in_the_next_second():
    boards = Board(), Board()
    for expected in (False, True):
        sent = [each.send() for each in boards]
        assert (sent[0] != sent[1]) == expected
        assert [boards[0].is_cloned(sent[1]), boards[1].is_cloned(sent[0])] == [expected] * 2


def test_no_replay_or_edit_of_our_own_beacons_is_proof():
    before = Board()
    earlier = [before.send(ELSEWHERE) for _ in range(5)]
    for ours in (Board(last_used=before.sender.last_used), Board(now=START + 5 * SLOT)):
        assert not any(ours.is_cloned(each) for each in earlier)
    ours = Board()
    sent = [ours.send() for _ in range(REMEMBERED + 20)]
    assert not any(ours.is_cloned(each) for each in sent) and len(ours.watch._sent) == REMEMBERED
    for at in (-1, -20, -70):  # In the MAC, and in both halves of the signature.
        edited = bytearray(sent[-1])
        edited[at] ^= 1
        assert not ours.is_cloned(bytes(edited))


def test_a_replay_costs_one_hint_a_second_and_none_under_the_next_pseudonym():
    ours, true = Board(), [bytes(16), bytes([1]) * 16]
    sent = ours.send()
    assert not ours.is_cloned(sent)
    first, second = (ours.watch.hints(true) for _ in range(2))
    assert first[0] == true[0] and first[1] != true[1] and len(first) == 2 and second == true
    ours.is_cloned(sent)
    ours.watch.change_pseudonym(Sender(credential("next")), START)
    assert not ours.is_cloned(sent) and ours.watch.hints(true) == true


def test_two_daemons_from_one_folder_report_it_and_one_that_hears_its_echo_does_not(fleet):
    shutil.copytree(fleet.enroll("a"), fleet.folder / "copy")
    cars = [fleet.vehicle("a"), fleet.vehicle("b")]
    link = require_link("lo")
    with (
        sockets.open_receiver(fleet.channel, link) as ear,
        sockets.open_sender(fleet.channel, link) as mouth,
    ):
        ear.settimeout(20)
        echoed = set()
        while len(echoed) < 70:
            if (datagram := ear.recv(2000)) not in echoed:
                echoed.add(datagram)
                mouth.sendto(datagram, (fleet.channel.group, fleet.channel.port))
    assert all(status(each)["dropped"]["own"] > status(each)["sent"] for each in cars)
    assert not any("cloned" in each.log.read_text() for each in cars)
    for car in (cars[0], fleet.vehicle("copy")):
        assert "new name" in until(lambda car=car: status(car)["problems"].get("cloned"))
    assert "cloned" not in status(cars[1])["problems"]
