"""The plane that a trace's vehicles, sites and streets share."""

from collections.abc import Iterable

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.selection import Box
from vehicle_sim.files.streets import StreetNetwork
from vehicle_sim.files.traces.recording import Recording
from vehicle_sim.files.traces.siting import TracePlane
from vehicle_sim.files.values.projection import Projection, on_the_globe
from vehicle_sim.files.values.speeds import FOOT_M
from vehicle_sim.mobility.spill import Records

_LANDMARK_M = 1000.0
_LANDMARK_DEG = 0.01
_REGION_DEG = 10
"""Further from its zone, UTM bends the map out of shape. A position that far off is a stray, and sets no corner."""


class Ground:
    """Positions in degrees are projected, and count from their south-west corner, or from the box's."""

    def __init__(
        self,
        batches: Iterable[Records],
        coordinates: str,
        box: Box | None,
        network: StreetNetwork | None,
        recording: Recording,
    ) -> None:
        self._network, self._recording = network, recording
        self._unit_m = FOOT_M if coordinates == "feet" else 1.0
        in_degrees = coordinates == "degrees"
        self._projection: Projection | None = None
        if box and in_degrees:
            if not on_the_globe(*box.corners()).all() or np.ptp(box.corners(), axis=1).max() > _REGION_DEG:
                raise InputError(
                    f"--bbox {box} is not a region in degrees, of at most {_REGION_DEG} a side; "
                    f"the extent of {recording.path} is {recording.facts['extent']}"
                )
            self._projection = Projection.around(*box.corners())
        corner_m, landmarks = np.full(2, np.inf), dict[complex, complex]()
        centre: tuple[float, float] | None = None
        for x, y in self._points(batches, box):
            if in_degrees:
                self._projection = self._projection or Projection.around(x, y)
                middle = np.argsort(x)[len(x) // 2]
                centre = centre or (x[middle], y[middle])
                near = np.hypot(x - centre[0], y - centre[1]) < _REGION_DEG
                corner_m = np.minimum(corner_m, self._projection.metres(x[near], y[near]).min(axis=1, initial=np.inf))
            side = _LANDMARK_DEG if in_degrees else _LANDMARK_M
            squares, first = np.unique(np.floor(x / side) + 1j * np.floor(y / side), return_index=True)
            landmarks.update(zip(squares.tolist(), (x + 1j * y)[first].tolist(), strict=True))
        if not landmarks:
            raise InputError(f"{recording.path} has no row within half an hour of --window")
        if self._projection:
            self._projection = Projection(self._projection.zone, *corner_m.tolist())
        points = np.array(list(landmarks.values()), dtype=complex)
        self._landmarks = np.array([points.real, points.imag])
        self.area_m = self.metres(*box.corners()) if box else None

    def metres(self, x: Floats, y: Floats) -> Floats:
        return self._projection.metres(x, y) if self._projection else np.array([x, y]) * self._unit_m

    def in_metres(self, rows: Records) -> Records:
        points_m = self.metres(rows["x"], rows["y"])
        rows["x"], rows["y"] = points_m.round(2) if self._recording.unrounded else points_m
        return rows

    def place(self) -> TracePlane:
        """For sites. A network's place on the globe lets sites in degrees stand beside a trace in its metres."""
        if self._projection:
            return TracePlane(None, self._projection, self._landmarks, None)
        projection, landmarks_m = self._network.projection if self._network else None, self.metres(*self._landmarks)
        return TracePlane(
            self._unit_m, projection, projection.degrees(*landmarks_m) if projection else None, landmarks_m
        )

    def streets(self, named: bool) -> list[Floats]:
        """`named`: the user gave the network, so it must fit."""
        network = self._network
        if network is None or (self._projection and not network.projection and not named):
            return []
        streets = network.placed(self.metres) if self._projection else network.streets
        points, landmarks_m = np.concatenate(streets), self.metres(*self._landmarks).T
        low, high = points.min(axis=0) - _LANDMARK_M, points.max(axis=0) + _LANDMARK_M
        if not ((low <= landmarks_m) & (landmarks_m <= high)).all(axis=1).any():
            self._recording.notes.append(
                f"no vehicle comes near the streets of {network.path.name}; is it their network?"
            )
        return streets

    @staticmethod
    def _points(batches: Iterable[Records], box: Box | None) -> Iterable[tuple[Floats, Floats]]:
        if box:
            east, north = box.corners()
            yield east, north
        for rows in batches:
            if len(rows := rows[box.holds(rows["x"], rows["y"])] if box else rows):
                yield rows["x"], rows["y"]
