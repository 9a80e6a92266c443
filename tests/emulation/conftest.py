import pytest

from chainplan.emulation import observation


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """A veth pair delivers as it is sent to, so a lost probe need not be awaited for long."""
    monkeypatch.setattr(observation, "_QUIET_SECONDS", 0.25)
