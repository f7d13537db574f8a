"""PyYAML's syntax errors, as the slip that probably caused them."""

import re

import yaml

from epicli.scenario.problems import Problem

# The slips that show in a line itself.
_SLIPS = {
    r" *\t": "is indented with a tab, which YAML forbids; use spaces",
    r"```": "is a Markdown fence; remove it",
    r" *[–—•*] ": "starts with a sign that YAML does not know; start an entry with a hyphen, -",
    r"[- ]*[A-Za-z]\w*( *=|:[^\s/\\])": "is not `key: value`; write a colon, then a space",
}
_HINTS = {
    "mapping values are not allowed": "check the indentation, and quote text that holds ': '",
    "expected ':'": "write key: value, with a space after the colon",
    "',' or '}'": "close the {, and put commas between its entries",
    "',' or ']'": "close the [, and put commas between its entries",
    "quoted scalar": "close the quotes, and put a Windows path in single ones",
    "nesting depth": "remove the spare brackets",
    "flow node": "close the brackets, and remove spare commas",
    "cannot start any token": "put the text in quotes",
}


def syntax_problem(error: yaml.MarkedYAMLError, text: str) -> Problem:
    marks = [mark.line for mark in (error.problem_mark, error.context_mark) if mark]
    lines = text.split("\n", max(marks) + 1)
    # YAML may notice a slip only on the next line.
    for line in (*marks, marks[0] - 1):
        for slip, message in _SLIPS.items():
            if 0 <= line < len(lines) and re.match(slip, lines[line]):
                return Problem((), message, line + 1)
    said = f"{error.problem} {error.context or ''}".strip()
    hint = next((hint for sign, hint in _HINTS.items() if sign in said), None)
    # An unclosed bracket or quote is noticed late, so its start is the place to look.
    line = marks[-1 if hint else 0]
    hint = hint or "indent the keys of one section by the same number of spaces"
    return Problem((), f"is not valid YAML ({said}); {hint}", line + 1)
