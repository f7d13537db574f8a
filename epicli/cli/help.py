"""Help as plain text: commands under headings, and arguments by their bare names.

Typer's styled help would load Rich, which takes as long as all the rest of `--help`.
"""

from typing import Any

from typer.core import TyperCommand, TyperGroup


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        headings: dict[str, list[tuple[str, str]]] = {}
        width = max(map(len, self.commands))
        for name, command in self.commands.items():
            row = name.ljust(width), command.get_short_help_str(formatter.width - width - 4)
            headings.setdefault(getattr(command, "rich_help_panel", ""), []).append(row)
        for heading, rows in headings.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*map(_usage, self._parameters(ctx, "argument")), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = [(_name(one), one.help or "") for one in self._parameters(ctx, "argument")]
        options = [
            (one.get_help_record(ctx)[0], _explanation(one))
            for one in self._parameters(ctx, "option")
        ]
        for heading, rows in (("Arguments", arguments), ("Options", options)):
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)

    def _parameters(self, ctx: Any, kind: str) -> list[Any]:
        parameters: list[Any] = self.get_params(ctx)
        return [one for one in parameters if one.param_type_name == kind and not one.hidden]


def _name(argument: Any) -> str:
    return str(argument.metavar or argument.name.upper()).strip("[].")


def _usage(argument: Any) -> str:
    name = _name(argument) + ("" if argument.nargs == 1 else "...")
    return name if argument.required else f"[{name}]"


def _explanation(option: Any) -> str:
    if option.required:
        return f"{option.help} Required."
    has_default = option.default is not None and not option.is_flag
    return f"{option.help} Default: {option.default}." if has_default else option.help or ""
