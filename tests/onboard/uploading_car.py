"""A vehicle to kill: `python -m tests.onboard.uploading_car SPOOL FILE TO URL...` uploads over a link for each URL."""

import sys

from onboard import S3, Link, Vehicle

spool, path, to, *urls = sys.argv[1:]
endpoint = {f"modem-{number}": url for number, url in enumerate(urls)}
with Vehicle("killed", twins=None, links=dict.fromkeys(endpoint, Link()), s3=S3(endpoint), spool=spool) as car:
    (upload,) = car.uploads() or [car.upload(path, to, within_s=600)]
    while not upload.done():
        try:
            upload.result(0.05)
        except TimeoutError:
            print(upload.progress, flush=True)
