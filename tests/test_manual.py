"""The manual holds together: its links, its terms, and the tests that its promises name."""

import re

import pytest

from obud import __version__
from tests.command_reference import commands
from tests.support.live import ROOT

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = sorted([README, ROOT / "CONTRIBUTING.md", *DOCS.glob("*.md")])
SPELLED_OUT = {
    "V2X": "vehicle-to-everything",
    "CAM": "Cooperative Awareness Message",
    "DENM": "Decentralized Environmental Notification Message",
    "OCB": "outside the context of a basic service set",
    "PPS": "pulse-per-second",
    "ETSI": "European Telecommunications Standards Institute",
    "TESLA": "Timed Efficient Stream Loss-tolerant Authentication",
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"```.*?```|`[^`\n]*`|<!--.*?-->", "", page.read_text(), flags=re.S)


def links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        yield (page.parent / target).resolve() if target else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


def promised(text):
    """The tests that its comments name."""
    return re.findall(r"\btest_\w+", " ".join(re.findall(r"<!--(.*?)-->", text, re.S)))


@each_page
def test_every_link_and_picture_leads_somewhere(page):
    for file, anchor in links(page):
        assert file.exists() and (not anchor or anchor in anchors(file)), (file, anchor)


def test_the_readme_lists_each_page_and_some_page_shows_each_picture():
    index = README.read_text().split("## The manual")[1]
    listed = [ROOT / each for each in re.findall(r"^\| \[.*?\]\((.*?)\)", index, re.M)]
    assert sorted([README, *listed]) == PAGES
    assert set(DOCS.iterdir()) <= {file for page in PAGES for file, _ in links(page)}


def test_every_source_file_that_the_pages_name_exists():
    files = [
        f"/{file.relative_to(ROOT)}"
        for pattern in ("*.py", "obud/**/*", "tests/**/*", "deploy/**/*", "examples/*")
        for file in ROOT.glob(pattern)
    ]
    for page in PAGES:
        for name in re.findall(r"(?<![\w./*])\w[\w/]*\.(?:py|sh|lua|yml)\b", page.read_text()):
            assert any(file.endswith(f"/{name}") for file in files), f"{page.name}: {name}"


def test_every_flag_and_make_target_that_the_pages_use_exists():
    flags = {
        each.command_path: {flag for it in each.command.params for flag in it.opts}
        for each in commands()
    }
    targets = re.search(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.M)[1].split()
    for page in PAGES:
        code = "\n".join(
            re.findall(r"```sh\n.*?```|^\$ [^\n]*|`[^`\n]+`", page.read_text(), re.S | re.M)
        )
        for name, rest in re.findall(r"\b(obud (?:pki )?[a-z-]+) ([^`\n|&;#]*)", code):
            used = set(re.findall(r"(?<!\S)--[\w-]+", rest))
            assert used <= flags.get(name, set()), (page.name, name, used)
        assert set(re.findall(r"\bmake ([\w-]+)", code)) <= set(targets), page.name


def test_each_test_that_a_promise_names_exists():
    source = "".join(file.read_text() for file in ROOT.glob("tests/**/test_*.py"))
    names = [name for page in PAGES for name in promised(page.read_text())]
    assert names and [name for name in names if f"def {name}(" not in source] == []


def test_each_bound_names_its_test():
    section = (DOCS / "architecture.md").read_text().split("## Bounds")[1].split("\n## ")[0]
    rows = re.findall(r"^\| .*", section, re.M)[1:]
    assert rows and [row for row in rows if not promised(row)] == []


@each_page
def test_no_comment_begins_a_line_of_a_paragraph(page):
    """Markdown would show the rest of that line as raw text."""
    assert not re.findall(r"^ *<!-- test_.*", page.read_text(), re.M)


@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "glossary"], ids=lambda p: p.name)
def test_a_page_spells_out_or_links_a_term_where_it_first_uses_it(page):
    """A link to the glossary before that counts too."""
    text = re.sub(r"^#.*", "", prose(page), flags=re.M)
    for term, words in SPELLED_OUT.items():
        if first := re.search(rf"\b{term}s?\b([^\[\]]*\]\(.*?\))?[^.|]*", text):
            before = " ".join(text[: first.end()].lower().split())
            assert first[1] or words.lower() in before or "(glossary.md)" in before, term


def test_the_glossary_has_each_term():
    glossary = (DOCS / "glossary.md").read_text().lower().replace("-", " ")
    for term, words in SPELLED_OUT.items():
        assert f"| {term} | {words}".lower().replace("-", " ") in glossary


def test_only_the_page_on_upgrading_names_earlier_releases():
    releases = re.search(r"^RELEASES := (.*)", (ROOT / "Makefile").read_text(), re.M)[1].split()
    for page in PAGES:
        text = re.sub(r"<!--.*?-->", "", page.read_text())
        assert [each for each in releases if each in text] == releases * (page.stem == "upgrading")
    title = (DOCS / "upgrading.md").read_text().splitlines()[0]
    assert title == f"# Upgrading to {__version__.rpartition('.')[0]}"
