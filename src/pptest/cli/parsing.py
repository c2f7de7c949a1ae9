"""Checks on the command line that Typer does not make."""

import csv
from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand

from pptest.errors import InputError
from pptest.messages import quote


class OneValueCommand(TyperCommand):
    """Refuses a second value for an option that takes one. Typer would keep the last, in silence."""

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
