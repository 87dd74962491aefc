import pytest

from mdfem.codegen import compiler
from mdfem.solver.compiled import recent_models


@pytest.fixture
def compilations(monkeypatch):
    """Gives the names of all the compiled libraries that were asked for so far."""
    names, name_of = set(), compiler._name

    def noting(source):
        names.add(name_of(source))
        return name_of(source)

    def so_far():
        assert names
        return set(names)

    recent_models.clear()
    monkeypatch.setattr(compiler, "_name", noting)
    return so_far
