"""Prints docs/python.md from the docstrings: `python -m tests.support.python_reference > docs/python.md`."""

import functools
import inspect
import re

import setap

HEAD = """# Python reference

This page is generated from the docstrings; `help()` shows them in full. The examples need `import setap`
and the output of `setap demo -o demo --bursts 2` and `setap demo -o repeat --repeat --bursts 2`.
"""
# These have no underscore only because other modules of setap use them.
INTERNAL = {
    "Layout.terrain",
    "Product.burst_node",
    "Product.can_follow_height",
    "ProductBurst.place_in_swath",
}


def call(name, function):
    """Its name and parameters with their defaults, but without annotations."""
    signature = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    return f"`{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}`"


def summary(value):
    return " ".join(inspect.getdoc(value).split("\n\n")[0].split())


def section(value, title):
    """The text of one NumPy-style section, or an empty string."""
    pattern = rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)"
    found = re.search(pattern, inspect.getdoc(value), re.DOTALL | re.MULTILINE)
    return found[1].strip() if found else ""


def entries(value, title):
    """The names and the description of each entry of a section."""
    found = re.findall(r"^(\S.*)\n((?: +.*\n?)+)", section(value, title), re.MULTILINE)
    return [(names, " ".join(text.split())) for names, text in found]


def arguments(name, function, described):
    """List items for the parameters. `described` maps each entry to the first function that had it."""
    repeated = {}
    for names, text in entries(function, "Parameters"):
        first = described.setdefault((names, text), name)
        if first == name:
            yield f"- `{names}`: {text}"
        else:
            repeated.setdefault(first, []).append(names)
    for first, names in repeated.items():
        yield f"- `{', '.join(names)}`: As for [`{first}`](#{first})."


def example(value):
    text = section(value, "Examples")
    return [f"```pycon\n{text}\n```\n"] if text else []


def members(kind):
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith("setap")]):
        for name, member in vars(base).items():
            if name.startswith(("_", "model_")) or f"{kind.__name__}.{name}" in INTERNAL:
                continue
            if isinstance(member, property | functools.cached_property):
                yield f"- `{name}`: {summary(member)}"
            elif inspect.isfunction(member):
                yield f"- {call(name, member)}: {summary(member)}"


def page():
    values = {name: getattr(setap, name) for name in setap.__all__ if name != "__version__"}
    errors = {name: value for name, value in values.items() if name.endswith("Error")}
    lines, described = [HEAD, "## Functions\n"], {}
    for name, value in values.items():
        if inspect.isfunction(value):
            lines += [f"### {name}\n", f"{call(name, value)}\n", f"{summary(value)}\n"]
            lines += [*arguments(name, value, described), "", *example(value)]
    lines.append("## Classes\n")
    for name, value in values.items():
        if inspect.isclass(value) and name not in errors:
            items = [
                *(f"- `{names}`: {text}" for names, text in entries(value, "Attributes")),
                *members(value),
            ]
            lines += [f"### {name}\n", f"{summary(value)}\n"]
            lines += [*items, ""] if items else []
            lines += example(value)
    lines.append("## Errors\n")
    for name, error in sorted(errors.items(), key=lambda pair: pair[1].exit_code):
        lines.append(f"- `{name}` (exit code {error.exit_code}): {summary(error)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
