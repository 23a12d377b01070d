"""The API reference as Markdown: every name in a subpackage's ``__all__``, from its docstring."""

import dataclasses
import inspect
import re
from importlib import import_module

from pydantic import BaseModel

from hybd.runtime import Block

#: Each page's modules.
PAGES = {
    "mimo": ["mimo", "mimo.schemes", "mimo.files", "mimo.kernels"],
    "phy": ["phy"],
    "runtime": ["runtime"],
    "hw": ["hw"],
    "blocks": ["blocks", "blocks.sigmf"],
    "flowgraphs": ["flowgraphs", "flowgraphs.sweeps"],
    "cli": ["cli", "cli.plots"],
}
SECTIONS = ("Args", "Attributes", "Returns", "Yields", "Raises")
WIDTH = 96


def page(package, notice):
    parts, seen = [f"# hybd.{package}", notice], {}
    for name in PAGES[package]:
        module = import_module(f"hybd.{name}")
        parts += [f"## {name}", prose(module.__doc__)]
        block_types, moved = [], []
        for member, value in exported(module):
            if id(value) in seen:
                moved.append(f"- `{member}` is `{seen[id(value)]}`.")
            elif inspect.isclass(value) and issubclass(value, Block) and value.type_name:
                link = f"[{value.type_name}](../blocks.md#{value.type_name})"
                if vars(value).get("is_preset"):  # which the page of blocks leaves out
                    link = f"`{value.type_name}`"
                block_types.append(f"| `{member}` | {link} | {summary(value)} |")
            else:
                parts += entry(f"{name}.{member}", value)
            seen.setdefault(id(value), f"{name}.{member}")
        if moved:
            parts += [f"### Other names in {name}", "\n".join(moved)]
        if block_types:
            parts += [
                f"### Block types in {name}",
                "Each class takes its parameters as keywords.",
                "\n".join(["| Class | Type | What it does |", "|---|---|---|", *block_types]),
            ]
    return "\n\n".join(filter(None, parts)) + "\n"


def exported(module):
    return [(name, getattr(module, name)) for name in module.__all__]


def entry(title, value):
    name = title.rpartition(".")[2]
    if inspect.ismodule(value):
        if value.__name__.removeprefix("hybd.") in PAGES[title.partition(".")[0]]:
            return []
        functions = [
            member(key, each)
            for key, each in vars(value).items()
            if key in getattr(value, "__all__", [key])
            and not key.startswith("_")
            and inspect.isfunction(each)
            and each.__module__.startswith(value.__name__)
        ]
        return [f"### {title}", prose(value.__doc__), "\n".join(functions)]
    parts = [f"### {title}"]
    if not (inspect.isclass(value) and issubclass(value, BaseException | BaseModel | Block)):
        parts.append(f"```python\n{call(name, value)}\n```")
    parts.append(prose(value.__doc__))
    if inspect.isclass(value) and (own := members(value)):
        parts += ["Methods and properties:", "\n".join(member(*each) for each in own.items())]
    return parts


def members(cls):
    """Public methods and properties, with those of bases that have no entry of their own."""
    public = [each for name in PAGES for _, each in exported(import_module(f"hybd.{name}"))]
    bases = [base for base in cls.__mro__ if base.__module__.startswith("hybd.")]
    bases = [base for base in bases if base is cls or not any(base is each for each in public)]
    return {
        key: value
        for base in reversed(bases)
        for key, value in vars(base).items()
        if not key.startswith("_") and is_documented(getattr(value, "__func__", value))
    }


def is_documented(value):
    kind = inspect.isfunction(value) or type(value).__name__ in ("property", "cached_property")
    return kind and bool(value.__doc__)


def member(name, value):
    value = getattr(value, "__func__", value)
    head = call(name, value, short=True) if inspect.isfunction(value) else name
    text = prose(value.__doc__).replace("\n", "\n  ").replace("\n  \n", "\n\n")
    return f"- **`{head}`**{': ' * bool(text)}{text}"


def call(name, value, short=False):
    """The call with its defaults. The types are in the source, and would bury the names."""
    try:
        signature = inspect.signature(value)
    except (TypeError, ValueError):
        return name
    words, starred = [], False
    for key, each in signature.parameters.items():
        if key in ("self", "cls") or key.startswith("_"):
            continue
        if each.kind is each.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(
            stars + key + ("" if each.default is each.empty else f"={shown(each.default)}")
        )
    line = f"{name}({', '.join(words)})"
    if short or len(line) <= WIDTH:
        return line
    return f"{name}(\n" + "".join(f"    {word},\n" for word in words) + ")"


def shown(default):
    plain = not (callable(default) or dataclasses.is_dataclass(default) or "<" in repr(default))
    return repr(default).replace("'", '"') if plain else "..."


def summary(value):
    return " ".join(prose(value.__doc__).partition("\n\n")[0].split()).replace("|", "\\|")


def prose(docstring):
    """A docstring with Google's sections and reST's literals, as Markdown."""
    paragraphs, code_follows = [], False
    for text in re.split(r"\n\n(?! )|\n\n(?=    \S)(?<=::\n\n)", inspect.cleandoc(docstring or "")):
        heading, _, body = text.partition(":\n")
        if code_follows and text.startswith(" "):
            paragraphs.append(f"```python\n{inspect.cleandoc(chr(10) + text)}\n```")
        elif heading in SECTIONS:
            items = re.split(r"\n(?=    \S)", body)
            items = [re.sub(r"^([\w*, ]+):", r"`\1`:", " ".join(each.split())) for each in items]
            title = "Arguments" if heading == "Args" else heading
            paragraphs += [f"{title}:", inline("\n".join(f"- {each}" for each in items))]
        elif text != "::":
            paragraphs.append(inline(re.sub("::$", ":", text)))
        code_follows = text.endswith("::")
    return "\n\n".join(paragraphs)


def inline(text):
    return re.sub(r":\w+:`~?", "`", text).replace("``", "`")
