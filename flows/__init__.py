"""What runs when, and in which order."""

import tasks  # noqa: F401  It turns usage reporting off, which must happen before Prefect loads.
