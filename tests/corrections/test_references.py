"""A reader can look up the source of every correction."""

import ast
import re

from tests.support.helpers import ROOT

SOURCES = (
    r"Stephenson et al\. \(2022\)|"
    r"Gisinger et al\. \(2022\), (equation|section)|IERS Conventions|IFS Documentation|NIMA TR8350\.2"
    r"|Farrell 1972|IONEX 1\.0|ERFA"
)


def test_every_public_function_of_the_corrections_names_its_source():
    docstrings = {
        f"{path.stem}.{node.name}": " ".join((ast.get_docstring(node) or "").split())
        for path in (ROOT / "setap/corrections").rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
    }
    assert "ionosphere.ionospheric_delay_s" in docstrings
    assert [name for name, text in docstrings.items() if not re.search(SOURCES, text)] == []
