"""The state of a loop in each row: in manual, saturated, shut down, or badly logged."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from bumptest_common.arrays import Array
from identification.control.loop.trend import Mask, Trend, noise_of, rounding_of
from identification.data.record import stretches

LONG = 30
"""Rows. What lasts less, such as a kick of OP into its limit, does not cut a stretch in two."""
_HELD = 15
_STRAIGHT = 6
_DEAD_TRAVEL = 0.15
"""Of OP's span: more than any valve that works has in slack."""


@dataclass(frozen=True)
class Conditions:
    gap: Mask
    """PV or OP is missing, or the transmitter has dropped out."""
    dropout: Mask
    manual: Mask
    limited: Mask
    """OP is at a limit, however briefly."""
    saturation: Mask
    shutdown: Mask
    frozen: Mask
    compressed: Mask
    limits: tuple[float | None, float | None]
    automatic_modes: tuple[float, ...] | None
    """None unless it is the mode's signal that says which rows are in manual."""
    relay: int
    """If OP is switched on and off by PV: the sign of the plant's gain. Else zero."""

    @property
    def acting(self) -> Mask:
        """The rows in which OP is the controller's free answer to a PV that was logged."""
        return ~(self.gap | self.manual | self.limited | self.shutdown | self.frozen)

    def left_out(self) -> dict[str, Mask]:
        """Return the rows that no fit should use, each under its first reason."""
        reasons, taken = {}, np.zeros(len(self.gap), dtype=bool)
        for reason in ("dropout", "gap", "shutdown", "saturation", "frozen", "compressed"):
            reasons[reason] = getattr(self, reason) & ~taken
            taken |= reasons[reason]
        return reasons

    def usable(self) -> list[Mask]:
        """Return the sound rows, and then ever more lenient choices for a trend with too few."""
        # What drives a loop into its limit, or shuts it down, starts earlier and ends later.
        upset = widened(self.saturation | self.shutdown, 2 * LONG)
        # A test that starts from a closed valve looks like the end of a shutdown.
        opening = np.logical_and.accumulate(self.saturation | self.shutdown)
        later = widened((self.saturation | self.shutdown) & ~opening, 2 * LONG)
        sound = ~(self.gap | self.frozen)
        return [sound & ~upset & ~self.compressed, sound & ~upset, sound & ~later]


def run_lengths(values: np.ndarray) -> np.ndarray:
    """For each row, return the length of the run of equal values in which it stands."""
    lengths = np.diff(np.flatnonzero(np.r_[True, values[1:] != values[:-1], True]))
    return np.repeat(lengths, lengths)


def lasting(flags: Mask, rows: int) -> Mask:
    return flags & (run_lengths(flags) >= rows)


def widened(flags: Mask, rows: int) -> Mask:
    return np.asarray(maximum_filter1d(flags.astype(np.uint8), 2 * rows + 1), dtype=bool)


def conditions_of(trend: Trend, span: tuple[float, float]) -> Conditions:
    """`span` is OP's range."""
    dropout = _dropouts(trend, span)
    gap = dropout | ~(np.isfinite(trend.pv) & np.isfinite(trend.op))
    holds, relay = _holds(trend.op), _relay(trend, gap)
    automatic, by_mode = _automatic_modes(trend, gap, span), None
    if trend.mode is not None and automatic is not None:
        by_mode = np.isfinite(trend.mode) & ~np.isin(trend.mode, automatic)
    stated = np.zeros(len(trend), dtype=bool) if by_mode is None else by_mode
    modulating = ~gap & ~stated & (not relay)
    low, high = (_limit(trend, modulating, holds, span, side) for side in (0, 1))
    limited = low[1] | high[1]
    manual = _held_by_hand(trend.op, holds) & modulating & ~limited
    manual = manual if by_mode is None else by_mode
    frozen, compressed = _stale(trend, span)
    shutdown = _shutdown(trend, gap, manual, span)
    saturation, limits = lasting(low[1], LONG) | lasting(high[1], LONG), (low[0], high[0])
    masks = gap, dropout, manual & ~gap, limited, saturation, shutdown, frozen, compressed
    return Conditions(*masks, limits, automatic, relay)


