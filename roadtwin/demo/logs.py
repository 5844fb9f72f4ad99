"""The demo's logs: each vehicle uploads one after another, to a server that throws them away."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from onboard import Upload, UploadError, Vehicle

LOG_MB, LOG_WITHIN_S = 2.0, 90.0


class _Discarding(BaseHTTPRequestHandler):
    """As much of S3 as a file of one part needs."""

    def do_PUT(self) -> None:
        content = self.rfile.read(int(self.headers.get("content-length", 0)))
        self.send_response(200)
        self.send_header("etag", hashlib.md5(content, usedforsecurity=False).hexdigest())
        self.end_headers()

    do_HEAD = do_PUT

    def log_message(self, *arguments: object) -> None:
        pass


class _Store(ThreadingHTTPServer):
    def handle_error(self, *arguments: object) -> None:
        """A vehicle that stops breaks its upload off."""


@contextmanager
def log_store() -> Iterator[str]:
    with _Store(("127.0.0.1", 0), _Discarding) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


class Logs:
    def __init__(self, car: Vehicle, folder: Path) -> None:
        self._car, self._path, self._count = car, folder / "log", 0
        self._path.write_bytes(bytes(round(LOG_MB * 1e6)))
        self._upload = self._next()

    def news(self) -> str | None:
        """What became of the last one, if it has ended. The next then begins."""
        if not self._upload.done():
            return None
        ended, self._upload = self._upload, self._next()
        try:
            done = ended.result()
        except UploadError as error:
            return f"could not send its log: {error}"
        return f"sent a log over {', '.join(done.mb_by_link)}, after {done.latency_s:.0f} s"

    def _next(self) -> Upload:
        self._count += 1
        return self._car.upload(self._path, f"s3://logs/{self._count}", within_s=LOG_WITHIN_S)
