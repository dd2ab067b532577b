"""What our beacons carry: one-off messages, or else the standing payload, or else our CAM.

Invariant: a station ID that stems from one of our pseudonyms leaves as that of the pseudonym which
signs it, whoever encoded the message, and however long ago.
"""

from collections.abc import Callable

from obud.daemon.sending.outbox import Booking, OneOff, Outbox, fits
from obud.its import denm, schema, station_ids
from obud.its.cam import own_cam
from obud.its.encoding import station_id_of
from obud.protocol.wire.beacon import is_denm
from obud.protocol.wire.packs import pack, unpack
from obud.protocol.wire.status import Status


def under(pseudonym: bytes, message: OneOff) -> bytes:
    """The message as that pseudonym sends it."""
    return station_ids.replaced(message.payload, message.our_ids, station_id_of(pseudonym.hex()))


class Payloads:
    """Makes each beacon's payload."""

    def __init__(
        self, cam: bool, station_type: int, is_ours: Callable[[int], bool], outbox: Outbox
    ) -> None:
        """`is_ours` says whether a station ID is that of one of our pseudonyms."""
        if cam:
            schema.type_of("cam")  # It loads for a moment, or says what to install.
        self._cam, self.station_type, self._is_ours = cam, station_type, is_ours
        self.standing: OneOff | None = None
        self.outbox = outbox

    def _message(self, payload: bytes, booking: Booking) -> OneOff:
        our_ids = station_ids.find(payload, self._is_ours)
        stream = station_ids.header(station_ids.replaced(payload, our_ids, 0))
        urgent = is_denm(payload)
        if booking.plain and not any(map(denm.is_well_formed, unpack(payload))):
            stream, urgent = None, False
        return OneOff(payload, our_ids, stream, booking, booking.repeat, urgent)

    def set_standing(self, payload: bytes | None) -> None:
        self.standing = None if payload is None else self._message(payload, Booking())

    def enqueue(self, payload: bytes, booking: Booking) -> bool:
        return self.outbox.add(self._message(payload, booking))

    def one_off(
        self, chosen: list[OneOff], pseudonym: bytes, status: Status, time: int
    ) -> bytes | None:
        """The payload that carries them. A pack has the routine payload too, if there is room."""
        payloads = [under(pseudonym, each) for each in chosen]
        if chosen and chosen[0].booking.pack:
            routine = self.routine(pseudonym, status, time)
            if routine is not None and fits([*payloads, routine]):
                payloads.append(routine)
        return pack(payloads) if payloads else None

    def routine(self, pseudonym: bytes, status: Status, time: int) -> bytes | None:
        """What a beacon carries that has no one-off message."""
        if self.standing is not None:
            return under(pseudonym, self.standing)
        return own_cam(status, pseudonym, time, self.station_type) if self._cam else None