def _dropouts(trend: Trend, span: tuple[float, float]) -> Mask:
    """PV leaps by a fifth of its value, with nothing in OP to explain it, until it is back."""
    out, rows = np.zeros(len(trend), dtype=bool), np.flatnonzero(np.isfinite(trend.pv + trend.op))
    pv, op = trend.pv[rows], trend.op[rows] - span[0]
    low, usual, high = np.quantile(pv, [0.25, 0.5, 0.75])
    scale, leaps = max(abs(usual), 10 * (high - low)), np.abs(np.diff(pv))
    # A PV that mostly reads zero has no value to drop from.
    if scale < 1e-6 * np.ptp(pv):
        return out
    for last in np.flatnonzero(leaps > max(0.2 * scale, 30 * np.quantile(leaps, 0.9))):
        # A controller answers the leap in its own row, but so does a flow a step by hand.
        before = op[max(last - LONG, 0) : last + 1]
        before = op[last : last + 2] if np.ptp(before) == 0 else before
        if out[rows[last]] or 10 * np.ptp(before) * scale > leaps[last] * op[last]:
            continue
        normal = np.abs(pv - np.median(pv[max(last - 10, 0) : last + 1])) < 0.05 * scale
        left, back = np.flatnonzero(normal[: last + 1]), np.flatnonzero(normal[last + 1 :])
        stop = rows[last + 1 + back[0]] if len(back) else rows[last] + 10 * LONG
        out[rows[left.max(initial=0)] + 1 : stop] = True
    return out


def _holds(op: Array) -> np.ndarray:
    """For each row, return how long OP is held. A straight ramp between two holds counts as one."""
    holds = run_lengths(op)
    for start, stop in stretches(holds < _HELD):
        if start > 0 and stop < len(op) and stop - start > 1:
            ramp = np.linspace(op[start - 1], op[stop], stop - start + 2)
            if np.abs(op[start - 1 : stop + 1] - ramp).max() < 0.03 * np.ptp(ramp):
                holds[start:stop] = min(holds[start - 1], holds[stop])
    return holds


def _relay(trend: Trend, gap: Mask) -> int:
    """OP has two values, and switches each way at much the same error."""
    error, op = trend.error[~gap], trend.op[~gap]
    if not len(op) or np.mean((op == op.min()) | (op == op.max())) < 0.98:
        return 0
    on, off = (error[1:][way * np.diff(op) > 0] for way in (1, -1))
    if min(len(on), len(off)) < 3 or max(on.std(), off.std()) > 0.25 * error.std():
        return 0
    # Just before OP rises, the error moves in the direction of the gain.
    rising = np.flatnonzero(np.diff(op) > 0)
    return int(np.sign(np.sum(error[rising + 1] - error[np.maximum(rising - 2, 0)])))


def _automatic_modes(
    trend: Trend, gap: Mask, span: tuple[float, float]
) -> tuple[float, ...] | None:
    """Codes differ between systems. In manual ones OP moves far less often or, if it is read
    back with noise, its moves do not follow PV."""
    if trend.mode is None or trend.automatic is not None:
        return None if trend.mode is None else trend.automatic
    known = np.isfinite(trend.mode)
    telling = known & ~gap & (trend.op > span[0]) & (trend.op < span[1])
    moves = np.diff(trend.op, prepend=np.nan)
    codes = np.unique(trend.mode[known])
    rows = [telling & (trend.mode == code) & np.isfinite(moves) for code in codes]
    shares = np.array([np.mean(moves[mask] != 0) if mask.any() else 0.0 for mask in rows])
    manual = shares < shares.max(initial=0) / 4
    if len(codes) and not manual.any():
        follows, chance = np.transpose([_follows_pv(trend, moves, mask) for mask in rows])
        clear = follows.max(initial=0, where=follows > 2 * chance)
        manual = np.maximum(follows, chance) < clear / 2
        # A mode that is 1 throughout is taken at its word, if OP bears that out anywhere.
        if codes.tolist() == [1] and not trend.mode_words and clear:
            return (1.0,)
    return tuple(codes[~manual].tolist()) if manual.any() else None


def _follows_pv(trend: Trend, moves: Array, rows: Mask) -> tuple[float, float]:
    """Return how well OP's moves correlate with a term of a PI law, and what chance may give."""
    rises = np.diff(trend.pv, prepend=np.nan)
    terms = [rises, np.roll(rises, 1), *([] if trend.sp is None else [trend.pv - trend.sp])]
    rows = rows & np.isfinite(terms).all(axis=0)
    if rows.sum() < LONG:
        return 0.0, 1.0
    # Signs alone, so that an operator's few large steps count for no more than any other row.
    signs = np.sign([signal[rows] - np.median(signal[rows]) for signal in (moves, *terms)])
    return float(np.abs(signs[1:] @ signs[0]).max() / rows.sum()), 3 / float(np.sqrt(rows.sum()))


def _held_by_hand(op: Array, holds: np.ndarray) -> Mask:
    """A coarsely logged OP stands still in automatic too, but then moves in small steps."""
    changes = np.abs(np.diff(op))
    moved = changes > 0
    if not moved.any() or np.median(changes[moved]) > (np.nanmax(op) - np.nanmin(op)) / 10:
        return np.asarray(holds >= _HELD)
    return np.asarray(holds >= np.clip(10 * np.median(holds[1:][moved]), _HELD, 200))


