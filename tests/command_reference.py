"""Makes docs/commands.md from the commands themselves. `make docs` writes it."""

import inspect
import re

import click

from obud.cli.main import SECTIONS, obud

SHARED = 8
"""A command that has this many of an earlier one's flags names them, and points there."""
HEAD = """\
# Commands

<!-- Made from the code by `make docs`. Do not edit it. -->

`obud COMMAND --help` prints the same as this page. `obud --version` prints the version, and whether
the build is compiled. The [glossary](glossary.md) explains the terms. Results go to stdout, and
logs and progress to stderr. The exit status is 0 for success, 1 for failure, and 2 for wrong usage
or settings.
"""


def commands(group=obud, parent=None):
    """The context of each command and subcommand."""
    parent = parent or click.Context(obud, info_name="obud")
    for name in group.list_commands(parent):
        command = group.get_command(parent, name)
        yield (context := click.Context(command, parent, name))
        if isinstance(command, click.Group):
            yield from commands(command, context)


def markdown(text):
    """Quotes, flags and variables become code."""
    code = r"(?<!\w)'([^']+)'(?!\w)|(--[a-z][a-z-]*|OBUD_[A-Z_*]+|https://HOST:PORT)"
    return re.sub(code, lambda found: f"`{found[1] or found[2]}`", text)


def link(context):
    return f"[`{context.command_path}`](#{context.command_path.replace(' ', '-')})"


def paragraphs(command):
    return inspect.cleandoc(command.help).split("\n\n")


def spellings(option):
    return ", ".join(f"`{name}`" for name in option.opts + option.secondary_opts)


def row(option):
    names = spellings(option) if option.is_flag else f"`{option.opts[0]} {option.metavar}`"
    if option.required:
        default = "required"
    elif option.is_flag:
        default = "on" if option.default is True else ""
    else:
        default = f"`{option.default}`" if isinstance(option.default, str | int | float) else ""
    variable = f" It may also be set by `{option.envvar}`." if option.envvar else ""
    cells = names, default, markdown(option.help) + variable
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def section(context, earlier):
    command, level = context.command, "#" * (context.command_path.count(" ") + 1)
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"{level} {context.command_path}\n\n```text\n{usage}\n```"
    for text in paragraphs(command):
        yield f"```sh{text[1:]}\n```" if text.startswith("\b") else markdown(text)
    rows = {row(it): spellings(it) for it in command.params if isinstance(it, click.Option)}
    like, its = max(earlier, key=lambda it: len(it[1] & rows.keys()), default=(None, set()))
    shared = [each for each in rows if each in its] if len(its & rows.keys()) >= SHARED else []
    if own := [each for each in rows if each not in shared]:
        yield "\n".join(["| Flag | Default | Meaning |", "|---|---|---|", *own])
    if shared:
        names = ", ".join(rows[each] for each in shared)
        yield f"These are as for {link(like)}: {names}."
    if command.epilog:
        yield markdown(command.epilog)
    earlier.append((context, set(own)))


def page():
    contexts, parts, earlier = list(commands()), [HEAD.rstrip()], []
    top = {each.info_name: each for each in contexts if each.parent.command is obud}
    for title, names in SECTIONS.items():
        rows = (f"| {link(top[n])} | {markdown(paragraphs(top[n].command)[0])} |" for n in names)
        parts.append("\n".join([f"| {title} | |", "|---|---|", *rows]))
    for context in contexts:
        parts += section(context, earlier)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
