"""`help()` is enough to call any public function."""

import ast
import re

import pytest

from tests.support.helpers import ROOT

PACKAGE = ROOT / "setap"
MODULES = sorted(PACKAGE.rglob("*.py"))
# A sentence that starts so has lost its verb or its subject.
FRAGMENT = re.compile(
    r"(The|An?|Those|These|That|Of|For|From|In|With|Whether|Each|All|Its|One|None|Wh\w+|Like)\b"
)


def decorators(node):
    return " ".join(map(ast.unparse, node.decorator_list))


def public_definitions(body, prefix=""):
    for node in body:
        is_definition = isinstance(node, ast.FunctionDef | ast.ClassDef)
        if is_definition and not node.name.startswith("_") and "overload" not in decorators(node):
            yield prefix + node.name, node
            if isinstance(node, ast.ClassDef):
                yield from public_definitions(node.body, f"{node.name}.")


def parameters(node):
    if isinstance(node, ast.ClassDef):
        constructors = [one for one in node.body if getattr(one, "name", "") == "__init__"]
        return parameters(constructors[0]) if constructors else []
    found = [*node.args.posonlyargs, *node.args.args, *node.args.kwonlyargs]
    return [one.arg for one in found if one.arg not in ("self", "cls") and not one.arg.startswith("_")]


def faults(node):
    text = ast.get_docstring(node)
    if not text:
        yield "has no docstring"
        return
    # A command's docstring is its `--help`, where click describes the arguments.
    if "click.command" in decorators(node) or "click.group" in decorators(node):
        return
    summary = text.split("\n\n")[0]
    if not summary.endswith("."):
        yield "does not start with a sentence"
    is_function = isinstance(node, ast.FunctionDef) and "property" not in decorators(node)
    if is_function and FRAGMENT.match(summary):
        yield "does not start with what it does"
    for name in parameters(node):
        if not re.search(rf"`{name}`|^(\w+, )*{name}(, \w+)*$", text, re.MULTILINE):
            yield f"does not explain {name}"
    raises = is_function and any(isinstance(one, ast.Raise) and one.exc for one in ast.walk(node))
    if raises and not re.search(r"\b[Rr]aises?\b", text):
        yield "does not say what it raises"


@pytest.mark.slow
@pytest.mark.parametrize("package", sorted({path.relative_to(PACKAGE).parts[0] for path in MODULES}))
def test_every_public_name_says_what_it_does_takes_and_raises(package):
    found = [
        f"{path.relative_to(PACKAGE)}: {name} {fault}"
        for path in MODULES
        if path.relative_to(PACKAGE).parts[0] == package
        for name, node in public_definitions(ast.parse(path.read_text(encoding="utf-8")).body)
        for fault in faults(node)
    ]
    assert not found, "\n".join(found)


def test_a_terse_docstring_is_found_wanting():
    (node,) = ast.parse('def layers(burst):\n    """Those that are on."""\n    raise ValueError').body
    assert len(list(faults(node))) == 3
