"""What the methods `zeros`, `pulse` and `frequency` add to a printed model."""

from collections.abc import Iterator, Sequence

from bumptest_common.words import counted
from identification.model.channel import as_pairs
from identification.model.model import GradedChannel
from identification.model.schema import ModelOutput
from identification.report.blocks import Facts, Table


def _root(pair: list[float]) -> str:
    real, imaginary = pair
    return f"{real:.4g}" + (f" ± {imaginary:.4g}j" if imaginary > 1e-4 * abs(real) else "")


def _shown(pair: list[float]) -> bool:
    """A complex pair is printed once."""
    return pair[1] >= -1e-4 * abs(pair[0])


def root_facts(channel: GradedChannel) -> Facts:
    """Return the poles and zeros, Sims's estimate and the tests in opposite directions."""
    details, texts = channel.details, {}
    for label, roots, intervals in (
        ("poles, 1/s", channel.poles, details.pole_intervals),
        ("zeros, 1/s", channel.zeros, details.zero_intervals),
    ):
        if intervals is not None:
            texts[label] = [
                _root(root) + (f" (95 %: {low:.4g} to {high:.4g})" if high > low else "")
                for root, (low, high) in zip(as_pairs(roots), intervals, strict=False)
                if _shown(root)
            ] or ["none"]
    texts["cancelling"] = [
        f"the zero {_root(pair.zero)} and the pole {_root(pair.pole)}"
        for pair in details.cancellations or ()
        if _shown(pair.zero)
    ]
    if (sims := details.sims) and sims.numerator:
        zeros = ", ".join(map(_root, filter(_shown, sims.zeros or ()))) or "none"
        sets = counted(sum(tests.used for tests in sims.sets), "set")
        texts["Sims's mean"] = [f"gain {sims.gain:.4g}, zeros {zeros}, from {sets} of tests"]
    texts["both ways"] = [
        f"{' and '.join(pair.tests)} give gains of {pair.gains[0]:.4g} and {pair.gains[1]:.4g}: "
        + (f"±{100 * pair.spread:.0f} % nonlinear" if pair.nonlinear else "no real difference")
        for pair in details.opposite_tests or ()
    ]
    return Facts(
        [("" if i else label, text) for label in texts for i, text in enumerate(texts[label])]
    )


def tables_by_test(output: ModelOutput, channels: Sequence[GradedChannel]) -> Iterator[Table]:
    """Yield what each test gives by itself."""
    tests = [(t.name, t.between, f"{t.baseline:.6g}", f"{t.residual_sd:.3g}") for t in output.tests]
    yield Table(("test", "input", "baseline", "residual sd"), tests)
    for channel in channels:
        if not (bode := channel.details.bode):
            continue
        rows = [
            (s.test, "step", f"gain {s.gain:.4g} ± {1.96 * (s.sd or 0):.2g}") for s in bode.steps
        ]
        for sine in bode.sines:
            point = f"ratio {sine.ratio[0]:.4g}, phase {sine.phase_deg[0]:.1f}°"
            rows.append((sine.test, "sine", f"{point} at {sine.rad_per_s[0]:.4g} rad/s"))
        for pulse in bode.pulses:
            reach = f"reliable up to {pulse.reliable_to_rad_per_s:.3g} rad/s"
            gain = "" if pulse.gain is None else f"gain {pulse.gain:.4g}, "
            rows.append((pulse.test, "pulse", gain + reach))
        yield Table((f"test of {channel.input}", "kind", "on its own it gives"), rows)
