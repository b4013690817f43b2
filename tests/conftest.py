import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A process started in the background ignores Ctrl-C, which some tests send."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
