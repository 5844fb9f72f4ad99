"""A call's answer does not depend on where it ran, and real values travel both ways."""

import asyncio
import zlib
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import InputError
from onboard import Jpeg, Vehicle
from onboard.car.calls import Advice
from onboard.wire.bodies import JSON_LENGTH_HEADER, read_body, write_body
from onboard.wire.identity import code_mark
from onboard.wire.trees import TREE, Classes, from_tensors, to_tensors
from onboard.wire.values import WireError, single, size_bytes
from onboard.worker.functions import Served, load_codecs, load_functions
from tests.onboard.rig import Told, worker_in_thread
from tests.servers import eventually

TO_THE_EDGE = Advice("mec", "edge", give_up_after_s=30)
ON_THE_EDGE, IN_THE_CAR = [("mec", "finished")], [("local", "finished")]


class Box(NamedTuple):
    corners: np.ndarray
    label: str


@dataclass(frozen=True)
class Scene:
    boxes: list[Box]
    extras: dict = field(default_factory=dict)


def detect(scores, threshold=0.5):
    return [each for each in scores if each > threshold]


@pytest.mark.parametrize(
    ("function", "served"),
    [
        (partial(detect, threshold=0.9), detect),
        (partial(partial(detect, threshold=0.1), threshold=0.9), partial(detect, threshold=0.2)),
        (partial(detect, [0.6, 0.95]), partial(detect, [1], threshold=0.5)),
    ],
)
def test_bound_arguments_travel_with_the_call(function, served):
    args = () if function.args else ([0.6, 0.95],)
    with worker_in_thread({"detect": served}) as url, Told(url, TO_THE_EDGE) as car:
        assert (car.wrap(function, None)(*args), car.last_attempts()) == (function(*args), ON_THE_EDGE)


def test_a_bound_argument_that_cannot_travel_keeps_the_call_in_the_car(caplog):
    with worker_in_thread({"detect": detect}) as url, Told(url, TO_THE_EDGE) as car:
        assert (car.wrap(partial(detect, {0.6}), None)(), car.last_attempts()) == ([0.6], IN_THE_CAR)
    assert "'scores' is or holds a value of type set" in caplog.text


def test_a_version_must_match_the_workers(caplog):
    with worker_in_thread({"where": Served(lambda: "edge", "3")}) as url, Told(url, TO_THE_EDGE) as car:
        wrong = car.wrap(lambda: "car", "where", is_served=False, version="2")
        eventually(lambda: "edge does not serve version 2 of where" in caplog.text)
        assert [wrong(), car.wrap(lambda: "car", "where", version=3)()] == ["car", "edge"]


def test_other_code_is_warned_of_and_still_used(caplog):
    def same(scores, threshold=0.5):
        """Its name, docstring, comments and layout do not count."""
        # As `detect`.
        return [each for each in scores if (each > threshold)]

    def other(scores, threshold=0.6):
        return [each for each in scores if each > threshold]

    assert code_mark(same) == code_mark(detect) != code_mark(other)
    with worker_in_thread({"same": detect, "other": detect}) as url, Told(url, TO_THE_EDGE) as car:
        assert [car.wrap(each, None)([0.55]) for each in (same, other)] == [[0.55], [0.55]]
    assert ("other code for same" in caplog.text, "other code for other" in caplog.text) == (False, True)


class Detector:
    def __init__(self, threshold=0.5):
        self.threshold = threshold

    def infer(self, scores):
        return detect(scores, self.threshold)


def test_two_objects_methods_of_one_name_are_warned_of(caplog):
    first, second = Detector(), Detector(0.9)
    with worker_in_thread({"infer": Detector().infer}) as url, Told(url, TO_THE_EDGE) as car:
        assert [car.wrap(first.infer, None)([0.6]) for _ in range(2)] == [[0.6], [0.6]]
        assert caplog.text == ""
        car.wrap(second.infer, None)([0.6])
    assert "two objects' methods, are named infer" in caplog.text


SERVED_FILE = """
from onboard import Jpeg, Vehicle

car = Vehicle("car", twins="http://127.0.0.1:1")
car.close()

class Detector:
    def __init__(self, where="default"):
        self.where = where

    @car.offloadable(deadline_s=1)
    def infer(self, frame):
        return self.where, frame

strict, sharp = Detector("strict"), Jpeg(99)
"""


def test_methods_are_decorated_and_served(tmp_path):
    (path := tmp_path / "models.py").write_text(SERVED_FILE)
    served = load_functions([f"{path}:Detector.infer", f"strict={path}:strict.infer@2"])
    assert (served["strict"].version, load_codecs([f"{path}:sharp"])) == ("2", [Jpeg(99)])
    with worker_in_thread(served) as url, Told(url, TO_THE_EDGE) as car:

        class InTheCar:
            @partial(car.wrap, name=None)
            def infer(self, frame):
                return "car", frame

            @partial(car.wrap, name="strict", version=2)
            async def awaited(self, frame):
                return "car", frame

        assert [InTheCar().infer(1), asyncio.run(InTheCar().awaited(frame=2))] == [("default", 1), ("strict", 2)]
    with pytest.raises(InputError, match="write NAME="):
        load_functions([f"{path}:Detector.infer", f"{path}:strict.infer"])


LEAVES = st.none() | st.integers() | st.text(max_size=3) | st.binary(max_size=3) | st.just(np.eye(2, dtype=np.float32))
TREES = st.recursive(
    LEAVES | st.just(np.int16(7)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(st.text(max_size=2) | st.integers() | st.tuples(st.integers()), inner, max_size=3)
        | st.builds(Box, inner, inner)
        | st.builds(Scene, inner, inner)
    ),
    max_leaves=8,
)


