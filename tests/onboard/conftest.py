import pytest

from onboard.car import reporter, servers, tokens


@pytest.fixture
def quick_pace(monkeypatch):
    monkeypatch.setattr(reporter, "_SHORTEST_PAUSE_S", 0.01)
    monkeypatch.setattr(reporter, "_LONGEST_PAUSE_S", 0.1)
    monkeypatch.setattr(servers, "_CHECK_EVERY_S", 0.1)
    monkeypatch.setattr(tokens, "_ASK_EVERY_S", 0.1)
