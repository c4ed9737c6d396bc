"""The periods between one file's last sample and the next file's first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexbid.sources.labelled import Labelled
from flexbid.sources.sampling.averaging import to_periods
from flexbid.sources.settings import Source


def seams(parts: Sequence[Labelled], source: Source) -> Labelled:
    """What the samples of one series cover together, but in no single file. Later parts win."""
    own = [part.samples for part in reversed(parts) if part.samples]
    at_s, first = np.unique(np.concatenate([each.at_s for each in own]), return_index=True)
    values = np.concatenate([each.values for each in own])[first]
    together = replace(parts[0], samples=replace(own[0], at_s=at_s, values=values))
    whole, _ = to_periods(together, source)
    starts_s = np.sort(np.concatenate([part.start_s for part in parts]))
    ends_s = np.sort(np.concatenate([part.start_s + 60 * part.minutes for part in parts]))
    begun = np.searchsorted(starts_s, whole.start_s + 60 * whole.minutes)
    return whole.take(np.flatnonzero(begun == np.searchsorted(ends_s, whole.start_s, "right")))
