"""What the methods `zeros`, `pulse` and `frequency` add to a printed model."""

from bumptest.console import print_table, say
from bumptest_common.schema import Document
from bumptest_common.words import counted


def _root(pair: list[float]) -> str:
    real, imaginary = pair
    return f"{real:.4g}" + (f" ± {imaginary:.4g}j" if imaginary > 1e-4 * abs(real) else "")


def _shown(pair: list[float]) -> bool:
    """A complex pair is printed once."""
    return pair[1] >= -1e-4 * abs(pair[0])


def _lines(label: str, texts: list[str]) -> None:
    for index, text in enumerate(texts):
        say(f"  {'' if index else label:<15}{text}")


def print_roots(channel: Document) -> None:
    """Print the poles and zeros, Sims's estimate and the tests in opposite directions."""
    if "zero_intervals" not in channel:
        return
    for kind in ("pole", "zero"):
        texts = [
            _root(root) + (f" (95 %: {low:.4g} to {high:.4g})" if high > low else "")
            for root, (low, high) in zip(
                channel[f"{kind}s"], channel[f"{kind}_intervals"], strict=True
            )
            if _shown(root)
        ]
        _lines(f"{kind}s, 1/s", texts or ["none"])
    cancelled = [
        f"the zero {_root(pair['zero'])} and the pole {_root(pair['pole'])}"
        for pair in channel["cancellations"]
        if _shown(pair["zero"])
    ]
    _lines("cancelling", cancelled)
    if (sims := channel.get("sims")) and sims["numerator"]:
        zeros = ", ".join(_root(zero) for zero in sims["zeros"] if _shown(zero)) or "none"
        sets = sum(own["used"] for own in sims["sets"])
        text = f"gain {sims['gain']:.4g}, zeros {zeros}, from {counted(sets, 'set')} of tests"
        _lines("Sims's mean", [text])
    opposite = [
        f"{' and '.join(pair['tests'])} give gains of {pair['gains'][0]:.4g} and "
        f"{pair['gains'][1]:.4g}: "
        + (
            f"±{100 * pair['spread']:.0f} % nonlinear"
            if pair["nonlinear"]
            else "no real difference"
        )
        for pair in channel.get("opposite_tests", [])
    ]
    _lines("both ways", opposite)


def print_tests(model: Document, output: Document) -> None:
    """Print what was found test by test."""
    if tests := output.get("tests"):
        say()
        rows = [
            (t["name"], t["between"], f"{t['baseline']:.6g}", f"{t['residual_sd']:.3g}")
            for t in tests
        ]
        print_table(("test", "input", "baseline", "residual sd"), rows, 2)
    for channel in model["channels"]:
        if channel["output"] == output["name"] and (bode := channel.get("bode")):
            _print_bode(channel["input"], bode)


def _print_bode(name: str, bode: Document) -> None:
    rows = [
        (own["test"], "step", f"gain {own['gain']:.4g} ± {1.96 * own['sd']:.2g}")
        for own in bode["steps"]
    ]
    for own in bode["sines"]:
        point = f"ratio {own['ratio'][0]:.4g}, phase {own['phase_deg'][0]:.1f}°"
        rows.append((own["test"], "sine", f"{point} at {own['rad_per_s'][0]:.4g} rad/s"))
    for own in bode["pulses"]:
        reach = f"reliable up to {own['reliable_to_rad_per_s']:.3g} rad/s"
        gain = "" if own["gain"] is None else f"gain {own['gain']:.4g}, "
        rows.append((own["test"], "pulse", gain + reach))
    if rows:
        say()
        print_table((f"test of {name}", "kind", "on its own it gives"), rows, 2)
