"""Failures that a user can act on. Each message names the cause and the remedy."""


class FlexbidError(Exception):
    """Base of every error that the commands print without a traceback."""


class ConfigError(FlexbidError):
    """The configuration is unreadable or contradicts itself."""


class SourceError(FlexbidError):
    """A source holds something that cannot be read with certainty."""


class WarehouseError(FlexbidError):
    """The warehouse cannot be opened, read or written."""


class OutputError(FlexbidError):
    """A decision cannot be handed on to a folder, a receiver or a device."""


class LookAheadError(FlexbidError):
    """A decision asked for something published after its decision time."""


class SolveError(FlexbidError):
    """The solver gave no usable plan."""


class DaysFailedError(FlexbidError):
    """Some days of a run could not be traded."""


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, FlexbidError) else repr(error)
