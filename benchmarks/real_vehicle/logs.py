"""The Dortmund logs: of each route and operator, the last drive is scored, and the others are learned from."""

from dataclasses import replace

from roadtwin.replay import drives_in
from vehicle_sim import Hints

ROUTES = ("campus", "highway", "suburban", "urban")
OPERATORS = ("o2", "tmobile", "vodafone")
COLUMNS = "time=1,lat=4,lon=5,speed_mps=7,rsrp_dbm=11,rsrq_db=12,snr_db=13,cell=17,uplink_mibps=21,rtt_ms=22"


def rounds(folder):
    """Lists of twelve drives, one for each route and operator, oldest first."""
    series = [
        [
            replace(drive, name=f"{route} {operator}", network=operator)
            for drive in drives_in(sorted((folder / route).glob(f"*_{operator}_ul.txt")), Hints(COLUMNS))
        ]
        for route in ROUTES
        for operator in OPERATORS
    ]
    return [list(drives) for drives in zip(*series, strict=True)]
