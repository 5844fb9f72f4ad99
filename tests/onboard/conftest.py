import pytest

from onboard.car.advising import reporter
from onboard.car.reaching import servers, tokens


@pytest.fixture
def quick_pace(monkeypatch):
    monkeypatch.setattr(reporter, "_SHORTEST_PAUSE_S", 0.01)
    monkeypatch.setattr(reporter, "_RETRY_S", 0.1)
    monkeypatch.setattr(reporter, "_LONGEST_PAUSE_S", 0.2)
    monkeypatch.setattr(reporter, "BYTES_A_SECOND", 10**6)
    monkeypatch.setattr(servers, "_CHECK_EVERY_S", 0.03)
    monkeypatch.setattr(tokens, "_ASK_EVERY_S", 0.1)