def _limit(
    trend: Trend, automatic: Mask, holds: np.ndarray, span: tuple[float, float], side: int
) -> tuple[float | None, Mask]:
    """Return OP's lower or upper limit, if it met one, and the rows in which it was there.

    At a limit, values pile up that a controller would otherwise have spread beyond it.
    """
    op = trend.op * (2 * side - 1)
    nowhere = None, np.zeros(len(op), dtype=bool)
    if not automatic.any():
        return nowhere
    end, extreme = span[side] * (2 * side - 1), float(op[automatic].max())
    slack = 1e-3 * (span[1] - span[0])
    at_end = abs(extreme - end) <= slack
    there = automatic & (op >= extreme - slack * at_end)
    values, counts = np.unique(op[automatic & ~there], return_counts=True)
    piled = len(values) >= 10 and there.sum() >= 5 * max(counts[-5:].max(), 2)
    if not (piled or (at_end and there.sum() >= _HELD)):
        return nowhere
    noise = noise_of(trend.pv)
    for start, stop in stretches(lasting(there, _HELD)):
        beside = start - 1 if start else stop
        stepped = beside < len(op) and holds[beside] >= _HELD and not at_end
        # A controller that sits at its set point asks for nothing more.
        content = start == 0 and not at_end
        if trend.sp is not None:
            content = not np.median(np.abs(trend.sp - trend.pv)[start:stop]) > noise
        there[start:stop] = not (stepped or content)
    return (extreme * (2 * side - 1), there) if there.any() else nowhere


def _shutdown(trend: Trend, gap: Mask, manual: Mask, span: tuple[float, float]) -> Mask:
    """The valve is held closed by hand, or a PV that is otherwise well above zero reads zero."""
    if gap.all():
        return gap & ~gap
    pv, op, slack = trend.pv, trend.op, 0.005 * (span[1] - span[0])
    closed = manual & (op <= span[0] + slack) & (op[~gap].min() >= span[0] - 10 * slack)
    lowest, usual = np.quantile(pv[~gap], [0.001, 0.75])
    positive = usual > 20 * noise_of(pv) and lowest > -0.05 * usual
    return lasting(closed | (positive & (np.abs(pv) < 0.02 * usual)), LONG)


def _stale(trend: Trend, span: tuple[float, float]) -> tuple[Mask, Mask]:
    """Return the rows in which PV is frozen, and those in which it is held or interpolated.

    Either shows as the lack of the noise that PV has elsewhere. A PV without noise counts as
    frozen only if OP moves far meanwhile.
    """
    pv, holds = trend.pv, run_lengths(trend.pv)
    bends, step = np.abs(np.diff(pv, 2, prepend=np.nan, append=np.nan)), rounding_of(pv)
    straight = bends <= 2.01 * step
    live = bends > 2.01 * step
    rises = np.abs(np.diff(pv, prepend=np.nan))
    # Where PV does bend, noise or a kink makes it bend by as much as it rises, and by many digits.
    rough = live.any() and np.median(bends[live]) > max(np.median(rises[live]) / 2, 8 * step)
    moved = holds[1:][np.diff(pv) != 0]
    usual = np.median(moved) if len(moved) else 1.0
    often, longest = np.quantile(moved, [0.85, 0.99]) if len(moved) else (1, 1)
    still = (holds >= max(LONG, 10 * often)) & np.isfinite(pv)
    frozen = still & bool(rough and live.mean() > 0.3 / usual)
    for start, stop in stretches(still & ~frozen):
        least = _DEAD_TRAVEL * (span[1] - span[0]) * (stop - start < len(pv))
        frozen[start:stop] = np.ptp(trend.op[start:stop]) > least
    # A sensor that is read more often than it updates is held evenly, and has lost nothing.
    polled = often > 1 and longest <= 1.5 * often
    lines = lasting(straight, _STRAIGHT - 2) & ~frozen & bool(rough and not polled)
    return frozen, lasting(uniform_filter1d(lines * 1.0, LONG + 1) > 0.5, LONG)


def true_spacing(pv: Array) -> float:
    """Return the rows between the true samples of a compressed PV, where it moves fastest."""
    slopes = np.diff(pv)
    corners = np.flatnonzero(np.abs(np.diff(slopes)) > 2.01 * rounding_of(pv)) + 1
    lengths, rises = np.diff(corners), np.diff(pv[corners])
    return float(np.average(lengths, weights=rises**2 / lengths + 1e-300)) if len(rises) else 1.0
