"""Reads the examples out of a Markdown page. docs/development.md describes the comments."""

import re
import shlex
from dataclasses import dataclass

from markdown_it import MarkdownIt

ROLES = ("analyst", "curator", "admin", "outsider", "gateway")
LANGUAGES = {"sql": "sql", "python": "python", "json": "json", "sh": "sh", "bash": "sh", "shell": "sh"}
_LONG_RUNNING = ("demo", "serve", "curate", "gateway")
_COMMENT = re.compile(r"<!--\s*(example|setup)\b\s*(\w*)\s*:(.*?)-->", re.DOTALL)


@dataclass(frozen=True)
class Example:
    line: int
    language: str
    text: str
    role: str = "analyst"
    error: str | None = None
    file: str | None = None
    skip: str | None = None

    def __post_init__(self):
        if self.role not in ROLES:
            raise ValueError(f"line {self.line}: the role must be one of {ROLES}")


def read_examples(markdown):
    """The blocks and set-up comments in order. A comment that would have no effect is an error."""
    examples, options = [], None
    for token in MarkdownIt().parse(markdown):
        line = token.map[0] + 1 if token.map else "?"
        if token.type == "fence":
            language = LANGUAGES.get(token.info.strip().partition(" ")[0], "text")
            if language != "text" or options:
                examples.append(Example(line, language, token.content, **(options or {})))
            options = None
        elif token.type == "html_block":
            for kind, role, body in _COMMENT.findall(token.content):
                if kind == "setup":
                    examples.append(Example(line, "sql", body.strip(), role or "curator"))
                else:
                    options = _options(body, line)
        elif options is not None:
            raise ValueError(f"line {line}: an example comment must come right before a code block")
    if options is not None:
        raise ValueError("the page ends with an example comment")
    return examples


def _options(body, line):
    options = dict(word.partition("=")[::2] for word in shlex.split(body))
    if not (options and all(options.values()) and options.keys() <= {"role", "error", "file", "skip"}):
        raise ValueError(f"line {line}: expected role=, error=, file= or skip=, each with a value")
    return options


def overlook_commands(script):
    """The arguments of each `overlook` line that ends by itself. Quotes may span lines."""
    commands = []
    lines = iter(script.replace("\\\n", " ").splitlines())
    for line in lines:
        if not line.lstrip().startswith("overlook "):
            continue
        while not _quotes_close(line):
            following = next(lines, None)
            if following is None:
                raise ValueError(f"a quote is never closed: {line}")
            line += "\n" + following
        arguments = shlex.split(line, comments=True)[1:]
        if {"|", ">", "<", "&&"} & set(arguments):
            raise ValueError(f"examples run without a shell: {line}")
        if arguments[0] not in _LONG_RUNNING:
            commands.append(arguments)
    return commands


def _quotes_close(line):
    try:
        shlex.split(line, comments=True)
    except ValueError:
        return False
    return True
