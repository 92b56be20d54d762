"""From the command line's words to a command and its options. Settings get their flags from `letfarb.settings`."""

import argparse
import sys
import typing
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from letfarb.cli.flags import COMMANDS, TASKS, Command, Option, option
from letfarb.errors import InputError, flag, suggest
from letfarb.version import __version__


class _Once(argparse.Action):
    """Stores a flag's value, and refuses a second that differs. argparse would keep the last and drop the first."""

    first: tuple[Any, str] | None = None  # the value, and the words that gave it

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if option_string is not None:
            self.check(values, f"{option_string} {values}")
        setattr(namespace, self.dest, values)

    def check(self, value: Any, words: str) -> None:
        self.first = self.first or (value, words)
        if self.first[0] != value:
            raise InputError(f"{self.option_strings[0]} is given twice, as {self.first[1]} and as {words}. Keep one.")


class _YesOrNo(argparse.BooleanOptionalAction, _Once):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        super().__call__(parser, namespace, values, option_string)
        self.check(getattr(namespace, self.dest), str(option_string))


class _Parser(argparse.ArgumentParser):
    flags: Sequence[str] = ()

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _setting(name: str, field: Any) -> Option:
    kinds = (field.annotation, *typing.get_args(field.annotation))
    choices = [c for kind in kinds if typing.get_origin(kind) is typing.Literal for c in typing.get_args(kind)]
    text = field.description + (f" Default: {field.default}." if field.default not in (None, (), {}) else "")
    if field.annotation is bool:
        return option(flag(name), text, action=_YesOrNo)
    action = "append" if any(typing.get_origin(kind) in (tuple, dict) for kind in kinds) else _Once
    return option(flag(name), text.replace("%", "%%"), "|".join(choices) or "X", action=action)


def _sections(command: Command) -> Iterator[tuple[str, list[Option]]]:
    """Every option, under the title that it has in the help."""
    from letfarb import settings

    own = [option("--help", "show this help message and exit", action="help"), *command.options]
    if command.takes_files:
        own.append(option("files", "Chain files, folders or a store.", "FILE", nargs="*"))
        own.append(option("--config", "A TOML file of settings. A flag beats it.", "FILE"))
    if command.takes_preset:
        own.append(option("--preset", "Settings to start from.", "|".join(settings.PRESETS)))
    yield "options", own
    for title, only in command.settings.items():
        group = getattr(settings, title)
        yield group.__doc__, [_setting(*item) for item in group.model_fields.items() if not only or item[0] in only]


def _command_parser(name: str) -> _Parser:
    command = COMMANDS[name]
    sections = dict(_sections(command))
    options = {one.flag: one for section in sections.values() for one in section}
    positional = [one for one in options.values() if not one.flag.startswith("--")]
    usual = [options[word] for word in f"{command.example} {command.usual}".split() if word.startswith("--")]
    parser = _Parser(
        f"letfarb {name}",
        " ".join(["%(prog)s", *(f"{one.how['metavar']}..." for one in positional), "[options]"]),
        f"{command.summary}\n\n  letfarb {name} {command.example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
        allow_abbrev=False,
    )
    for title, section in (
        {"positional arguments": positional, "Most people need only these": usual} | sections
    ).items():
        group = parser.add_argument_group(title)
        for one in (one for one in section if options.pop(one.flag, None)):
            how: dict[str, Any] = {"action": _Once, **one.how}
            action = group.add_argument(*["-h"] * (one.flag == "--help"), one.flag, **how)
            parser.flags = [*parser.flags, *action.option_strings]
    return parser


def parse(arguments: Sequence[str] | None) -> tuple[str, dict[str, Any]]:
    """The command's name and its options."""
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name not in COMMANDS:
        if not name.startswith("-"):
            raise InputError(f"There is no command '{name}'. {suggest(name, COMMANDS)}")
        listing = "\n\n".join(
            "\n".join([f"{task}:", *(f"  {command:<11}{COMMANDS[command].summary}" for command in commands)])
            for task, commands in TASKS.items()
        )
        top = _Parser(
            "letfarb",
            "%(prog)s COMMAND [options]",
            f"Backtest option strategies, and doubt the result.\n\n{listing}",
            "Start with: letfarb demo. For a command's options: letfarb COMMAND --help.",
            formatter_class=argparse.RawTextHelpFormatter,
        )
        top.add_argument("--version", action="version", version=f"letfarb {__version__}")
        top.parse_args([name])
        top.error("a command comes first")
    parser = _command_parser(name)
    options, unknown = parser.parse_known_intermixed_args(rest)
    if unknown:
        word = unknown[0]
        raise InputError(f"letfarb {name} has no option '{word}'. {suggest(word.partition('=')[0], parser.flags)}")
    return name, vars(options)
