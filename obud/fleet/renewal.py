"""Which pseudonyms a vehicle asks for, and which it keeps.

Invariants:
- Each key follows from the vehicle's one secret. So whatever is cut short, asking again gives the
  same certificates.
- A pseudonym is thrown away only once it has expired by both clocks, ours and the authority's.
"""

from collections.abc import Container, Iterable, Iterator
from itertools import islice

import cbor2
from nacl.signing import SigningKey

from obud.base.units import SECOND
from obud.fleet.session import Session, decoded
from obud.pki import messages
from obud.pki.credentials import MAX_PSEUDONYMS, POSSIBLE_S
from obud.pki.membership import Membership
from obud.pki.messages import Offer
from obud.protocol.wire import certificate, crypto
from obud.protocol.wire.certificate import Certificate, Credential

RENEW_AFTER = (1 / 8, 1 / 7)
"""The share of the horizon that is used up before renewal, between these, for each vehicle."""
GRACE_S = 60
"""How long an expired pseudonym is kept, since the daemon may be behind."""
FIRST_BATCH, LEAST_BATCH, BATCH_S = 64, 16, 5
"""The keys in a request follow the link's speed, so that one takes about this many seconds."""

Period = tuple[int, int]


def _end_s(each: Credential) -> int:
    return each.certificate.not_after // SECOND


def worth_keeping(
    pseudonyms: Iterable[Credential], clocks_s: Iterable[int], revoked: Container[bytes]
) -> list[Credential]:
    """The pseudonyms to keep, in order of time.

    Of two that overlap, as after a restore, the later stays.
    """
    by_end = {_end_s(e): e for e in pseudonyms if e.certificate.pseudonym not in revoked}
    ends, wanted = sorted(by_end), set[int]()
    for now_s in clocks_s:
        wanted.update(
            islice((e for e in ends if e > now_s - GRACE_S), MAX_PSEUDONYMS + GRACE_S + 2)
        )
    kept: list[Credential] = []
    for each in (by_end[end_s] for end_s in sorted(wanted, reverse=True)):
        if not kept or each.certificate.not_after <= kept[-1].certificate.not_before:
            kept.append(each)
    return kept[::-1]


def due(offer: Offer, held: list[Credential], me: Membership, all_recorded: bool) -> list[Period]:
    """What to ask for now. With `all_recorded`, nothing that the service has on record may lack."""
    if offer.now_s not in POSSIBLE_S:
        return []
    ends = set(map(_end_s, held))
    # After a restore the service has fewer on record than we hold, and must see them again.
    wanted = [p for p in _periods(offer) if p[1] not in ends or p[1] > offer.recorded_until_s]
    if not wanted:
        return []
    (start_s, end_s), (low, high) = wanted[0], RENEW_AFTER
    spare_s = offer.horizon_s * (1 - low - (high - low) * bytes(me.key.verify_key)[0] / 256)
    lacks_recorded = all_recorded and end_s <= offer.recorded_until_s
    return wanted if start_s < offer.now_s + spare_s or end_s in ends or lacks_recorded else []


def _periods(offer: Offer) -> Iterator[Period]:
    """The start and end of each pseudonym that may be asked for now."""
    life_s = offer.lifetime_s
    first_end_s = (max(offer.now_s, offer.keys_from_s) // life_s + 1) * life_s
    for end_s in range(first_end_s, offer.now_s + offer.horizon_s + life_s, life_s):
        if (start_s := max(end_s - life_s, offer.keys_from_s)) <= offer.now_s + offer.horizon_s:
            yield start_s, end_s


def next_batch(size: int, took_s: float) -> int:
    return max(LEAST_BATCH, min(round(size * BATCH_S / max(took_s, 0.01)), messages.MAX_KEYS))


def certified(service: Session, periods: list[Period]) -> list[Credential]:
    me, seeds, asked = service.me, [], []
    member_key, issuer = bytes(me.key.verify_key), crypto.issuer_of(me.authority)
    for start_s, end_s in periods:
        seeds.append(seed := me.seed(start_s, end_s))
        key, terms = SigningKey(seed), messages.possession_terms(member_key, start_s, end_s)
        proof = crypto.sign(key, messages.POSSESSION, terms)
        asked.append((start_s, end_s, bytes(key.verify_key), proof))
    signatures = decoded(service.ask("pseudonyms", cbor2.dumps(asked)), (64,) * len(asked))
    raws = (
        certificate.encode(issuer, public_key, start_s, end_s, signature)
        for (start_s, end_s, public_key, _), signature in zip(asked, signatures, strict=True)
    )
    return [Credential(Certificate.parse(raw), seed) for raw, seed in zip(raws, seeds, strict=True)]
