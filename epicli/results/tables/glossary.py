"""Glossary."""


def axis_label(name: str) -> str:
    return name
