"""The one way by which tests look inside a Tracker, for what no public name shows."""


def backend_of(tracker):
    return tracker._backend


def session_of(tracker):
    return backend_of(tracker).session


def engine_of(tracker):
    return session_of(tracker).engine


def algorithm_of(tracker):
    """Return the algorithm of a tracker that runs in process, with one graph."""
    return engine_of(tracker).questions.algorithm


def labels_in(session):
    """Return the label table of a session with one graph."""
    return session._wrapper.labels
