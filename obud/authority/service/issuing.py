"""Which pseudonyms the service gives a vehicle.

Invariant: a vehicle has one row for each moment, and that is written before the answer. So the same
request gets the same certificate, and a different key for that moment gets none.
"""

from bisect import bisect_left

from obud.authority.issuer import Authority
from obud.authority.schema import ACTIVE, Issued, Registered
from obud.authority.timekeeping import Verdict
from obud.base.errors import SettingsError
from obud.base.logs import log
from obud.base.text import utc
from obud.base.units import SECOND
from obud.pki import messages
from obud.pki.credentials import MAX_PSEUDONYMS
from obud.pki.messages import Offer, Refusal
from obud.protocol.wire import certificate, crypto

MAX_UNEXPIRED = 2 * MAX_PSEUDONYMS
"""The most pseudonyms that one vehicle may hold, whatever times it claims."""
SLACK_S = 600
"""How old a request may be, and still get the pseudonyms that were due then."""


class Issuing:
    """`its_s` is always what the vehicle's clock reads, if it has told us."""

    def __init__(self, authority: Authority, hours: float, lifetime_s: int) -> None:
        if hours * 3600 / lifetime_s > MAX_PSEUDONYMS:
            raise SettingsError(
                f"that makes over {MAX_PSEUDONYMS} pseudonyms for each vehicle; "
                "lower --hours or raise --lifetime"
            )
        self._authority, self._records = authority, authority.records
        self._horizon_s = round(hours * 3600)

    def _window(self, vehicle: Registered, time: Verdict, its_s: int | None) -> range:
        """The seconds for which a vehicle may get pseudonyms. Empty while the time is unknown.

        One that does not tell its time may throw away all that it holds before the start. So that
        is the earliest time, and the window reaches past the latest if it can.
        """
        if not time.latest_s:
            return range(0)
        if its_s is not None:
            from_s = until_s = time.for_vehicle(its_s)
        else:
            from_s, until_s = time.earliest_s, time.latest_s
            if until_s + self._horizon_s - from_s > MAX_PSEUDONYMS * vehicle.lifetime_s:
                until_s = from_s
        return range(from_s, until_s + self._horizon_s)

    def offer(self, vehicle: Registered, time: Verdict, its_s: int | None) -> Offer:
        window = self._window(vehicle, time, its_s)
        return Offer(
            now_s=window.start,
            horizon_s=len(window),
            lifetime_s=vehicle.lifetime_s,
            keys_from_s=vehicle.keys_from_s if window else 1,
            recorded_until_s=self._records.end_of(vehicle, window.stop + vehicle.lifetime_s),
            revoked=int(vehicle.state != ACTIVE),
            wants_list=0,
            revocations=b"",
        )

    def certify(
        self,
        vehicle: Registered,
        asked: list[tuple[int, int, bytes, bytes]],
        time: Verdict,
        its_s: int | None,
    ) -> tuple[list[bytes], list[Issued]]:
        """The signatures, and the rows that must be recorded before those are given out."""
        if len(asked) > messages.MAX_KEYS:
            raise Refusal(413, f"one request may hold {messages.MAX_KEYS} keys at most")
        window, signatures, rows = self._window(vehicle, time, its_s), [], []
        for start_s, end_s, public_key, proof in asked:
            _check_period(vehicle, start_s, end_s, window)
            terms = messages.possession_terms(vehicle.key, start_s, end_s)
            if not crypto.verify(public_key, messages.POSSESSION, terms, proof):
                raise Refusal(400, "a key comes without proof that the vehicle holds it")
            raw = certificate.certify(self._authority.key, public_key, start_s, end_s)
            signatures.append(raw[-64:])
            pseudonym = crypto.pseudonym_of(raw)
            rows.append(Issued(vehicle.name, vehicle.generation, end_s, start_s, pseudonym))
        return signatures, rows

    def record(self, vehicle: Registered, rows: list[Issued], time: Verdict) -> None:
        if not rows:
            return
        span = min(each.start_s for each in rows), max(each.end_s for each in rows)
        added = _new_rows(self._records.between(vehicle, *span), rows)
        if added and self._records.count(vehicle, time.earliest_s) + len(added) > MAX_UNEXPIRED:
            raise Refusal(403, f"{vehicle.name} may hold {MAX_UNEXPIRED} pseudonyms at most")
        self._records.add(added)
        listed = self._authority.lists.listed()
        if any(each.pseudonym in listed for each in added):  # A restore had lost whose they are.
            log.warning("revoked again, as it holds a revoked pseudonym", vehicle=vehicle.name)
            self._authority.revoke(vehicle.name, None, time.own_s * SECOND, log.warning)

    def hand_over(self, vehicle: Registered, now_s: int, time: Verdict) -> int:
        """When a new key takes over: where the vehicle's pseudonyms next run out.

        Those beyond such a gap come from a wrong clock, and would keep it silent. They are revoked.
        """
        coming, until_s = self._records.between(vehicle, now_s), now_s
        for each in coming:
            if each.start_s <= until_s:
                until_s = each.end_s
        if beyond := [each for each in coming if each.end_s > until_s]:
            self._authority.lists.bar((each.pseudonym, each.end_s) for each in beyond)
            self._records.disown(beyond)
            self._authority.publish(time, log.warning)
        return self._records.end_of(vehicle)


def _check_period(vehicle: Registered, start_s: int, end_s: int, window: range) -> None:
    life_s = vehicle.lifetime_s
    if end_s % life_s or not start_s == max(end_s - life_s, vehicle.keys_from_s) < end_s:
        raise Refusal(400, f"pseudonyms live {life_s} s, and all vehicles change together")
    if not window or end_s <= window.start - SLACK_S or start_s > window.stop:
        span = f"{utc(window.start * SECOND)} to {utc(window.stop * SECOND)}"
        raise Refusal(400, f"pseudonyms are issued only for {span}")


def _new_rows(held: list[Issued], wanted: list[Issued]) -> list[Issued]:
    """The rows of `wanted` that are not on record yet. None may overlap another in time."""
    taken = sorted((each.start_s, each.end_s, each.pseudonym) for each in held)
    added = []
    for row in wanted:
        at = bisect_left(taken, (row.end_s,))
        if at and taken[at - 1][1] > row.start_s:
            if taken[at - 1][2] != row.pseudonym:
                moment = utc(row.start_s * SECOND)
                raise Refusal(409, f"{row.vehicle} already has another pseudonym for {moment}")
        else:
            taken.insert(at, (row.start_s, row.end_s, row.pseudonym))
            added.append(row)
    return added
