"""The examples in docstrings run in an empty folder, and leave no plugin behind."""

import pytest

from dnorta.core import registry


@pytest.fixture(autouse=True)
def _docstring_example(request):
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    with registry.using(registry.Registry()):
        yield
