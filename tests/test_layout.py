"""The layout's rules that import-linter cannot state."""

import ast
from collections import defaultdict

from obud.protocol.receiving import records
from tests.support.air import Car
from tests.support.live import ROOT


def test_no_folder_is_crowded_and_the_tests_mirror_the_source():
    for folder in {file.parent for file in ROOT.glob("obud/**/*.py")}:
        assert folder.name == "cli" or len(list(folder.glob("[a-z]*.py"))) <= 15, folder
    for folder in {file.parent for file in ROOT.glob("tests/**/test_*.py")}:
        inside = folder.relative_to(ROOT / "tests")
        assert inside.name in ("deploy", "fuzz") or (ROOT / "obud" / inside).is_dir(), folder


def test_each_field_of_a_record_is_set_by_one_file():
    fields = {"anchor", "hinted_by", "present", "trusted"}
    fields |= vars(records.Entry).keys() | vars(records.Neighbor(Car("a").beacon(0), 0)).keys()
    fields |= {"state", "by", "valid"}  # Only the life cycle's own methods set these.
    writers = defaultdict(set)
    for file in ROOT.glob("obud/protocol/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and node.attr in fields and ast.unparse(node.value) != "self":
                writers[node.attr].add(file.name)
    assert len(writers) > 12 and not writers.keys() & {"state", "by", "valid"}
    assert {name: files for name, files in writers.items() if len(files) > 1} == {}


def test_a_class_name_stands_for_one_thing():
    """The client's classes are the public faces of ours, and keep those names."""
    files = defaultdict(list)
    for file in set(ROOT.glob("obud/**/*.py")) - {ROOT / "obud/client/events.py"}:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ClassDef):
                files[node.name.lstrip("_")].append(file.name)
    assert len(files) > 200
    assert {name: found for name, found in files.items() if found[1:]} == {}
