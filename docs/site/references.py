"""Write the manual's reference pages from the code. tests/test_docs.py fails while one is out of date."""

import argparse
import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import forchpetsc
from forchpetsc import testing
from forchpetsc.case.reference import key_reference
from forchpetsc.cli import build_parser
from forchpetsc.inverse.calibration import Fit
from forchpetsc.inverse.law_fits import LawFit
from forchpetsc.io.results.snapshot import FaceRates
from forchpetsc.viewing.results import Results

DOCS = Path(__file__).parents[1]
_MARK = re.compile(r"^<!-- Generated .* from here on\. -->\n", re.MULTILINE)
_RETURNED = (FaceRates, Fit, LawFit, Results)  # users meet these, but do not import them
_METHODS_ARE_INTERNAL = ("IdealGas", "Liquid", "RealGas", "Parameter")
_WIDTH = 100  # of a signature
_SHARED_BY = 4  # an argument of this many commands is explained once
_HEADING = ("| Argument | Meaning |", "|---|---|")


def _commands(parser: argparse.ArgumentParser) -> Iterator[argparse.ArgumentParser]:
    branches = [each for each in parser._actions if isinstance(each, argparse._SubParsersAction)]
    if not branches:
        yield parser
    for branch in branches:
        for command in branch.choices.values():
            yield from _commands(command)


def _argument_row(action: argparse.Action, formatter: argparse.HelpFormatter) -> str:
    name = action.metavar
    if action.option_strings:
        values = formatter._format_args(action, action.dest.upper()) if action.nargs != 0 else ""
        name = f"{', '.join(action.option_strings)} {values}".strip()
    assert action.help, f"{name} has no help text"
    text = action.help.replace("%%", "%")
    required = " Required." if action.required and action.option_strings else ""
    return f"| `{name}` | {text[:1].upper()}{text[1:]}.{required} |"


def _rows(command: argparse.ArgumentParser) -> dict[argparse.Action, str]:
    formatter = argparse.HelpFormatter(command.prog)
    return {action: _argument_row(action, formatter) for action in command._actions if action.dest != "help"}


def command_reference() -> str:
    commands = {command: _rows(command) for command in _commands(build_parser())}
    counts = Counter(row for rows in commands.values() for row in rows.values())
    shared = [row for row, count in counts.items() if count >= _SHARED_BY]
    parts = ["## Shared arguments", "\n".join([*_HEADING, *shared])]
    for command, actions in commands.items():
        places = [each for each in actions if not each.option_strings]
        usage = [command.prog, *(f"[{each.metavar}]" if each.nargs == "?" else each.metavar for each in places)]
        usage += ["[options]"] * (len(actions) > len(places))
        parts += [f"## {command.prog.removeprefix('forchpetsc ')}", f"    {' '.join(usage)}", command.description]
        tables: dict[str, list[str]] = {}  # by the text above each
        for group in command._action_groups:
            for action in filter(actions.__contains__, group._group_actions):
                if actions[action] not in shared:
                    tables.setdefault(group.description or "", list(_HEADING)).append(actions[action])
        flags = [
            f"`{each.option_strings[-1]}`" for each, row in actions.items() if row in shared and each not in places
        ]
        parts[-1] += f" It takes {', '.join(flags)}." * bool(flags)
        parts += ["\n".join([text, "", *rows]).strip() for text, rows in tables.items()]
    return "\n\n".join(parts) + "\n"


def _markdown(documented: object) -> str:
    """A docstring, with its Args and Attributes as lists, and its doctests as code."""
    text = inspect.getdoc(documented) or ""
    text = text.replace("\nArgs:\n", "\nArguments:\n\n").replace("\nAttributes:\n", "\nAttributes:\n\n")
    text = re.sub(r"^    (\w[\w, ]*): ", lambda found: f"- `{found[1].replace(', ', '`, `')}`: ", text, flags=re.M)
    text = re.sub(r"\n {8}", "\n  ", text)
    return re.sub(r"^>>> .*(\n.+)*", lambda found: textwrap.indent(found[0], "    "), text, flags=re.M)


def _signature(name: str, function: object) -> str:
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"]
    text = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    return re.sub(r"=<.*?>", "=...", text)  # a default that has no literal form


def _members(cls: type) -> Iterator[str]:
    for name, member in inspect.getmembers(cls):
        is_ours = any(name in vars(base) for base in cls.__mro__ if base.__module__.startswith("forchpetsc"))
        if is_ours and not name.startswith("_") and inspect.getdoc(member):
            text = " ".join(_markdown(member).split())
            if inspect.isfunction(member) or inspect.ismethod(member):
                yield f"- **`{_signature(name, member)}`**: {text}"
            elif isinstance(member, property | cached_property):
                yield f"- **`{name}`**: {text}"


def _entry(name: str, thing: object, is_called: bool = True) -> str:
    parts = [f"### {name}"]
    if is_called:
        parts.append(textwrap.fill(_signature(name, thing), _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8))
    parts.append(_markdown(thing))
    if inspect.isclass(thing) and name not in _METHODS_ARE_INTERNAL and (members := "\n".join(_members(thing))):
        parts += ["Methods and properties:", members]
    return "\n\n".join(parts)


def api_reference() -> str:
    public = {name: getattr(forchpetsc, name) for name in sorted(forchpetsc.__all__, key=str.lower)}
    ours = {name: each for name, each in public.items() if getattr(each, "__module__", "").startswith("forchpetsc")}
    built_by_users = ("Simulation", "Expression", "MeshData", *_METHODS_ARE_INTERNAL)
    sections = {
        "Functions": [_entry(name, each) for name, each in ours.items() if inspect.isfunction(each)],
        "Classes": [_entry(name, each, name in built_by_users) for name, each in ours.items() if inspect.isclass(each)],
        "Returned objects": [_entry(each.__name__, each, is_called=False) for each in _RETURNED],
        "forchpetsc.testing": [_markdown(testing), *(_entry(name, getattr(testing, name)) for name in testing.__all__)],
    }
    return "\n\n".join(text for title, entries in sections.items() for text in (f"## {title}", *entries)) + "\n"


GENERATORS = {"commands.md": command_reference, "api.md": api_reference, "keys.md": key_reference}


def current_text(name: str) -> str:
    """The page's own introduction, and below its mark what the code says now."""
    text = (DOCS / name).read_text("utf-8")
    return f"{text[: _MARK.search(text).end()]}\n{GENERATORS[name]()}"


if __name__ == "__main__":
    for name in GENERATORS:
        (DOCS / name).write_text(current_text(name), "utf-8")
