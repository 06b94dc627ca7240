"""Every test in this folder runs on every registered method."""

import pytest

from polycover.methods.registry import METHODS


@pytest.fixture(params=list(METHODS), scope="module")
def method(request):
    return request.param
