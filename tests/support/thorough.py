"""Further seeds and variants of a test, which run only with `--thorough`."""

import pytest


def thorough(*cases):
    return [
        pytest.param(*(case if isinstance(case, tuple) else (case,)), marks=pytest.mark.thorough)
        for case in cases
    ]
