"""What was released stays: every name, argument and flag is pinned in public_api.txt.

To record additions, run `python -m tests.test_public_api` from the root. It removes nothing.
"""

import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

import typer

import polycover as pc
from polycover.cli import app

PIN = Path(__file__).with_name("public_api.txt")
REFERENCE = Path(__file__).parents[1] / "docs" / "api.md"


def listed(section=""):
    text = REFERENCE.read_text()
    text = text.split(f"## {section}")[1].split("\n## ")[0] if section else text
    return re.findall(r"^::: (\S+)", text, re.MULTILINE)


def arguments(name, function):
    yield name
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, p in enumerate(parameters):
        place = "*" if p.kind == p.KEYWORD_ONLY else position
        default = "" if p.default is p.empty else f"={p.default!r}"
        yield f"{name}({place}: {p.name}{default})"


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("polycover")]
    found = {member for base in own for member in vars(base)}
    found |= {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found |= set(re.findall(r"^ *(\w+_) :", kind.__doc__, re.MULTILINE))
    if name.startswith(("methods.", "scores.")):
        found &= {"name", "fit_map"}
    for member in found:
        if not member.startswith("_") and not member.endswith("_request"):
            value = getattr(kind, member, None)
            is_call = inspect.isfunction(value)
            yield from arguments(f"{name}.{member}", value) if is_call else [f"{name}.{member}"]


def entries(name, value, is_built=True):
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from entries(f"{name}.{member}", getattr(value, member))
    elif not inspect.isclass(value):
        yield from arguments(name, value)
    else:
        is_built &= not issubclass(value, Exception)
        yield from arguments(name, value) if is_built else [name]
        yield from members(name, value)


def surface():
    lines = set()
    for path in listed():
        name = path.rpartition(".")[2]
        lines |= set(entries(name, pkgutil.resolve_name(path), path not in listed("Results")))
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"polycover {name} {flag}" for option in command.params for flag in option.opts}
    return lines


def pinned():
    return set(PIN.read_text().splitlines())


def test_nothing_that_was_released_is_gone_or_changed():
    assert sorted(pinned() - surface()) == [], "Programs rely on these. Put them back."


def test_what_is_public_is_meant_to_be():
    assert sorted(surface() - pinned()) == [], f"Make these private, or record them. {__doc__}"


def test_the_reference_lists_every_export():
    assert {f"polycover.{name}" for name in pc.__all__} <= set(listed())


if __name__ == "__main__":
    PIN.write_text("".join(f"{line}\n" for line in sorted(pinned() | surface())))
