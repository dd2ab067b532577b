"""The layout's rules that import-linter cannot state."""

import ast
from collections import defaultdict

from obud.protocol.receiving import records
from tests.support.live import ROOT


def test_no_folder_is_crowded_and_the_tests_mirror_the_source():
    for folder in {file.parent for file in ROOT.glob("obud/**/*.py")}:
        assert folder.name == "cli" or len(list(folder.glob("[a-z]*.py"))) <= 15, folder
    for folder in {file.parent for file in ROOT.glob("tests/**/test_*.py")}:
        inside = folder.relative_to(ROOT / "tests")
        assert inside.name in ("deploy", "fuzz") or (ROOT / "obud" / inside).is_dir(), folder


def test_each_field_of_a_record_is_set_by_one_file():
    fields = {"anchor", "hinted_by", "present", "trusted"}
    fields |= vars(records.Entry).keys() | vars(records.Neighbor).keys()
    fields |= {"state", "by", "valid"}  # Only the life cycle's own methods set these.
    writers = defaultdict(set)
    for file in ROOT.glob("obud/protocol/**/*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and node.attr in fields and ast.unparse(node.value) != "self":
                writers[node.attr].add(file.name)
    assert len(writers) > 12 and not writers.keys() & {"state", "by", "valid"}
    assert {name: files for name, files in writers.items() if len(files) > 1} == {}
