"""Writes keys.md, blocks.md and api/ from the declarations. A test checks that they are current."""

import inspect
import re
import runpy
from functools import partial
from pathlib import Path
from typing import is_typeddict

from pydantic import BaseModel

from hybd.blocks import messages
from hybd.cli.declarations import block_declaration, key_rows, keys
from hybd.flowgraphs.settings import FlowgraphSettings, NodeSettings
from hybd.runtime.registry import block_types

API = runpy.run_path(str(Path(__file__).with_name("api_pages.py")))
NOTICE = "<!-- Written by `make docs`. Change the declarations, not this page. -->"


def table(first, fields):
    lines = [f"| {first} | Type | Default | Meaning |", "|---|---|---|---|"]
    for key, *cells in key_rows(fields):
        lines.append(f"| `{key}` | " + " | ".join(escape(cell) for cell in cells) + " |")
    return "\n".join(lines)


def escape(text):
    return text.replace("|", "\\|").replace("*", "\\*")


def keys_page():
    parts = [
        "# Flowgraph keys",
        NOTICE,
        "This page lists every key of a [flowgraph file](flowgraphs.md). On the command line, "
        "`--set TABLE.KEY=VALUE` overrides any of them. BS stands for the base station, and MS for "
        "a mobile station. Where the default is empty, the key may be left out.",
        table("Key", keys(FlowgraphSettings)),
    ]
    tables = {name: field.annotation for name, field in FlowgraphSettings.model_fields.items()}
    for name, model in (tables | {"nodes.NAME": NodeSettings}).items():
        if inspect.isclass(model) and issubclass(model, BaseModel):
            about = inspect.cleandoc(model.__doc__).replace("``", "`")
            parts += [f"## [{name}]", about, table("Key", keys(model))]
    return "\n\n".join(parts) + "\n"


def blocks_page():
    types = {n: cls for n, cls in block_types().items() if cls.__module__.startswith("hybd.")}
    types = {name: cls for name, cls in types.items() if not vars(cls).get("is_preset")}
    parts = [
        "# Blocks",
        NOTICE,
        "This page lists the built-in block types. `hybd blocks` prints the same, and adds the "
        "types of other installed packages.",
        "A stream is described by its width and its sample type, where a name stands for a size "
        "that follows from the parameters. Numbered ports are called `ms0`, `ms1` and so on. A "
        'parameter that is marked "Live" can be [changed while the graph runs](control.md). An '
        "empty default means that the parameter may be left out.",
        " · ".join(f"[{name}](#{name})" for name in types),
    ]
    for name, cls in types.items():
        block = block_declaration(cls)
        ports = [
            f"- {side.capitalize()} `{port}`: {carries}"
            for side in ("input", "output")
            for port, carries in block[f"{side}s"].items()
        ]
        parts += [f"## {name}", block["description"].replace("``", "`"), "\n".join(ports)]
        if block["parameters"]:
            parts.append(table("Parameter", block["parameters"]))
    return "\n\n".join([*parts, *message_types()]) + "\n"


def message_types():
    yield "## Messages"
    yield inspect.cleandoc(messages.__doc__).replace("``", "`")
    for name, kind in vars(messages).items():
        if is_typeddict(kind):
            about, _, fields = inspect.cleandoc(kind.__doc__).partition("\n\nAttributes:\n")
            fields = re.sub(r"^    (\w+):", r"- `\1`:", fields, flags=re.MULTILINE)
            yield f"### {name}"
            yield f"{about}\n\n{re.sub(' {2,}', '  ', fields)}".replace("``", "`").rstrip()


PAGES = {"keys.md": keys_page, "blocks.md": blocks_page} | {
    f"api/{package}.md": partial(API["page"], package, NOTICE) for package in API["PAGES"]
}

if __name__ == "__main__":
    for page, write in PAGES.items():
        (Path(__file__).parent / page).write_text(write(), encoding="utf-8")
