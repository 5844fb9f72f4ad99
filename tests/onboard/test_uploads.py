"""Uploads to a plain HTTP server: the spool, refusals, links, and the command."""

import asyncio
import shutil
import subprocess
import sys
import time

import pytest

from offloading import InputError
from onboard import S3, Link, UploadError, Vehicle
from onboard.car.uploading import spool, timing
from onboard.emulator import Conditions, Emulator
from tests.onboard.rig import worker_in_thread
from tests.onboard.stores import put_server, random_file
from tests.samples import ROOT, STORED
from tests.servers import eventually, free_port
from tests.twin_api.test_waiting import drive, route
from twin_api.messages import MAX_ROUTE_POINTS

pytestmark = pytest.mark.usefixtures("quick_pace")


@pytest.fixture
def store():
    with put_server() as server:
        yield server


@pytest.fixture
def vehicle(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "_RETRY_S", 0.01)
    return lambda **options: Vehicle("car", **{"twins": None, "spool": tmp_path / "spool"} | options)


@pytest.fixture
def log(tmp_path):
    random_file(tmp_path / "log", 0.2)
    return tmp_path / "log"


@pytest.fixture
def later():
    """A port, and a URL on it, where nothing listens yet."""
    return (port := free_port()), f"http://127.0.0.1:{port}"


def spooled(tmp_path):
    return list(tmp_path.glob("spool/*/*/data"))


@pytest.mark.parametrize("size_mb", [0, 0.3, 7])
def test_a_file_arrives_whole_with_no_twin_and_leaves_the_spool(vehicle, store, tmp_path, size_mb):
    content = random_file(tmp_path / "log", size_mb)
    with vehicle(server_token="for the workers") as car:
        upload = car.upload(tmp_path / "log", f"{store.url}/a%20b?signature=secret", within_s=60)
        done = upload.result(30)
        assert (upload.state, upload.progress, upload.cancel(), car.uploads()) == ("done", 1, False, [])
    assert store.files == {"/a%20b?signature=secret": content}
    assert (done.to, done.size_mb, done.missed_deadline) == (f"{store.url}/a%20b", size_mb, False)
    assert ("authorization" in store.requests[0], spooled(tmp_path)) == (False, [])


def test_an_upload_can_be_awaited(vehicle, store, log):
    async def send(car):
        return await car.upload(log, f"{store.url}/log")

    with vehicle() as car:
        assert asyncio.run(send(car)).size_mb == 0.2


def test_what_was_accepted_outlasts_its_file_and_its_vehicle(vehicle, log, later):
    content, (port, url) = log.read_bytes(), later
    with vehicle() as car:
        upload = car.upload(log, f"{url}/log")
        eventually(lambda: "a link to the store" in (upload.waiting_for or ""))
    with pytest.raises(UploadError, match="stays in the spool"):
        upload.result()
    log.unlink()
    with vehicle() as car:
        (upload,) = car.uploads()
        with put_server(port) as store:
            assert upload.result(30).missed_deadline
    assert store.files == {"/log": content}


def test_a_spool_of_format_1_is_sent(vehicle, store, tmp_path):
    shutil.copytree(STORED / "spool-1", tmp_path / "spool")
    with vehicle(s3=S3(store.url, ("access", "secret"))) as car:
        eventually(lambda: not car.uploads())
    assert store.files == {"/logs/van/day%201.txt": b"A log that was accepted in format 1.\n"}


def test_a_living_process_keeps_its_uploads_and_a_newer_file_takes_an_older_ones_place(vehicle, log, later):
    port, url = later
    with vehicle() as one:
        first = one.upload(log, f"{url}/log")
        assert one.upload(log, f"{url}/log") is first
        with vehicle() as other:
            assert other.uploads() == []
            content = random_file(log, 0.2)
            second = other.upload(log, f"{url}/log")
            with put_server(port) as store:
                second.result(30)
                with pytest.raises(UploadError, match="newer file"):
                    first.result(30)
    assert (store.files, len(store.requests)) == ({"/log": content}, 1)


