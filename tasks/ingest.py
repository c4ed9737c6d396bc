"""Loading the sources, as a task."""

from datetime import datetime

from prefect import task
from prefect.cache_policies import NO_CACHE

from tasks.loading import IngestResult as IngestResult
from tasks.loading import load_sources
from tasks.tokens import token_of as token_of  # Its home in the first release.


@task(cache_policy=NO_CACHE, task_run_name="ingest")
def ingest(config_path: str, deadline: datetime | None = None) -> IngestResult:
    return load_sources(config_path, deadline)
