"""The docs say what the code does."""

import re
import tomllib
from fractions import Fraction

from obud.daemon.monitoring.health import Problem
from obud.protocol.reasons import Drop
from obud.protocol.receiving.scheduler import ORDER
from obud.settings.sources import SPECS
from tests.support.live import ROOT, assert_refused, free_port, get, obud, scrape, status, until

REFERENCE = (ROOT / "docs/reference.md").read_text()


def first_cells(heading):
    section = REFERENCE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r"^\| `([\w-]+)`", section, re.M))


def test_the_reference_lists_every_setting_drop_reason_and_problem():
    assert first_cells("Settings") == set(SPECS)
    assert first_cells("Why a datagram is dropped") == set(Drop)
    assert first_cells("Health") == set(Problem)


def test_the_table_of_classes_is_the_schedulers():
    def share(row):
        ends = [row.share] if row.floor is None else [row.share, row.floor]
        return " to ".join(str(Fraction(each).limit_denominator(100)) for each in ends)

    section = (ROOT / "docs/policies.md").read_text().split("## The order of checks")[1]
    rows = re.findall(r"^\| ([\w' ]+) \| ([^|]+) \|", section.replace("`spot_share`", "0"), re.M)
    documented = [(name.replace("'", "").upper().replace(" ", "_"), its) for name, its in rows[1:]]
    assert documented == [(row.work.name, share(row)) for row in ORDER]


def test_the_reference_lists_every_metric(fleet):
    port = free_port()
    fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}").connect().close()
    exported = re.findall(r"^# TYPE (obud_\w+)", get(port, "/metrics")[1], re.M)
    assert first_cells("Metrics") == {name for name in exported if not name.endswith("_created")}


def test_every_link_between_the_pages_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
                ], (
                    page.name,
                    anchor,
                )


def test_every_source_file_that_the_pages_name_exists():
    files = [
        f"/{file.relative_to(ROOT)}"
        for pattern in ("*.py", "obud/**/*", "tests/**/*", "deploy/**/*", "examples/*")
        for file in ROOT.glob(pattern)
    ]
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name in re.findall(r"(?<![\w./*])\w[\w/]*\.(?:py|sh|lua|yml)\b", page.read_text()):
            assert any(file.endswith(f"/{name}") for file in files), f"{page.name}: {name}"


def test_labels_reach_all_series_and_yield_to_a_series_own(fleet):
    port, labels = free_port(), 'vehicle=car "3",policy=mine'
    fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}", "--labels", labels).connect().close()
    samples = scrape(port)
    assert {each.labels["vehicle"] for each in samples} == {'car "3"'}
    assert [each.labels["policy"] for each in samples if each.name == "obud_info"] == ["triage"]
    for wrong in ("car", "a=1,a=2", "le=1", "A-b=1", "a="):
        assert_refused(obud("run", "--labels", wrong), 2, "--labels")


def test_no_label_holds_a_pseudonym(fleet):
    port = free_port()
    me, other = fleet.vehicle("a", "--metrics", f"127.0.0.1:{port}"), fleet.vehicle("b")
    until(lambda: status(me)["neighbors"] and status(other)["neighbors"])
    exported = get(port, "/metrics")[1]
    assert not any(status(each)["pseudonym"][:8] in exported for each in (me, other))
    assert not re.search(r'="[^"]*[0-9a-f]{8}', exported)


def strong_sentences():
    """results.md is left out: it reports runs, and gives the command of each."""
    for page in {ROOT / "README.md", *ROOT.glob("docs/*.md")} - {ROOT / "docs/results.md"}:
        prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
        for sentence in re.split(r"(?<=[.!?])\s+|\||\n\n|\n- ", prose):
            if re.search(r"\b(never|ever|cannot|every|at\s+most)\b", sentence, re.I):
                yield " ".join(sentence.split())


def test_every_promise_names_a_test_that_tries_to_break_it():
    listed = tomllib.loads((ROOT / "tests/promises.toml").read_text())
    fragments, sentences = [*listed["plain"], *listed["tests"]], list(strong_sentences())
    assert [each for each in sentences if not any(part in each for part in fragments)] == []
    assert [part for part in fragments if not any(part in each for each in sentences)] == []
    source = "".join(file.read_text() for file in ROOT.glob("tests/**/test_*.py"))
    assert [name for name in listed["tests"].values() if f"def test_{name}(" not in source] == []
