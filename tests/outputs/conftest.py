from contextlib import ExitStack

import pytest

from tests.delivery.conftest import desk as desk


@pytest.fixture
def serve():
    """Starts a stand-in for the length of the test."""
    with ExitStack() as stack:
        yield stack.enter_context
