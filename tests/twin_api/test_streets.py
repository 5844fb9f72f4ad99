import httpx
import numpy as np
import pytest

from tests.samples import SECRET
from twin_api import Problem, TwinClient
from twin_api.replica.auth import issue_token
from twin_api.streets import Streets, streets_in_metres


def test_streets_reach_every_replica_and_are_sent_again_only_when_they_change(serve, http):
    assert http.get("/streets").json() == {"lines": []}
    other = serve()
    other.set_streets(streets_in_metres([np.array([[0, 0], [10.04, -3.26]]), np.array([[5, 5]])]))
    first = http.get("/streets")
    assert first.json() == {"lines": [[[0, 0], [10, -3.3]]]}
    known = {"If-None-Match": first.headers["ETag"]}
    assert http.get("/streets", headers=known).status_code == 304
    other.set_streets(Streets([[(7.4, 51.5), (7.5, 51.5)]], degrees=True))
    assert http.get("/streets", headers=known).json()["degrees"]
    other.set_streets(Streets([]))
    assert http.get("/streets", headers=known).json() == {"lines": []}


@pytest.mark.parametrize(
    "streets",
    [{"lines": [[[0, 0]]]}, {"lines": [[[0, 0, 0], [1, 1, 1]]]}, {"lines": [[[0, 0], [500, 0]]], "degrees": True}, {}],
)
def test_wrong_streets_are_refused_by_their_field(http, streets):
    refusal = http.put("/streets", json=streets).json()
    assert (refusal["code"], refusal["field"].partition("[")[0]) == ("invalid_field", "lines")


def test_a_viewer_may_read_the_streets_but_not_change_them(serve):
    token = issue_token(SECRET, "viewer", None, 60)
    viewer: TwinClient = serve(secret=SECRET, token=token)
    with pytest.raises(Problem, match="forbidden"):
        viewer.set_streets(Streets([]))
    with httpx.Client(base_url=viewer.url, trust_env=False) as http:
        assert http.get("/streets").status_code == 401
        assert http.get("/streets", headers={"Authorization": f"Bearer {token}"}).status_code == 200
