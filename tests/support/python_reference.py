"""Prints docs/python.md from the docstrings: `python -m tests.support.python_reference > docs/python.md`."""

import functools
import inspect
import re

import setap

HEAD = """# Python reference

Every public name of the package, from its docstring; `help()` gives the whole of each.
[Commands](commands.md#python) has an example.
"""


def call(name, function):
    """Its name and parameters with their defaults, but without annotations."""
    signature = inspect.signature(function)
    plain = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    return f"`{name}{signature.replace(parameters=plain, return_annotation=signature.empty)}`"


def summary(value):
    return " ".join(inspect.getdoc(value).split("\n\n")[0].split()).replace("|", "\\|")


def entries(value, section):
    """Table rows from one NumPy-style section."""
    found = re.search(
        rf"^{section}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", inspect.getdoc(value), re.DOTALL | re.MULTILINE
    )
    for names, text in re.findall(r"^(\S.*)\n((?: +.*\n?)+)", found[1] if found else "", re.MULTILINE):
        yield f"| `{names}` | {' '.join(text.split()).replace('|', '/')} |"


def members(kind):
    for base in reversed([base for base in kind.__mro__ if base.__module__.startswith("setap")]):
        for name, member in vars(base).items():
            if name.startswith(("_", "model_")):
                continue
            if isinstance(member, property | functools.cached_property):
                yield f"| `{name}` | {summary(member)} |"
            elif inspect.isfunction(member):
                yield f"| {call(name, member)} | {summary(member)} |"


def page():
    values = {name: getattr(setap, name) for name in setap.__all__ if name != "__version__"}
    errors = {name: value for name, value in values.items() if name.endswith("Error")}
    lines = [HEAD, "## Functions\n"]
    for name, value in values.items():
        if inspect.isfunction(value):
            lines += [f"### {name}\n", f"{call(name, value)}\n", f"{summary(value)}\n"]
            lines += ["| Argument | Meaning |", "|---|---|", *entries(value, "Parameters"), ""]
    lines.append("## Classes\n")
    for name, value in values.items():
        if inspect.isclass(value) and name not in errors:
            rows = [*entries(value, "Attributes"), *members(value)]
            lines += [f"### {name}\n", f"{summary(value)}\n"]
            lines += ["| Member | Meaning |", "|---|---|", *rows, ""] if rows else []
    lines += ["## Errors\n", "| Error | Exit code | Meaning |", "|---|---|---|"]
    for name, error in sorted(errors.items(), key=lambda pair: pair[1].exit_code):
        lines.append(f"| `{name}` | {error.exit_code} | {summary(error)} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
