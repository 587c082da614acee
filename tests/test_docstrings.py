"""The examples in the source run."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest

import windfill

pytestmark = pytest.mark.quick
PACKAGE = Path(windfill.__file__).parent
MODULES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


@pytest.mark.parametrize("name", MODULES)
def test_examples(name):
    failed, attempted = doctest.testmod(import_module(name))
    assert attempted
    assert not failed
