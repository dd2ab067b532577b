"""Reports on health, from the car's logbook to the fleet's table, on virtual time."""

import cbor2
import pytest

from obud.authority.service import exports
from obud.cli import fleet_tables
from obud.fleet import logbook
from obud.fleet.logbook import Logbook
from obud.fleet.session import Unreachable
from obud.pki import health
from obud.pki.health import HealthReport
from obud.pki.messages import Refusal

PLACE, NEIGHBOR = "59.3498", "9f2c41d051be07aa9f2c41d051be07aa"


def status(sent=0, *problems):
    return {
        "health": "degraded" if problems else "ok",
        "problems": dict.fromkeys(problems, f"at {PLACE}, we heard {NEIGHBOR}"),
        "policy": "triage",
        "sent": sent,
        "accepted": {"mac": sent, "hint": sent},
        "lat": float(PLACE),
        "pseudonym": NEIGHBOR,
        "recorder_room_bytes": 7,
    }


class Car:
    def __init__(self, desk, name="a"):
        self.desk, self.name = desk, name
        desk.has_time_service = True
        desk.join(name)
        self.boot()

    def boot(self):
        self.book = Logbook(self.desk.folder / self.name, 10)

    def lives(self, seconds, seen, online=True):
        """As `sync` does: it looks each 2 s, and is heard of each 30 s."""
        for second in range(0, seconds, 2):
            self.desk.true_s += 2
            self.book.observe(seen)
            if online and second % 30 == 0:
                self.desk.offer(self.name)
            if online:
                self.book.tell(self.desk.syncer(self.name).connect())
        self.desk.upkeep.save()
        return self.desk.table()[self.name]


def reports(desk):
    return sum(kind == "health" for kind, *_ in desk.traffic)


def test_each_state_shows_and_an_offline_car_is_not_called_well(desk):
    car = Car(desk)
    assert (desk.table()["a"].health, desk.table()["a"].report) == ("unknown", None)
    well = car.lives(2, status(5))
    assert (well.health, well.problems, well.online) == ("ok", {}, True)
    assert [well.report[k] for k in ("policy", "sent", "accepted", "recorder_room_bytes")] == [
        "triage",
        5,
        10,
        7,
    ]
    unwell = car.lives(6, status(5, "no_fix"))
    assert (unwell.health, list(unwell.problems)) == ("degraded", ["no_fix"])
    assert car.lives(6, None).health == "down"
    assert car.lives(600, status()).health == "ok"
    parked = car.lives(52, status(), online=False)
    assert (parked.health, parked.online, parked.report["health"]) == ("unknown", False, "ok")
    assert "offline" in list(fleet_tables.lines([parked]))[1]


def test_a_gauge_is_reported_at_once_only_when_it_is_first_known(desk):
    car, without = Car(desk), status() | {"recorder_room_bytes": None}
    assert car.lives(2, without).report.get("recorder_room_bytes") is None
    assert car.lives(2, status()).report["recorder_room_bytes"] == 7
    car.lives(2, without), car.lives(2, status())
    assert reports(desk) == 2


def test_a_report_lapses_once_sync_calls_without_one(desk):
    Car(desk).lives(2, status())
    desk.true_s += 300
    desk.sync("a")
    desk.upkeep.save()
    assert (desk.table()["a"].health, desk.table()["a"].online) == ("unknown", True)


def test_a_restart_of_the_daemon_is_no_news_but_one_after_another_is(desk):
    car = Car(desk)
    car.lives(4, None), car.lives(30, status()), car.lives(4, None)
    assert [each["health"] for each in car.lives(30, status()).report["changes"]] == ["ok"]
    seen = [car.lives(2, each).health for each in [None, status(), status()] * 6]
    assert set(seen[6:]) == {"down"}


