"""One step each: read from the warehouse, call the library, write back."""

import os

import flexbid.moved  # noqa: F401  Some of the old paths lie in this package.

# Prefect's client and server report usage over the internet unless told not to.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
