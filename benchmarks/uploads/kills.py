"""200 MB to a real MinIO over two emulated modems, on the last urban drives, with the vehicle killed five times."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import click

from benchmarks.real_vehicle import logs
from onboard.car.uploading.spool import LEAST_PART_BYTES
from onboard.emulator import Emulator
from roadtwin.replay import conditions_of
from tests.onboard.stores import Minio, killed_on_the_way, random_file

SIZE_MB, KILLED_AT, DRIVES = 200, (0.12, 0.31, 0.49, 0.68, 0.86), ("urban tmobile", "urban vodafone")


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder):
    drives = [each for each in logs.rounds(folder)[-1] if each.name in DRIVES]
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        minio, content = stack.enter_context(Minio(scratch)), random_file(scratch / "log", SIZE_MB)
        links, began = [stack.enter_context(Emulator(conditions_of(each))) for each in drives], time.monotonic()
        extra_bytes = killed_on_the_way(scratch, scratch / "log", minio, "log", links, KILLED_AT) - len(content)
        print(f"{time.monotonic() - began:.0f} s; intact: {minio.read('log') == content}")
        print(f"{len(minio.unfinished('log'))} unfinished uploads are left in the store")
    print(f"{extra_bytes / 1e6:.1f} MB more than the file: {extra_bytes / LEAST_PART_BYTES:.1f} parts")


if __name__ == "__main__":
    main()
