import pytest


@pytest.fixture(autouse=True)
def in_a_folder(in_empty_folder):
    """The reader's tests write their inputs in the working folder."""
