import pytest


@pytest.fixture(autouse=True)
def journals(tmp_path, monkeypatch):
    """Where runs that name no journal keep theirs."""
    monkeypatch.setattr("chainplan.experiments.compare.runner._journal_folder", lambda: tmp_path / "journals")
    return tmp_path / "journals"
