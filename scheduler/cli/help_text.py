"""Help in the usual form of command-line tools. Typer's own shows Python's types, and braces around arguments."""

import re
from collections import defaultdict
from enum import Enum
from typing import Any

from typer.core import TyperCommand, TyperGroup

# Typer keeps the classes of contexts, parameters and formatters private, and they differ between its releases.
Context = Any
Parameter = Any
Formatter = Any


class Command(TyperCommand):
    """A subcommand with our own form of help."""

    def collect_usage_pieces(self, ctx: Context) -> list[str]:
        return ["[OPTIONS]", *(_argument(each) for each in _shown(self.params) if _is_argument(each))]

    def format_help(self, ctx: Context, formatter: Formatter) -> None:
        _write(self, ctx, formatter, {})


class Group(TyperGroup):
    """A command whose help lists its subcommands by section."""

    def format_help(self, ctx: Context, formatter: Formatter) -> None:
        commands = defaultdict(list)
        for name, command in self.commands.items():
            if not command.hidden:
                summary = " ".join((command.help or "").split("\n\n")[0].split())
                commands[_section(command, "Commands")].append((name, summary))
        _write(self, ctx, formatter, commands)


def _write(command: Command | Group, ctx: Context, formatter: Formatter, commands: dict[str, Any]) -> None:
    command.format_usage(ctx, formatter)
    command.format_help_text(ctx, formatter)
    sections: dict[str, list[tuple[str, str]]] = defaultdict(list, {"Arguments": [], **commands})
    for each in _shown(command.get_params(ctx)):
        if _is_argument(each):
            sections["Arguments"].append((_value(each), _explanation(each)))
        else:
            sections[_section(each, "Options")].append((_option(each), _explanation(each)))
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)
    command.format_epilog(ctx, formatter)


def _shown(parameters: list[Parameter]) -> list[Parameter]:
    return [each for each in parameters if not each.hidden]


def _section(item: Any, otherwise: str) -> str:
    return item.rich_help_panel if isinstance(item.rich_help_panel, str) else otherwise


def _is_argument(parameter: Parameter) -> bool:
    return bool(parameter.param_type_name == "argument")


def _argument(parameter: Parameter) -> str:
    shown = _value(parameter) + ("" if parameter.nargs == 1 else "...")
    return shown if parameter.required else f"[{shown}]"


def _option(parameter: Parameter) -> str:
    names = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
    return names if parameter.is_flag or parameter.count else f"{names} {_value(parameter)}"


def _value(parameter: Parameter) -> str:
    """What stands for the value: the name that it was given, else its choices, else the parameter's last word."""
    if parameter.metavar:
        return re.sub(r"^\[(.*)\]$", r"\1", parameter.metavar).rstrip(".")
    kind = getattr(parameter, "type_descriptor", None) or parameter.type
    if choices := getattr(kind, "choices", None):
        return "|".join(map(_plain, choices))
    return str(parameter.name).rstrip("_").rpartition("_")[2].upper()


def _explanation(parameter: Parameter) -> str:
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    notes = [parameter.help or ""]
    if parameter.show_default and default is not False and default not in (None, "", [], ()):
        notes.append(f"[default: {_plain(default)}]")
    if parameter.required and not _is_argument(parameter):
        notes.append("[required]")
    return " ".join(notes).strip()


def _plain(value: object) -> str:
    return str(value.value if isinstance(value, Enum) else value)
