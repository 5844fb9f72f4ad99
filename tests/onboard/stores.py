"""Places to upload to: a real MinIO, and a plain HTTP server that takes a PUT. All on loopback."""

import hashlib
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import botocore.config
import botocore.session

from onboard import S3
from tests.onboard.rig import Listening
from tests.samples import ROOT
from tests.servers import free_port

KEYS, BUCKET = ("tester", "a secret/with+signs"), "logs"
MINIO = shutil.which("minio", path=f"{ROOT / '.venv/minio/bin'}{os.pathsep}{os.environ['PATH']}")
_OFFLINE = {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off", "MINIO_CALLHOME_ENABLE": "off"}


class Minio(Listening):
    """`client` is AWS's own, with its keys given and its look-up of metadata off."""

    def __init__(self, folder, program=MINIO):
        port, keys = free_port(), {"MINIO_ROOT_USER": KEYS[0], "MINIO_ROOT_PASSWORD": KEYS[1]}
        command = [program, "server", "--quiet", "--address", f"127.0.0.1:{port}", folder / "objects"]
        environment = {"HOME": str(folder), **keys, **_OFFLINE}
        super().__init__(command, port, "/minio/health/cluster", folder / "minio.log", env=environment)
        self.s3, self.client = S3(self.url, KEYS), self.client_of("s3v4")

    def __enter__(self):
        super().__enter__().client.create_bucket(Bucket=BUCKET)
        return self

    def client_of(self, signature):
        os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_CONFIG_FILE=os.devnull)
        config = botocore.config.Config(signature_version=signature, proxies={}, defaults_mode="legacy")
        return botocore.session.get_session().create_client(
            "s3",
            "us-east-1",
            endpoint_url=self.url,
            aws_access_key_id=KEYS[0],
            aws_secret_access_key=KEYS[1],
            config=config,
        )

    def read(self, key):
        return self.client.get_object(Bucket=BUCKET, Key=key)["Body"].read()

    def keys(self, prefix):
        return [each["Key"] for each in self.client.list_objects_v2(Bucket=BUCKET, Prefix=prefix).get("Contents", [])]

    def unfinished(self, key):
        listed = self.client.list_multipart_uploads(Bucket=BUCKET, Prefix=key)
        return [each["UploadId"] for each in listed.get("Uploads", [])]


class _Handler(BaseHTTPRequestHandler):
    def do_PUT(self):
        self.server.requests.append(self.headers)
        if self.server.refusals:
            self.send_error(self.server.refusals.pop(0))
            return
        size = int(self.headers["content-length"])
        if len(content := self.rfile.read(size)) == size:
            self.server.files[self.path] = content
            self.send_response(201)
            self.send_header("etag", hashlib.md5(content).hexdigest())
            self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def put_server(port=0):
    """It has a `url`, and `files` by path. Each of its `refusals` is the status of one PUT, whose body is unread."""
    with ThreadingHTTPServer(("127.0.0.1", port), _Handler) as server:
        server.files, server.requests, server.refusals = {}, [], []
        server.url, server.handle_error = f"http://127.0.0.1:{server.server_port}", lambda *arguments: None
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


def random_file(path, size_mb):
    path.write_bytes(content := os.urandom(round(size_mb * 1e6)))
    return content


def killed_on_the_way(folder, path, minio, key, links, shares):
    """Upload by a vehicle that is killed as it reaches each of these shares. Returns the bytes that links carried."""
    command = [sys.executable, "-m", "tests.onboard.uploading_car", folder / "spool", path, f"s3://{BUCKET}/{key}"]
    command += [link.relay(minio.url) for link in links]
    environment = os.environ | {"AWS_ACCESS_KEY_ID": KEYS[0], "AWS_SECRET_ACCESS_KEY": KEYS[1]}
    for share in [*shares, None]:
        with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE) as car:
            for progress in map(float, car.stdout):
                if share and progress >= share:
                    car.kill()
        assert car.returncode == (-9 if share else 0)
    return sum(link.carried["up"] for link in links)
