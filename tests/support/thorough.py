"""Further seeds and variants of a test, which are left out of the quick tier or of every usual run."""

import pytest


def slow(*cases):
    """Mark cases that `make test-all` runs, and `make test` does not."""
    return _marked(cases, pytest.mark.slow)


def thorough(*cases):
    """Mark cases that run only with `--thorough`."""
    return _marked(cases, pytest.mark.thorough)


def _marked(cases, mark):
    return [pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=mark) for case in cases]
