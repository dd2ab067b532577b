import pytest

from tests.support.live import status, until


@pytest.mark.parametrize("decoy", ["obud/__init__.py", "click.py"])
def test_vehicles_run_their_owners_code_whatever_the_working_folder_holds(
    fleet, tmp_path, monkeypatch, decoy
):
    """In a clone, its plain source would otherwise stand in for an installed, compiled build."""
    (tmp_path / decoy).parent.mkdir(exist_ok=True)
    (tmp_path / decoy).write_text("raise SystemExit('the decoy ran')")
    monkeypatch.chdir(tmp_path)
    car = fleet.vehicle("a")
    assert until(lambda: status(car)["sent"])
