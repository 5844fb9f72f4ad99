"""The public sets of traces that need no --columns."""

import math
from collections.abc import Callable

import numpy as np

from offloading.arrays import Floats
from vehicle_sim.files.table import Table
from vehicle_sim.files.table.layouts import DATE, DEGREES, NUMBER, UNIX_S, WHOLE, DataSet, shaped
from vehicle_sim.files.values.numbers import POINT, readings
from vehicle_sim.files.values.speeds import speed_unit

_ANY = r".+"
_NO_LATITUDE = r"-?(9\d|1\d\d)([.,]\d+)?"
_NGSIM_WIDTH = 18


def _has(*names: str) -> Callable[[Table], bool]:
    return lambda table: set(names) <= set(table.plain_header)


def _five_columns(table: Table) -> tuple[list[str], Floats] | None:
    """The second column's text and every column's numbers, if they are a rising time, anything, x, y and a speed."""
    if not shaped(NUMBER, _ANY, NUMBER, NUMBER, NUMBER)(table):
        return None
    rows = [row[:5] for row in table.first_rows if len(row) >= 5 and all(map(readings, [row[0], *row[2:5]]))]
    columns = np.array([[max(readings(cell).values(), default=np.nan) for cell in row] for row in rows]).T
    return ([row[1] for row in rows], columns) if rows and (np.diff(columns[0]) >= 0).all() else None


def _speeds_fit(vehicle: Floats, time: Floats, x: Floats, y: Floats, speed: Floats) -> bool | None:
    """Whether each vehicle moves as far as its speeds say. None if there is no telling."""
    order = np.lexsort((time, vehicle))
    vehicle, time, x, y, speed = (each[order] for each in (vehicle, time, x, y, speed))
    own = (np.diff(vehicle) == 0) & (np.diff(time) > 0)
    claimed, moved = (speed[1:] * np.diff(time))[own].sum(), np.hypot(np.diff(x), np.diff(y))[own].sum()
    return bool(speed_unit(claimed / moved)) if moved and claimed else None


def _is_mobfogsim(table: Table) -> bool:
    """One vehicle, with its heading in radians."""
    if (found := _five_columns(table)) is None:
        return False
    _, (time, heading, *motion) = found
    is_heading = (np.abs(heading) <= 2 * math.pi).all() and (heading % 1).any()
    return bool(is_heading and (np.diff(time) > 0).all() and _speeds_fit(np.zeros(len(time)), time, *motion))


def _is_cologne(table: Table) -> bool:
    """Its first rows may show no vehicle twice. Then it is enough that time and id do not fit the other way round."""
    if (found := _five_columns(table)) is None:
        return False
    ids, (time, second, *motion) = found
    if (fits := _speeds_fit(np.unique(ids, return_inverse=True)[1].astype(float), time, *motion)) is not None:
        return fits
    return not _speeds_fit(time, second, *motion) and not (len(set(time)) == len(time) and (second % 1 > 0).any())


LAYOUTS = (
    DataSet("NGSIM", "x_m=Global_X,y_m=Global_Y,speed_ftps=v_Vel", _has("globalx", "globaly", "vvel"), "feet"),
    DataSet("NGSIM", "x_m=Local_X,y_m=Local_Y,speed_ftps=v_Vel", _has("localx", "localy", "vvel"), "feet"),
    DataSet(
        "NGSIM",
        "id=1,time=4,x_m=7,y_m=8,speed_ftps=12",
        shaped(WHOLE, WHOLE, WHOLE, UNIX_S + r"\d{3}", *[NUMBER] * (_NGSIM_WIDTH - 4)),
        "feet",
    ),
    DataSet("highD", "frame=frame", _has("frame", "xvelocity", "yvelocity"), "metres"),
    DataSet("a fleet's GPS", "id=1,time=2,lat=3,lon=4", shaped(_ANY, DATE, DEGREES, _NO_LATITUDE)),
    DataSet("T-Drive", "id=1,time=2,lon=3,lat=4", shaped(_ANY, DATE, DEGREES, DEGREES)),
    DataSet("the Rome taxis", "id=1,time=2,lat_lon=3", shaped(_ANY, DATE, POINT.pattern)),
    DataSet("the San Francisco cabs", "lat=1,lon=2,time=4", shaped(DEGREES, DEGREES, "[01]", UNIX_S)),
    DataSet(
        "GeoLife", "lat=1,lon=2,date=6,time=7", shaped(DEGREES, DEGREES, *[NUMBER] * 3, r"\d{4}-\d\d-\d\d", r"[\d:]{8}")
    ),
    DataSet("MobFogSim", "time=1,x_m=3,y_m=4,speed_mps=5", _is_mobfogsim, "metres"),
    DataSet("the Cologne trace", "time=1,id=2,x_m=3,y_m=4,speed_mps=5", _is_cologne, "metres"),
)