@pytest.mark.slow
@given(TREES, st.booleans())
def test_any_tree_comes_back_with_its_types(value, binary):
    tensors = [*to_tensors("x", value), *to_tensors("y", [value])]
    body = write_body("inputs", tensors, [each.name for each in tensors] if binary else [], {})
    _, read = read_body("inputs", body.content, body.headers.get(JSON_LENGTH_HEADER))
    assert repr(from_tensors(read, Classes(detect))) == repr({"x": value, "y": [value]})


@pytest.mark.parametrize(
    ("tree", "cause"),
    [
        ('["class","subprocess.Popen","args","true"]', "neither in the function's annotations nor in its module"),
        ('["class","Detector","threshold",1]', "neither in"),
        ('["class","Box","corners",1,"name",2]', "has the fields"),
        *(
            (each, "not valid as a tree")
            for each in ('["leaf",3]', '["dict",["list"],1]', '["set"]', "[]", '["class"]')
        ),
    ],
)
def test_a_tree_builds_nothing_but_the_functions_own_records(tree, cause):
    with pytest.raises(WireError, match=cause):
        from_tensors([single("x", tree.encode(), TREE)], Classes(detect))


def test_what_a_tree_would_lose_is_not_sent():
    scene, loop = Scene([]), [b""]
    object.__setattr__(scene, "cached", 1)
    loop.append(loop)
    for value, cause in (
        (scene, "attribute cached is not one of its fields"),
        (loop, "holds itself"),
        ((set(),), "type set"),
    ):
        with pytest.raises(WireError, match=cause):
            to_tensors("x", value)


def test_records_of_arrays_travel_both_ways():
    def moved(scene, by):
        return Scene([box._replace(corners=box.corners + by["x"]) for box in scene.boxes], {1: (b"a", by["x"])}), None

    scene = Scene([Box(np.zeros(10**5, np.float32), "sign")])
    with worker_in_thread({"moved": moved}) as url, Told(url, TO_THE_EDGE) as car:
        result = car.wrap(moved, None)(scene, {"x": np.float32(2)})
    assert (repr(result), car.last_attempts()) == (repr(moved(scene, {"x": np.float32(2)})), ON_THE_EDGE)
    assert size_bytes(scene) == pytest.approx(4e5, rel=0.01)


def test_a_result_that_cannot_be_sent_is_not_the_servers_fault(caplog):
    functions = {"labels": lambda: {"a set"}, "where": lambda: "edge"}
    with worker_in_thread(functions) as url, Told(url, TO_THE_EDGE) as car:
        labels, where = car.wrap(functions["labels"], "labels"), car.wrap(lambda: "car", "where")
        assert [labels(), labels(), where()] == [{"a set"}, {"a set"}, "edge"]
    assert [each.status for call in car.calls for each in call.attempts] == ["finished"] * 3
    assert "labels is not sent to edge for a minute" in caplog.text


class Zlib:
    name, quality, encoded = "zlib", 1, 0

    def encode(self, value):
        self.encoded += 1
        return zlib.compress(value)

    decode = staticmethod(zlib.decompress)


def brightness(frame, note=b""):
    return frame.shape, round(frame.mean()), len(note)


def test_codecs_run_only_when_the_call_is_sent_encoded():
    frame, codec = np.full((720, 1280, 3), 90, np.uint8), Zlib()
    with worker_in_thread({"brightness": brightness}, codecs=[Zlib()]) as url, Told(url, TO_THE_EDGE) as car:
        call = car.wrap(brightness, None, codecs={"frame": Jpeg(), "note": codec})
        for car.advice in (Advice("local"), TO_THE_EDGE, TO_THE_EDGE._replace(variant="encoded")):
            assert call(frame, note=bytes(10**5)) == ((720, 1280, 3), 90, 10**5)
        assert (codec.encoded, [each.variant for each in car.calls]) == (1, [None, None, "encoded"])
        assert car.calls[-1].attempts[0].encoded_mb < 0.03 < 2.8 < car.calls[-1].size_mb
        assert (call(frame.astype(float))[1], car.last_attempts()) == (90, IN_THE_CAR)


def test_a_worker_that_lacks_a_codec_gets_the_argument_as_it_is(caplog):
    with (
        worker_in_thread({"size": lambda data: len(data)}) as url,
        Told(url, TO_THE_EDGE._replace(variant="encoded")) as car,
    ):
        assert (car.wrap(lambda data: 0, "size", codecs={"data": Zlib()})(bytes(999)), car.calls[-1].variant) == (
            999,
            None,
        )
    assert "cannot decode the zlib" in caplog.text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"in_car": detect}, "give both"),
        ({"in_car": detect, "in_car_quality": 70}, "in_car_quality"),
        ({"in_car": asyncio.sleep, "in_car_quality": 0.5}, "must be a plain function"),
        ({"codecs": {"frame": Jpeg()}}, "Those are: scores, threshold"),
        ({"codecs": {"scores": Jpeg}}, "is no codec"),
        ({"version": "a/b"}, "a version is text"),
    ],
)
def test_a_mistake_in_the_options_is_named_at_once(options, cause):
    with Vehicle("car", twins="http://127.0.0.1:1") as car, pytest.raises(InputError, match=cause):
        car.offloadable(detect, **options)
