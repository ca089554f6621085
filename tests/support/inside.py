"""The one way by which tests look inside a Tracker, for what no public name shows."""


def session_of(tracker):
    return tracker._held.session


def engine_of(tracker):
    return session_of(tracker).engine


def algorithm_of(tracker):
    """Of one that runs in process."""
    return engine_of(tracker).algorithm
