import json

import pytest

from tools.graph_vectors import PATH, TOLERANCE, vectors


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in leaves(item, f"{path}/{key}").items()}


def test_the_test_vectors_are_current():
    kept = pytest.approx(leaves(json.loads(PATH.read_text())), abs=TOLERANCE)
    assert leaves(vectors()) == kept, "run python tools/graph_vectors.py, and update browser/"