def test_a_full_spool_refuses_until_there_is_room(vehicle, log, later, tmp_path):
    with vehicle(spool_mb=0.3) as car:
        first = car.upload(log, f"{later[1]}/1")
        with pytest.raises(UploadError, match=r"is full: .* 0.2 of its 0.3 MB"):
            car.upload(log, f"{later[1]}/2")
        assert (first.cancel(), first.state) == (True, "cancelled")
        car.upload(log, f"{later[1]}/2")
    assert len(spooled(tmp_path)) == 1


def test_a_file_that_changes_while_it_is_copied_is_not_accepted(vehicle, log, later, tmp_path, monkeypatch):
    def growing(*arguments, read=spool._next_part):
        with log.open("ab") as file:
            file.write(b"more")
        return read(*arguments)

    monkeypatch.setattr(spool, "_next_part", growing)
    with vehicle() as car, pytest.raises(UploadError, match="changed while it was copied"):
        car.upload(log, f"{later[1]}/log")
    assert spooled(tmp_path) == []


def test_a_damaged_copy_is_never_sent(vehicle, log, later, tmp_path, caplog):
    with vehicle() as car:
        car.upload(log, f"{later[1]}/log")
    random_file(*spooled(tmp_path), 0.2)
    with put_server(later[0]) as store, vehicle():
        eventually(lambda: not spooled(tmp_path))
    assert (store.requests, "is damaged" in caplog.text) == ([], True)


@pytest.mark.slow
def test_a_busy_store_is_tried_again_and_a_refusal_keeps_the_file(vehicle, store, log):
    store.refusals += [503, 403]
    with vehicle() as car:
        upload = car.upload(log, f"{store.url}/log?signature=secret")
        with pytest.raises(UploadError, match=r"refused http://[^?]*/log: 403") as caught:
            upload.result(30)
        assert ("secret" in str(caught.value), car.uploads(), upload.state) == (False, [upload], "failed")
        car.upload(log, f"{store.url}/log?signature=secret").result(30)
    assert list(store.files.values()) == [log.read_bytes()]


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"path": "absent"}, UploadError, "No such file"),
        ({"path": "."}, UploadError, "not a plain file"),
        ({"path": b"log"}, InputError, "is a path"),
        ({"to": "ftp://host/log"}, InputError, "give s3://BUCKET/KEY"),
        ({"to": "s3://logs/folder/"}, InputError, "whole name"),
        ({"to": "s3://logs/a/../b"}, InputError, "stores differ"),
        ({"to": "s3://logs/log"}, InputError, "AWS_ENDPOINT_URL"),
        ({"within_s": float("nan")}, InputError, "within_s"),
    ],
)
def test_what_cannot_be_uploaded_is_refused_at_once(vehicle, log, tmp_path, changes, error, message):
    with vehicle() as car, pytest.raises(error, match=message):
        car.upload(**{"path": log, "to": "http://127.0.0.1:1/log"} | changes)
    assert spooled(tmp_path) == []


@pytest.mark.slow
@pytest.mark.parametrize(("within_s", "comes", "link"), [(600, True, "wifi"), (3, False, "lte")])
def test_a_cheap_link_is_awaited_for_as_long_as_the_deadline_allows(vehicle, store, log, later, within_s, comes, link):
    links = {"lte": Link(price_per_mb=1), "wifi": Link()}
    with vehicle(links=links, s3=S3({"lte": store.url, "wifi": later[1]}, ("access", "secret"))) as car:
        upload = car.upload(log, "s3://logs/log", within_s=within_s)
        eventually(lambda: "a cheap link (wifi)" in (upload.waiting_for or ""))
        with put_server(later[0] if comes else 0):
            assert upload.result(30).mb_by_link == {link: 0.2}


