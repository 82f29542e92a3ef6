"""What trips a run: limits, the permissive, frozen and bad signals, and dead links."""

from collections.abc import Collection, Mapping

from bumptest_common.durations import format_duration
from bumptest_common.words import listed
from daq.driver import Reading
from daq.plant import Plant
from experiments.engine.control import Note
from experiments.engine.states import ProcessTripError, TripError
from experiments.specification.limits import amount, beyond_trip, guarded_outputs, why_bad


class Guards:
    """Judges each set of readings. `needed` names what the run must see to move its inputs."""

    def __init__(self, plant: Plant, needed: Collection[str], note: Note) -> None:
        self._plant = plant
        self._note = note
        self._guarded = guarded_outputs(plant)
        self.vital = list(dict.fromkeys([*self._guarded, *needed]))
        """The signals that are read between ticks too."""
        self.steered: Collection[str] = ()
        """The outputs of an adaptive run, whose sequencer returns to its base while one is bad."""
        self._links: dict[str, list[str]] = {}
        for name in (*plant.inputs, *plant.outputs):
            self._links.setdefault(plant.sources[name].connection, []).append(name)
        self.bad_since_s: dict[str, float] = {}
        self._beyond_since_s: dict[str, float] = {}
        self._unchanged: dict[str, tuple[float, float]] = {}

    @property
    def blind(self) -> bool:
        """True while a vital signal is bad. No input is moved then."""
        return any(name in self.vital and name not in self.steered for name in self.bad_since_s)

    def check(self, readings: Mapping[str, Reading], now_s: float) -> None:
        """Raise `TripError` if the run must stop. `readings` holds at least the vital signals."""
        self._follow_gaps(readings, now_s)
        for name in self._guarded:
            if readings[name].good:
                self._check_value(name, readings[name].value, now_s)
        if self.bad_since_s:
            self._check_grace(readings, now_s)

    def _follow_gaps(self, readings: Mapping[str, Reading], now_s: float) -> None:
        lost: dict[str, list[str]] = {}
        back = []
        for name, reading in readings.items():
            if reading.good:
                if self.bad_since_s.pop(name, None) is not None:
                    back.append(name)
            elif name not in self.bad_since_s:
                self.bad_since_s[name] = now_s
                lost.setdefault(why_bad(reading), []).append(name)
        for problem, names in lost.items():
            self._note("bad", f"no good value of {listed(names, 5)}: {problem}")
        if back:
            self._note("good", f"{listed(back, 5)} can be read again")

    def _check_value(self, name: str, value: float, now_s: float) -> None:
        spec = self._plant.outputs[name]
        if problem := beyond_trip(name, spec, value):
            self._wait_out_delay(name, value, problem, now_s)
        elif self._beyond_since_s.pop(name, None) is not None:
            self._note("good", f"{name} is back within its trip limits")
        if name == self._plant.safety.permissive and value == 0:
            raise ProcessTripError(f"the permissive {name} is off", name, value)
        if spec.frozen_after_s is None:
            return
        last, since_s = self._unchanged.get(name, (None, now_s))
        if value != last:
            self._unchanged[name] = value, now_s
        elif not now_s - since_s < spec.frozen_after_s:
            raise ProcessTripError(
                f"{name} has been frozen at {amount(value, spec.unit)} "
                f"for {format_duration(now_s - since_s)}",
                name,
                value,
            )

    def _wait_out_delay(self, name: str, value: float, problem: str, now_s: float) -> None:
        """Only a good reading within the limits starts the delay afresh."""
        delay_s = self._plant.outputs[name].trip_delay_s
        if not delay_s:
            raise ProcessTripError(problem, name, value)
        delay = format_duration(delay_s)
        if name not in self._beyond_since_s:
            self._beyond_since_s[name] = now_s
            self._note("limit", f"{problem}; the run trips if that lasts {delay}", name, value)
        elif not now_s - self._beyond_since_s[name] < delay_s:
            raise ProcessTripError(f"{problem}, and has been for {delay}", name, value)

    def _check_grace(self, readings: Mapping[str, Reading], now_s: float) -> None:
        grace_s = self._plant.safety.grace_s
        overdue = {name for name, s in self.bad_since_s.items() if not now_s - s < grace_s}
        too_long = f"longer than the grace time of {format_duration(grace_s)}"
        for link, names in self._links.items():
            # Only a reading taken just now counts: the link may be back since the last tick.
            fresh = [name for name in names if name in readings]
            if fresh and overdue.issuperset(names):
                raise TripError(
                    f"the connection {link} was down for {too_long}: {why_bad(readings[fresh[0]])}"
                )
        for name in self.vital:
            if name in overdue:
                raise TripError(f"{name} was bad for {too_long}: {why_bad(readings[name])}")
