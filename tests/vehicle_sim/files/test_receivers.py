"""What receivers and phones write: NMEA, KML and GeoLife's tracks."""

import operator
from functools import reduce

import pytest

from offloading import InputError
from tests.vehicle_sim.files.samples import date, lat, log, lon
from vehicle_sim.study.inspection import describe


def summary(experiment):
    facts = describe(experiment)
    return facts["vehicles"], facts["duration_s"], round(facts["mean_speed_mps"], 1)


def sentence(body):
    return f"${body}*{reduce(operator.xor, body.encode()):02X}\n"


def nmea(kinds, start_s=0, place="N,01000.0000,E"):
    def fix(s):
        clock, where = date(start_s + s, "%H%M%S.00"), f"45{60 * (float(lat(s)) - 45):07.4f},{place}"
        bodies = {
            "GGA": f"GNGGA,{clock},{where},1,07,1.1,100.0,M,40.0,M,,",
            "GSA": "GPGSA,A,3,01,02,03,04,05,,,,,,,,2.0,1.1,1.7",
            "RMC": f"GPRMC,{clock},A,{where},19.4,0.0,{date(start_s + s, '%d%m%y')},,",
            "GLL": f"GPGLL,{where},{clock},A",
        }
        return "".join(sentence(bodies[kind]) for kind in kinds.split())

    return "".join(map(fix, range(15)))


@pytest.mark.parametrize("kinds", ["GGA GSA RMC", "RMC GGA", "RMC", "GGA", "GLL"])
@pytest.mark.parametrize("start_s", [0, 43_195], ids=["at noon", "over midnight"])
def test_nmea_is_one_vehicle_with_a_row_for_each_fix(read, kinds, start_s):
    experiment = read.trace(nmea(kinds, start_s))
    facts = describe(experiment)
    assert (summary(experiment), facts["rows_used"], facts["extent"][:6]) == ((1, 14, 10), 15, "10,45,")
    assert facts["rows_used"] + sum(facts["rows"].values()) == 15 * len(kinds.split())
    if "RMC" in kinds:
        assert (facts["times"][:19], "speeds agree" in facts["units"]) == (date(start_s, "%Y-%m-%dT%H:%M:%S"), True)


def test_nmea_has_four_quarters_of_the_globe(read):
    assert describe(read.trace(nmea("RMC", place="S,07030.0000,W")))["extent"].endswith(",-70.5,-45")


def test_nmea_sets_aside_what_is_damaged_or_has_no_fix(read):
    good = nmea("RMC").splitlines(keepends=True)
    good[3], good[5] = good[3].replace("4500", "4600"), good[5].partition("*")[0] + "\n"
    content = sentence("GPRMC,115959.00,V,,,,,,,060180,,") + "".join(good) + good[0][:30]
    rows = describe(experiment := read.trace(content))["rows"]
    assert (summary(experiment), rows) == (
        (1, 14, 10),
        {"damaged sentences set aside": 2, "rows with no position set aside": 1},
    )


def kml(*parts):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="g"><Document>{"".join(parts)}</Document></kml>'


def when(s):
    return f"<when>{date(s, '%Y-%m-%dT%H:%M:%SZ')}</when>"


def track(car, *stretches):
    tracks = [
        "".join([*map(when, seconds), *(f"<gx:coord>{lon(car)} {lat(s)} 100</gx:coord>" for s in seconds)])
        for seconds in stretches or [range(0, 46, 5)]
    ]
    body = "".join(f"<gx:Track>{each}</gx:Track>" for each in tracks)
    return f"<Placemark><TimeStamp>{when(0)}</TimeStamp><gx:MultiTrack>{body}</gx:MultiTrack></Placemark>"


def points(car):
    point = "<Placemark><TimeStamp>{}</TimeStamp><Point><coordinates>\n {},{},9</coordinates></Point></Placemark>"
    return f"<Folder>{''.join(point.format(when(s), lon(car), lat(s)) for s in range(0, 46, 5))}</Folder>"


@pytest.mark.parametrize(
    ("content", "vehicles", "rows"),
    [
        (kml(track(1), track(2, range(0, 21, 5), range(25, 46, 5))), 2, {}),
        (kml(points(1), points(2)), 2, {}),
        (kml(points(1), track(1)), 1, {"points outside a track set aside": 10}),
    ],
    ids=["tracks", "timed points", "both"],
)
def test_kml_gives_its_vehicles(read, content, vehicles, rows):
    assert (summary(experiment := read.trace(content)), describe(experiment)["rows"]) == ((vehicles, 45, 10), rows)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (kml("<Placemark><LineString><coordinates>7,45 7,46</coordinates></LineString></Placemark>"), "has no times"),
        (kml(track(1).replace(when(5), "")), "9 <when> but 10 <coord>"),
        (kml(track(1).replace(lat(5), "north")), "is not a longitude and a latitude"),
    ],
    ids=range(3),
)
def test_kml_that_cannot_be_followed_says_why(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read.trace(content)


def test_geolife_is_read_below_its_preamble(read):
    preamble = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0"
    for user in (1, 2):
        content = log(
            preamble,
            lambda s, user=user: f"{lat(s)},{lon(user)},0,300,{45084.5 + s / 86_400},{date(s, '%Y-%m-%d,%H:%M:%S')}",
            range(0, 96, 5),
        )
        read.write(f"Data/{user}.plt", content)
    assert (summary(read.trace(read.folder / "Data")), read.noted("look like GeoLife")) == ((2, 95, 10), True)
