"""A heated tank, as an example of a simulator of your own. heater.toml makes it a twin."""

import math


class Heater:
    """Well-mixed water, in kg, kg/s, kW and °C. It starts at rest at 10 kW."""

    def __init__(self, mass: float = 30.0, flow: float = 0.25, inlet: float = 15.0) -> None:
        self.lag_s, self.per_kw, self.inlet = mass / flow, 1 / (4.18 * flow), inlet
        self.temperature = inlet + 10 * self.per_kw

    def step(self, inputs: dict[str, float], seconds: float) -> None:
        at_rest = self.inlet + self.per_kw * inputs["power"]
        self.temperature += (at_rest - self.temperature) * -math.expm1(-seconds / self.lag_s)

    def outputs(self) -> dict[str, float]:
        return {"temperature": self.temperature}
