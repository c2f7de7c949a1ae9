"""What Typer leaves undone: checks on the command line, and a help in plain words."""

import csv
import re
from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from pptest.errors import InputError
from pptest.messages import quote

_FILES = frozenset({"output", "response_file", "covariate_file", "groups", "ld"})


def _name_values_plainly(command: Any, ctx: Any) -> None:
    """Say in a word what each option takes, where Typer would show a Python type."""
    for option in command.get_params(ctx):
        if option.param_type_name == "argument":
            option.display_type_rich = lambda ctx: None
        elif option.is_flag:
            option.metavar = ""
        elif re.search(r"\b(int|float)\b", str(command.callback.__annotations__[option.name])):
            option.metavar = "NUMBER"
        else:
            option.metavar = option.metavar or ("FILE" if option.name in _FILES else "TEXT")


class PlainGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values_plainly(self, ctx)
        super().format_help(ctx, formatter)


class OneValueCommand(TyperCommand):
    """Refuses a second value for an option that takes one. Typer would keep the last, in silence."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _name_values_plainly(self, ctx)
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, order = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(order).items():
            is_flag = getattr(option, "is_flag", False)
            both_ways = set(option.opts) & set(args) and set(option.secondary_opts) & set(args)
            if times > 1 and not option.multiple and (both_ways or not is_flag):
                raise typer.BadParameter(
                    f"it takes one value, but was given {times} times.", ctx, param_hint=option.opts[0]
                )
        return super().parse_args(ctx, args)


def stated_levels(texts: list[str]) -> dict[str, list[str]]:
    """From `NAME=A,B,C`. A level with a comma goes in double quotes."""
    levels = {}
    for text in texts:
        name, _, listed = text.partition("=")
        if not listed.strip() or "\n" in listed or "\r" in listed:
            raise InputError(f"--levels takes a column and its levels, as 'dose=low,mid,high', not {quote(text)}.")
        if name.strip() in levels:
            raise InputError(f"--levels is given twice for {quote(name)}. List all its levels at once.")
        levels[name.strip()] = next(csv.reader([listed], skipinitialspace=True))
    return levels
