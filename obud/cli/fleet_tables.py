"""The tables of `obud pki fleet`."""

from collections.abc import Iterator
from typing import Any

from obud.authority.overview import Summary
from obud.base.text import figure, utc
from obud.base.units import SECOND
from obud.pki.health import DOWN, UNKNOWN

Cells = dict[str, str]


def _moment(seconds: int | None) -> str:
    return "-" if seconds is None else utc(seconds * SECOND)


def _standing(each: Summary) -> Cells:
    is_offline = each.health == UNKNOWN and each.joined and not each.online
    return {
        "vehicle": each.name,
        "state": "revoked" if each.revoked else "joined" if each.joined else "enrolled",
        "health": "offline" if is_offline else each.health,
        "last contact": _moment(each.last_contact),
        "list": figure(each.list_serial, "{}"),
        "version": each.version or "-",
        "credentials until": _moment(each.credentials_until),
        "lies": str(each.evidence),
    }


def _last_trouble(changes: list[dict[str, Any]]) -> str:
    for change in reversed(changes):
        if names := [DOWN] * (change["health"] == DOWN) + change["problems"]:
            return f"{', '.join(names)} from {_moment(change['time'])}"
    return "-"


def _reported(name: str, report: dict[str, Any]) -> Cells:
    def megabytes(field: str) -> str:
        return figure(report[field] and report[field] / 1e6, "{:,.0f} MB")

    return {
        "last report of": name,
        "policy": report["policy"] or "-",
        "sent": figure(report["sent"], "{:,}"),
        "accepted": figure(report["accepted"], "{:,}"),
        "neighbors": figure(report["neighbors"], "{}"),
        "room to record": megabytes("recorder_room_bytes"),
        "to upload": megabytes("records_waiting_bytes"),
        "last trouble": _last_trouble(report["changes"]),
    }


def _table(rows: list[Cells]) -> Iterator[str]:
    table = [list(rows[0]), *(list(each.values()) for each in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def lines(vehicles: list[Summary]) -> Iterator[str]:
    yield from _table(list(map(_standing, vehicles))) if vehicles else ["No vehicle is on record."]
    if reported := [_reported(each.name, each.report) for each in vehicles if each.report]:
        yield from ("", *_table(reported), "")
