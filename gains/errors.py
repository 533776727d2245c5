"""Mistakes that a user can fix, and how every command reports them."""

import argparse
import difflib
import io
import math
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from typing import NoReturn


class UserError(Exception):
    """Its message names the cause and the cure, on one line."""


def printable(text: str) -> str:
    """With control characters escaped, so that nobody's text can forge a line or drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    by_lower = {name.lower(): name for name in known}
    if near := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"did you mean {by_lower[near[0]]!r}?"
    return "choose from " + ", ".join(map(repr, by_lower.values()))


def number(low: float = -math.inf, high: float = math.inf) -> Callable[[str], float]:
    """An argparse type: a finite number from `low` to `high`."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 0.5")
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text} is outside {low:g} to {high:g}")
        return value

    return parse


def whole_number(low: int) -> Callable[[str], int]:
    """An argparse type: an integer of `low` or more."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {low} or more")
        return int(text)

    return parse


class Parser(argparse.ArgumentParser):
    """A command line whose errors take one line. Subcommands set the default `action`."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")

    def run(self, argv: Sequence[str] | None) -> int:
        """Run the chosen action and return the exit status."""
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # for a terminal that has no τ
        self.add_argument("--version", action="version", version=version("vrb-node"))
        args = self.parse_args(argv)
        try:
            return int(args.action(args) or 0)
        except UserError as error:
            print(f"{self.prog}: error: {printable(str(error))}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130
        except BrokenPipeError:  # as in `... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
