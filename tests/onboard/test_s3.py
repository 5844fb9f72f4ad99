"""Uploads to a real MinIO, read back with AWS's own client."""

import pytest

from onboard import S3, UploadError, Vehicle
from onboard.car.uploading.spool import LEAST_PART_BYTES
from onboard.emulator import Conditions, Emulator
from tests.onboard.stores import BUCKET, KEYS, MINIO, Minio, killed_on_the_way, random_file
from tests.servers import eventually

pytestmark = [pytest.mark.slow, pytest.mark.peer]


@pytest.fixture(scope="module")
def minio(program, tmp_path_factory):
    with Minio(tmp_path_factory.mktemp("minio"), program(MINIO or "minio")) as server:
        yield server


@pytest.fixture
def vehicle(minio, tmp_path):
    return lambda s3=minio.s3: Vehicle("car", twins=None, s3=s3, spool=tmp_path / "spool")


@pytest.fixture
def begun(minio, vehicle, tmp_path):
    """Starts an upload of three parts, and returns it when its second is on the way."""
    with Emulator(Conditions([0], [50], [0])) as link, vehicle(S3(link.relay(minio.url), KEYS)) as car:

        def start(key):
            random_file(tmp_path / "log", 15)
            upload = car.upload(tmp_path / "log", f"s3://{BUCKET}/{key}")
            eventually(lambda: link.carried["up"] > 6e6)
            return upload

        yield start


@pytest.mark.parametrize(("key", "size_mb"), [("empty", 0), ("a b+ü/%41?#&~=.log", 0.1), ("in/parts ü", 11)])
def test_an_object_arrives_whole_under_its_very_name(minio, vehicle, tmp_path, key, size_mb):
    content = random_file(tmp_path / "log", size_mb)
    with vehicle(S3(minio.url, keys=lambda: KEYS)) as car:
        car.upload(tmp_path / "log", f"s3://{BUCKET}/{key}").result(60)
    assert (minio.read(key) == content, minio.unfinished(key)) == (True, [])


@pytest.mark.parametrize("signature", ["s3v4", "s3"])
def test_a_presigned_url_needs_no_keys(minio, vehicle, tmp_path, signature):
    content, key = random_file(tmp_path / "log", 0.1), f"presigned {signature}+ü"
    url = minio.client_of(signature).generate_presigned_url("put_object", {"Bucket": BUCKET, "Key": key})
    with vehicle(None) as car:
        car.upload(tmp_path / "log", url).result(60)
    assert minio.read(key) == content


@pytest.mark.parametrize("size_mb", [4, 11])
@pytest.mark.parametrize(
    ("bucket", "secret", "code"), [("absent", KEYS[1], "NoSuchBucket"), (BUCKET, "wrong", "SignatureDoesNotMatch")]
)
def test_a_refusal_has_the_stores_own_words(minio, vehicle, tmp_path, bucket, secret, code, size_mb):
    random_file(tmp_path / "log", size_mb)
    with vehicle(S3(minio.url, (KEYS[0], secret))) as car, pytest.raises(UploadError, match=code):
        car.upload(tmp_path / "log", f"s3://{bucket}/refused").result(60)
    assert minio.keys("refused") == []


def test_a_cancelled_upload_leaves_no_parts(minio, begun):
    upload = begun("cancelled")
    assert (len(minio.unfinished("cancelled")), upload.cancel()) == (1, True)
    eventually(lambda: not minio.unfinished("cancelled"))
    assert minio.keys("cancelled") == []


def test_parts_that_the_store_has_dropped_are_sent_again(minio, begun, tmp_path):
    upload = begun("dropped")
    minio.client.abort_multipart_upload(Bucket=BUCKET, Key="dropped", UploadId=minio.unfinished("dropped")[0])
    upload.result(60)
    assert minio.read("dropped") == (tmp_path / "log").read_bytes()


def test_a_killed_vehicle_sends_again_only_the_part_that_was_in_flight(minio, tmp_path):
    content, shares = random_file(tmp_path / "log", 40), (0.2, 0.45, 0.7)
    with Emulator(Conditions([0], [100], [0.002])) as one, Emulator(Conditions([0], [150], [0.004])) as other:
        carried = killed_on_the_way(tmp_path, tmp_path / "log", minio, "killed", [one, other], shares)
    assert (minio.read("killed") == content, minio.unfinished("killed")) == (True, [])
    assert len(content) < carried < len(content) + len(shares) * LEAST_PART_BYTES + 100_000