@pytest.mark.slow
def test_the_twin_holds_an_upload_back_until_the_good_stretch_and_learns_from_it(vehicle, twins, store, tmp_path):
    drive(twins, *"abcdef")
    random_file(tmp_path / "log", 5)
    with vehicle(twins=twins.url, links={"lte": Link(network="lte")}) as car:
        car.set_position(x_m=550, y_m=50, speed_mps=10, heading_deg=90)
        car.set_route(route(550))
        upload = car.upload(tmp_path / "log", f"{store.url}/log", within_s=300)
        eventually(lambda: "a better place" in (upload.waiting_for or ""))
        assert (twins.forecast("car").along, store.requests) == ("route", [])
        outcomes = twins.experience().outcomes
        car.set_position(x_m=780, y_m=50, speed_mps=10, heading_deg=90)
        upload.result(30)
        eventually(lambda: twins.experience().outcomes == outcomes + 1)


def test_a_long_route_is_thinned_and_a_bad_one_is_refused(vehicle, twins):
    with vehicle(twins=twins.url) as car:
        car.set_route({"lat": 51 + second / 1e4, "lon": 7, "in_s": second + 99} for second in range(2000))
        eventually(lambda: list(twins.twins()) and twins.forecast("car").along == "route")
        points = twins.forecast("car").points
        assert (len(points), points[-1].location.lat) == (MAX_ROUTE_POINTS + 1, pytest.approx(51.1999))
        with pytest.raises(InputError, match=r"point 0 .*in_s"):
            car.set_route([{"lat": 51, "lon": 7}])


def busy(frame):
    time.sleep(0.3)


@pytest.mark.slow
def test_an_upload_fills_no_links_buffer_while_calls_use_it(vehicle, twins, store, tmp_path):
    """Written at once, all of it would be in the emulator's buffer before the link has carried a tenth."""
    random_file(tmp_path / "log", 2)
    with (
        worker_in_thread({"busy": lambda frame: None}) as edge,
        Emulator(Conditions([0], [16], [0.002])) as link,
        vehicle(twins=twins.url, servers={"edge": link.relay(edge)}) as car,
    ):
        call = car.offloadable(busy)
        eventually(lambda: call(bytes(20_000)) or car.recent_calls()[-1].target == "mec")
        before, ahead = link.carried["up"], []
        upload = car.upload(tmp_path / "log", f"{link.relay(store.url)}/log")
        while not upload.done():
            ahead.append(upload.progress * 2e6 - (link.carried["up"] - before))
            call(bytes(20_000))
    assert (len(store.files["/log"]), max(ahead) < 500_000) == (2e6, True)


def test_the_command_sends_files_and_says_what_became_of_each(roadtwin, store, log, tmp_path):
    (tmp_path / "a ü#.txt").write_text("second")
    said = roadtwin("upload", log, "a ü#.txt", f"{store.url}/van/", "--spool", "spool")
    assert (store.files["/van/a%20%C3%BC%23.txt"], f"{store.url}/van/log: 0.2 MB" in said) == (b"second", True)
    store.refusals.append(403)
    assert "refused" in roadtwin("upload", log, f"{store.url}/again", "--spool", "spool", fails=True)
    assert f"{store.url}/again" in roadtwin("upload", "--spool", "spool")
    assert "Nothing waits" in roadtwin("upload", "--spool", "spool")
    assert "the spool has: none" in roadtwin("upload", "--cancel", "s3://a/b", "--spool", "spool", fails=True)
    assert "one address" in roadtwin("upload", log, "a ü#.txt", f"{store.url}/one", fails=True)


@pytest.mark.slow
def test_the_command_can_be_stopped_and_its_upload_cancelled(roadtwin, log, later, tmp_path):
    command = [sys.executable, "-m", "roadtwin", "upload", log, f"{later[1]}/log", "--spool", tmp_path / "spool"]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "waiting for" in line)
        process.terminate()
        assert "stays in the spool" in process.stderr.read()
    assert "Cancelled" in roadtwin("upload", "--cancel", f"{later[1]}/log", "--spool", "spool")
    assert spooled(tmp_path) == []