def test_what_happened_offline_arrives_once_through_reboots_and_lost_answers(desk):
    car = Car(desk)
    car.lives(10, status(100))
    for trip in range(1, 21):
        car.lives(20, status(100 + trip, "no_fix"), online=False)
        car.lives(10, status(100 + trip), online=False)
    car.lives(10, None, online=False)
    car.boot()

    def lose(kind, answer):
        if kind == "health" and reports(desk) == 3:
            raise Unreachable("cut")
        return answer

    desk.on_answer = lose
    with pytest.raises(Unreachable):
        car.lives(2, status(30))
    desk.start()
    found = car.lives(2, status(30)).report
    assert [each["health"] for each in found["changes"]] == [
        "ok",
        *["degraded", "ok"] * 20,
        "down",
        "ok",
    ]
    assert (found["sent"], found["trouble_s"]) == (150, {"no_fix": 400, "down": 6})
    assert "down from" in "".join(fleet_tables.lines(list(desk.table().values())))


def test_a_report_holds_no_position_and_no_pseudonym(desk):
    Car(desk).lives(8, status(1, "forgotten_revocation", NEIGHBOR))
    for path in (desk.folder / "a/logbook", desk.folder / "authority/health/a"):
        stored = path.read_bytes()
        assert b"forgotten_revocation" in stored
        assert not any(each in stored for each in (b"59.3", b"9f2c", cbor2.dumps(float(PLACE))))


@pytest.mark.parametrize("flapping", [False, True])
def test_reports_are_few_and_all_is_bounded(desk, flapping):
    car = Car(desk)
    for turn in range(300):
        car.lives(12, status(0, *["no_fix"] * (flapping and turn % 2)))
    urgent = logbook.URGENT_BURST + 3600 // logbook.URGENT_EVERY_S
    assert reports(desk) <= 3600 // logbook.REPORT_S + flapping * urgent
    assert len(desk.table()["a"].report["changes"]) == (health.MOST_CHANGES if flapping else 1)


def test_an_odd_report_is_tamed_or_refused(desk):
    desk.join("a")
    names = [f"p{'a' * (n // 26)}{chr(97 + n % 26)}" for n in range(100)] + ['"}\n', ""]
    numbers, big = [("sent", 2**64 - 1), ("lat", 59)], 2**64 - 1
    change = big, "\x1b", names
    odd = HealthReport(
        "fine", names, "\x1b[2J" * 99, 9, numbers, [(n, big) for n in names], [change], big, big
    )
    desk.ask("a", "health", odd)
    row = desk.table()["a"]
    assert (row.health, len(row.problems), len(row.report["trouble_s"])) == ("unknown", 40, 40)
    assert "\x1b" not in "".join(fleet_tables.lines([row])) and "lat" not in row.report
    assert list(exports.metrics(desk.authority, desk.true_s))
    with pytest.raises(Refusal, match="malformed"):
        desk.ask("a", "health", [1])
    desk.authority.remove("a", desk.own)
    with pytest.raises(Refusal, match="removed"):
        desk.ask("a", "health", odd)
    assert not list((desk.folder / "authority/health").iterdir())


def test_damaged_files_and_an_old_authority_stop_nothing(desk):
    (car := Car(desk)).lives(2, status(5))
    for path in (desk.folder / "a/logbook", desk.folder / "authority/health/a"):
        path.write_bytes(b"\xff")
    assert desk.table()["a"].health == "unknown"
    car.boot()
    desk.is_old, before = True, reports(desk)
    car.lives(2, status(5))
    assert reports(desk) == before
    desk.is_old = False
    assert car.lives(180, status(5)).health == "ok"


def test_evidence_is_open_only_against_the_keys_that_a_car_has_now(desk):
    def open_evidence():
        families = {each.name: each for each in exports.metrics(desk.authority, desk.true_s)}
        found = families["obud_vehicle_open_evidence"].samples
        return next(each.value for each in found if each.labels["vehicle"] == "liar")

    desk.start(auto_revoke=False)
    desk.join("a", "liar")
    for number in range(12):
        desk.report("a", desk.lie("liar", number=number))
    desk.sync("a")
    assert open_evidence() == 10
    desk.revoke("liar")
    desk.join("liar")
    assert (open_evidence(), desk.table()["liar"].evidence) == (0, 10)
    desk.report("a", desk.lie("liar"))
    desk.sync("a")
    assert open_evidence() == 1
