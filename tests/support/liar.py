"""An insider with no plan."""

from obud.lab.attacks.base import DENM, wrong_signature
from obud.protocol.constants import SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire import encoding


class Improviser:
    """For each beacon it draws a signature, a MAC, seals and a delay, each right or wrong.

    It is no subclass of `Insider`, since the compiled build allows none.
    """

    def __init__(self, kit):
        self.kit, self.rng, self._sender = kit, kit.rng, Sender(kit.credential_at(0))
        self._held, self._sealed = [], {}

    def overhear(self, beacon, now):
        return

    def forge(self, now):
        sender = self._sender
        slot, rng = sender.slot_at(now), self.rng
        if slot > sender.last_used:
            payload = self._sealed.pop(slot, None)
            hints = self._forecast(sender, slot, payload) if rng.random() < 0.9 else []
            sign = sender.sign
            if rng.random() < 0.4:
                sender.sign = lambda _: wrong_signature(rng)
            datagram, sender.sign = sender.beacon(now, self.kit.status, hints, payload), sign
            if rng.random() < 0.4:
                datagram = datagram[:-10] + rng.randbytes(10)
            self._held.append((now + rng.choice([0, 0, 0, 0, 1, 3]) * SLOT, datagram))
            self._held.sort()
        return self._held.pop(0)[1] if self._held and self._held[0][0] <= now else None

    def _forecast(self, sender, slot, payload):
        def secret_and_seal(slot, payload):
            return sender.secret_and_seal(slot, encoding.content_of(self.kit.status, payload))

        seals = []
        for ahead in (1, self.rng.choice([2, 2, 2, 5, 35])):
            coming = slot + ahead * SLOT
            content = self._sealed.setdefault(coming, self.rng.choice([None, None, DENM]))
            seals.append(secret_and_seal(coming, content)[1])
        return encoding.forecast_hints(secret_and_seal(slot, payload)[0], *seals)
