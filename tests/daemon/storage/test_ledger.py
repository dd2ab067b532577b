import os
from contextlib import closing
from random import Random

import pytest

from obud.base.units import SECOND
from obud.daemon.storage import ledger as module
from obud.daemon.storage.ledger import LEASE, Ledger
from obud.pki.store import StoreError
from obud.protocol.constants import SLOT
from tests.support.air import START_S, credential

FAR_S = START_S + 10**9  # After any file's time of writing.
A, B, C = (credential(n, start_s=FAR_S + 60 * n).certificate for n in range(3))
NOW = A.not_before + SECOND


def use(ledger, certificate, slot):
    ledger.lease([certificate], slot)
    assert ledger.record(certificate.pseudonym, slot)


def kill(ledger):
    ledger._opened.close()


@pytest.mark.parametrize("end", [Ledger.close, kill])
def test_marks_survive_a_restart_and_spent_rows_are_reused(tmp_path, end):
    use(ledger := Ledger(tmp_path, NOW), A, NOW)
    use(ledger, B, B.not_before)
    end(ledger)
    size = (tmp_path / "slots").stat().st_size
    with closing(Ledger(tmp_path, B.not_before)) as ledger:
        assert NOW <= ledger.last_used(A.pseudonym) <= NOW + LEASE
        assert [ledger.last_used(each.pseudonym) for each in (B, C)] == [B.not_before, 0]
        ledger.keep_from(B.not_before)
        use(ledger, C, C.not_before)
    with closing(Ledger(tmp_path, NOW)) as ledger:
        assert [ledger.last_used(each.pseudonym) for each in (B, C)] == [B.not_before, C.not_before]
    assert (tmp_path / "slots").stat().st_size == size


@pytest.mark.parametrize("step", [-30_000, -SECOND, 5 * SECOND])
@pytest.mark.parametrize("undone", [True, False])
def test_no_clock_step_around_a_kill_brings_a_used_slot_back(tmp_path, monkeypatch, step, undone):
    booted_at = module._booted_at()
    use(ledger := Ledger(tmp_path, NOW), A, NOW)
    assert ledger.record(A.pseudonym, used := NOW + 2 * SECOND)
    monkeypatch.setattr(module, "_booted_at", lambda: booted_at + step)
    if undone:
        assert not ledger.record(A.pseudonym, NOW + 7 * SECOND)
        ledger.lease([A], NOW)
        assert ledger.record(A.pseudonym, used := NOW + 7 * SECOND)
        monkeypatch.undo()
    kill(ledger)
    with closing(Ledger(tmp_path, NOW)) as ledger:
        assert ledger.last_used(A.pseudonym) >= used


def test_after_a_kill_it_resumes_at_once_and_counts_the_past_as_delivered(tmp_path):
    use(ledger := Ledger(tmp_path, NOW), A, NOW)
    assert ledger.record(A.pseudonym, NOW + SECOND)
    kill(ledger)
    with closing(Ledger(tmp_path, NOW + 2 * SECOND)) as ledger:
        assert ledger.last_used(A.pseudonym) == ledger.horizon == NOW + 2 * SECOND


def test_two_daemons_cannot_share_a_ledger(tmp_path):
    with closing(Ledger(tmp_path, 0)), pytest.raises(StoreError, match="another daemon"):
        Ledger(tmp_path, 0)


def test_no_slot_is_allowed_beyond_what_was_flushed(tmp_path):
    with closing(Ledger(tmp_path, NOW)) as ledger:
        assert not ledger.record(A.pseudonym, NOW)
        use(ledger, A, NOW)
        assert not ledger.record(A.pseudonym, NOW + LEASE + 1)


@pytest.mark.parametrize("seed", range(20))
def test_a_power_cut_at_any_moment_cannot_bring_a_used_slot_back(tmp_path, monkeypatch, seed):
    """Of each file there is left what was flushed, or any later state, or a torn one."""
    rng, slots, live = Random(seed), tmp_path / "slots", tmp_path / "slots.live"
    states, lives, used = [], [], {}
    monkeypatch.setattr(os, "fdatasync", lambda _: states.clear())
    ledger, now = Ledger(tmp_path, NOW), NOW
    for step in range(rng.randrange(1, 900)):
        now += SLOT
        current = A if now < A.not_after else B
        if step == 0 or rng.random() < 0.01:
            ledger.lease([current], now)
        if ledger.record(current.pseudonym, now):
            used[current] = now
        states.append(slots.read_bytes())
        lives.append(live.read_bytes())
    kill(ledger)
    left, at = rng.choice(states), rng.randrange(len(states[0]))
    slots.write_bytes(rng.choice([left, left, left[:at] + bytes(len(left) - at), left[:-5]]))
    live.write_bytes(rng.choice(lives))
    os.utime(slots, (now / SECOND,) * 2)
    monkeypatch.setattr(module, "_stamp", lambda: 1)  # Another boot, on a stale clock.
    with closing(Ledger(tmp_path, NOW)) as ledger:
        assert used
        for certificate, slot in used.items():
            assert ledger.lost(certificate) or ledger.last_used(certificate.pseudonym) >= slot


@pytest.mark.parametrize(
    "damage",
    [lambda d: d[:-1], lambda d: bytes(len(d)), lambda d: d[:48] + bytes(16), lambda d: b""],
    ids=["cut", "zeros", "torn", "empty"],
)
def test_damage_costs_the_current_pseudonym_even_over_restarts_and_no_other(tmp_path, damage):
    with closing(Ledger(tmp_path, NOW)) as ledger:
        use(ledger, A, NOW)
    (tmp_path / "slots").write_bytes(damage((tmp_path / "slots").read_bytes()))
    for _ in range(2):
        assert module.mark_is_lost(tmp_path, A)
        with closing(Ledger(tmp_path, NOW)) as ledger:
            assert ledger.lost(A) and not ledger.lost(B)
            ledger.lease([A, B], NOW)
            assert not ledger.record(A.pseudonym, NOW + SLOT)


def test_a_newer_ledger_is_refused_and_left_alone(tmp_path):
    (tmp_path / "slots").write_bytes(data := b"obud slot ledger version 2\n" + bytes(50))
    with pytest.raises(StoreError, match="newer obud"):
        Ledger(tmp_path, NOW)
    assert (tmp_path / "slots").read_bytes() == data
