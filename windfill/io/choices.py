"""What a reader decided, and why."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Choice:
    """One decision about a file.

    >>> print(Choice("unit", "knots", "the name says so", "--units"))
    unit: knots (the name says so). Override: --units
    """

    topic: str
    answer: str
    reason: str = ""
    flag: str = ""
    summary: str = ""  # its words in the notice of every command, if it belongs there

    def __str__(self) -> str:
        reason = f" ({self.reason})" if self.reason else ""
        return f"{self.topic}: {self.answer}{reason}" + (f". Override: {self.flag}" if self.flag else "")


def convention(name: object, towards: bool, reason: str, in_summary: bool = True) -> Choice:
    """Whether the wind blows from or to the direction called `name`."""
    sense, flag = f"blowing {'to' if towards else 'from'}", f"--column direction_{'from' if towards else 'to'}={name!r}"
    return Choice("convention", sense, reason, flag, sense * in_summary)


def replaced(choices: list[Choice], *newer: Choice) -> list[Choice]:
    """With `newer` in place of the choices on their topics, or else at the end."""
    return list({choice.topic: choice for choice in (*choices, *newer)}.values())


def indented(choices: list[Choice]) -> list[str]:
    return [f"  {choice}" for choice in choices]


def summary(choices: list[Choice]) -> str:
    return "; ".join(choice.summary for choice in choices if choice.summary)


def some(names: list[str], most: int = 4) -> str:
    """The first few names.

    >>> some(list("abc"), 2)
    'a, b and 1 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")
