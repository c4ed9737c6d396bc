"""The periods between one file's last sample and the next file's first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexbid.arrays import Ints
from flexbid.sources.labelled import Labelled
from flexbid.sources.sampling.averaging import to_periods
from flexbid.sources.settings import Source

_HOUR_S = 3600


def seams(parts: Sequence[Labelled], source: Source) -> tuple[Labelled, Ints]:
    """What the samples of one series cover together, but in no single file. Later parts win.

    Also the instants at which a file ends and no period carries on into the next.
    """
    own = [part.samples for part in reversed(parts) if part.samples]
    at_s, first = np.unique(np.concatenate([each.at_s for each in own]), return_index=True)
    values = np.concatenate([each.values for each in own])[first]
    together = replace(parts[0], samples=replace(own[0], at_s=at_s, values=values))
    whole, _ = to_periods(together, source)
    starts_s = np.sort(np.concatenate([part.start_s for part in parts]))
    ends_s = np.sort(np.concatenate([part.start_s + 60 * part.minutes for part in parts]))
    begun = np.searchsorted(starts_s, whole.start_s + 60 * whole.minutes)
    is_new = begun == np.searchsorted(ends_s, whole.start_s, "right")
    last_s = np.sort([each.at_s[-1] for each in own])
    until_s = np.r_[0, whole.start_s + 60 * whole.minutes]
    is_open = until_s[np.searchsorted(whole.start_s, last_s, "right")] <= last_s
    # The first and the last period lack a sample anyway.
    is_open &= (last_s >= at_s[0] + _HOUR_S) & (last_s + _HOUR_S < at_s[-1])
    return whole.take(np.flatnonzero(is_new)), last_s[is_open]
