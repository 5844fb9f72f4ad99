"""Raw 720p frames at 10 Hz through `stream`, on the last urban T-Mobile drive, with the demo's run times."""

import io
import time
from collections import Counter
from pathlib import Path

import click
import numpy as np
from PIL import Image

from benchmarks.real_vehicle import logs, rig, task
from onboard import Jpeg, Vehicle
from onboard.demo.frames import camera_frame
from onboard.emulator import Emulator
from roadtwin.replay import conditions_of, feed_readings

FRAMES_A_SECOND = 10


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seconds", default=180, help="Of the drive, from its start.")
@click.option("--drive", "number", default=7, type=click.IntRange(1, 7))
def main(folder, seconds, number):
    drive = next(each for each in logs.rounds(folder)[number - 1] if each.name == "urban tmobile")
    frame = np.array(Image.open(io.BytesIO(camera_frame(0).jpeg)).resize((1280, 720)))

    def camera():
        began = time.monotonic()
        for count in range(seconds * FRAMES_A_SECOND):
            time.sleep(max(began + count / FRAMES_A_SECOND - time.monotonic(), 0))
            feed_readings(car, drive, link)
            yield frame

    with (
        rig.servers(rig.serving(task.read_frame)) as (twins, (edge,)),
        Emulator(conditions_of(drive)) as link,
        Vehicle("car", twins=link.relay(twins.url), servers={"edge": link.relay(edge)}) as car,
    ):
        read = car.offloadable(
            task.read_frame_in_car, name=task.NAME, deadline_s=task.DEADLINE_S, codecs={"frame": Jpeg()}
        )
        results, calls = sum(1 for _ in car.stream(read, camera())), car.recent_calls()
    print(f"{frame.nbytes / 1e6:.2f} MB a frame, and {len(Jpeg().encode(frame)) / 1e3:.0f} kB as a JPEG")
    mean_s, late = np.mean([(each.latency_s, each.missed_deadline) for each in calls], axis=0)
    print(f"{results / seconds:.2f} results a second")
    print(f"The last {len(calls)} calls: mean {1000 * mean_s:.0f} ms, {late:.1%} late")
    print(Counter((each.target, each.variant) for each in calls))


if __name__ == "__main__":
    main()
