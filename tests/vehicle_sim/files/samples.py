"""Files with invented values. Every vehicle moves north at 10 m/s."""

import re
from datetime import datetime, timedelta

from vehicle_sim import Hints, load_experiment

NOON, NOON_S = datetime(2023, 6, 7, 12), 1_686_139_200


def lat(second):
    return f"{45 + second * 10 / 111_140:.7f}"


def lon(car=0):
    return f"{7.60001 + car / 1000:.5f}"


def date(second, form="%Y-%m-%d %H:%M:%S"):
    return (NOON + timedelta(seconds=second)).strftime(form)


def lines(header, row, seconds=range(11), cars=(1, 2)):
    return "".join(f"{line}\n" for line in [header] * bool(header) + [row(s, car) for s in seconds for car in cars])


def log(header, row, seconds=range(11)):
    return lines(header, lambda second, _: row(second), seconds, [1])


class Reader:
    def __init__(self, folder):
        self.folder, self.notes = folder, []

    def write(self, name, content):
        (path := self.folder / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def trace(self, content, sites=None, **hints):
        path = content if hasattr(content, "is_dir") else self.write("trace", content)
        sites = sites and self.write("sites.csv", sites)
        return load_experiment(trace=path, sites=sites, hints=Hints(**hints), warn=self.notes.append)

    def drive(self, content, **hints):
        return load_experiment(drives=[self.write("log", content)], hints=Hints(**hints), warn=self.notes.append)

    def noted(self, pattern):
        return any(re.search(pattern, note) for note in self.notes)


def gpx(*tracks):
    point = '<trkpt lat="{}" lon="{}"><ele>9</ele><time>\n {}Z</time></trkpt>'.format
    points = ["".join(point(lat(s), lon(car), date(s, "%Y-%m-%dT%H:%M:%S")) for s in range(11)) for car in tracks]
    body = "".join(f"<trk><trkseg>{each}</trkseg></trk>" for each in points)
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1"><metadata><time>2001-01-01T00:00:00Z</time></metadata>{body}</gpx>'
