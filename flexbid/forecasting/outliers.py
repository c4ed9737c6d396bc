"""Values so unlike the rest of their series that nothing should be learned from them."""

import numpy as np
from scipy.ndimage import median_filter

from flexbid.arrays import Bools, Floats

# A departure that lasts longer than this is a change of level, not a spike.
_SPIKE_HOURS = 2
# A spike stands out from its neighbours this many times further than on nine days in ten.
_SPIKE_MULTIPLE = 3
# In a smooth series any wrinkle would pass that test, so it must also be this share of the span.
_LEAST_SPIKE_SHARE = 0.25
# However long it lasts, a value this many spans outside the usual range is a fault...
_FAULT_SPANS = 10
# ...until it has been seen on more days than this.
_FAULT_DAYS = 2
# No weather lies this many times the range seen so far outside it, briefly or for longer.
_BRIEF_RANGES, _LASTING_RANGES = 1, 5
# Fewer days than this may all be calm or dull, so the weather gets this many times more room.
_SEASONED_DAYS, _UNSEASONED_ROOM = 14, 4


def spikes(values: Floats, periods_per_hour: int) -> Bools:
    """Where a series leaves its neighbours briefly, and far more than it does on other days."""
    found, known = np.zeros(values.size, bool), np.isfinite(values)
    if known.sum() > 4 * _SPIKE_HOURS * periods_per_hour:
        read, reach = values[known], _SPIKE_HOURS * periods_per_hour
        least = _LEAST_SPIKE_SHARE * _usual_range(read, periods_per_hour)[2]
        # Mirrored, the latest hour would be its own neighbour, and outvote the others.
        padded = np.concatenate([read[reach : 2 * reach], read, read[-2 * reach : -reach]])
        if 0 < least < _most_departure(padded, reach):
            departures = np.abs(read - median_filter(padded, 2 * reach + 1)[reach:-reach])
            daily = _daily_peaks(departures, periods_per_hour)
            usual = daily[int(0.9 * (daily.size - 1))]
            found[known] = departures > max(_SPIKE_MULTIPLE * usual, least)
    return found


def out_of_range(values: Floats, periods_per_hour: int, spans: float = _FAULT_SPANS) -> Bools:
    """Where a series is more than `spans` times its usual span outside its usual range."""
    read = values[np.isfinite(values)]
    if not read.size:
        return np.zeros(values.size, bool)
    low, high, span = _usual_range(read, periods_per_hour)
    return ((values < low - spans * span) | (values > high + spans * span)) & (span > 0)


def beyond_weather(values: Floats, first: int, periods_per_hour: int) -> Bools:
    """From period `first` on, where a driver is further from its past than a record would be.

    Only the range counts, as a driver's zero means nothing: it may be in kelvin.
    """
    past, ahead = values[:first][np.isfinite(values[:first])], values[first:]
    if not past.size:
        return np.zeros(ahead.size, bool)
    room = 1 if past.size >= _SEASONED_DAYS * 24 * periods_per_hour else _UNSEASONED_ROOM
    low, high, _ = _usual_range(past, periods_per_hour)
    if low == high:  # A flag that is seldom raised has no range to go by.
        return np.zeros(ahead.size, bool)
    # Earlier records widen the range, and earlier faults do not.
    is_brief = spikes(values, periods_per_hour)
    reach = room * _LASTING_RANGES * (high - low)
    is_sound = ~is_brief & (values >= low - reach) & (values <= high + reach)
    seen = values[:first][is_sound[:first]]
    low, high = seen.min(initial=low), seen.max(initial=high)
    ranges = np.where(is_brief[first:], _BRIEF_RANGES, _LASTING_RANGES)
    wild: Bools = np.maximum(low - ahead, ahead - high) > room * ranges * (high - low)
    return wild


def without_outliers(values: Floats, periods_per_hour: int) -> Floats:
    """NaN in place of spikes and faults."""
    values = np.where(out_of_range(values, periods_per_hour), np.nan, values)
    return np.where(spikes(values, periods_per_hour), np.nan, values)


def levelled(values: Floats, periods_per_hour: int) -> Floats:
    """With a straight line across each spike, for models that need whole days. Gaps stay."""
    wild = spikes(values, periods_per_hour)
    if not wild.any():
        return values
    sound = np.flatnonzero(np.isfinite(values) & ~wild)
    return np.where(wild, np.interp(np.arange(values.size), sound, values[sound]), values)


def _most_departure(padded: Floats, reach: int) -> float:
    """A quick bound, as the median lies within the range of either half of its window."""
    least, most, width = padded, padded, 1
    while width <= reach:
        step = min(width, reach + 1 - width)
        least, most = np.minimum(least[:-step], least[step:]), np.maximum(most[:-step], most[step:])
        width += step
    read = padded[reach:-reach]
    above = read - np.maximum(least[:-reach], least[reach:])
    return float(max(above.max(), (np.minimum(most[:-reach], most[reach:]) - read).max()))


def _daily_peaks(read: Floats, periods_per_hour: int) -> Floats:
    """The highest of each day's worth of values, in rising order."""
    return np.sort(np.maximum.reduceat(read, np.arange(0, read.size, 24 * periods_per_hour)))


def _usual_range(read: Floats, periods_per_hour: int) -> tuple[float, float, float]:
    """The least and the most on all but a few days, and a span that is at least their size."""
    highs, lows = (_daily_peaks(sign * read, periods_per_hour) for sign in (1, -1))
    rank = -1 - min(_FAULT_DAYS, (highs.size - 1) // 2)
    low, high = -float(lows[rank]), float(highs[rank])
    return low, high, max(high - low, abs(high), abs(low))
