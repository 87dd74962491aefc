"""The manual's pages on case files and mechanisms keep up with the code."""

import runpy

from support import ROOT

from mdfem.formulas.formula import FUNCTIONS
from mdfem.formulas.variables import EVERYWHERE
from mdfem.model.mechanism import Mechanism


def test_the_reference_of_keys_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "case_keys.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"](), (
        "run: python docs/case_keys.py"
    )


def test_every_function_variable_and_mechanism_is_described():
    cases, mechanisms = (
        (ROOT / "docs" / name).read_text("utf-8")
        for name in ("case-files.md", "mechanisms.md")
    )
    prose = cases.partition("## Limits")[0]
    assert [
        name
        for name in (*FUNCTIONS, *EVERYWHERE)
        if f"`{name}`" not in prose and f"`{name}(" not in prose
    ] == []
    kinds = [
        kind
        for kind, cls in Mechanism.kinds.items()
        if cls.__module__.startswith("mdfem.")
    ]
    assert [kind for kind in kinds if f"`{kind}`" not in mechanisms] == []
