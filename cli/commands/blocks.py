"""``hybd blocks``."""

import click

from ..options import import_option, json_option, print_json


@click.command()
@click.argument("names", nargs=-1, metavar="[TYPE]...")
@click.option("--short", is_flag=True, help="One line for each type.")
@import_option
@json_option
def blocks(names: tuple[str, ...], short: bool, as_json: bool) -> None:
    """List block types with their ports and parameters."""
    from ... import blocks as _  # noqa: F401  (defining a block type registers it)
    from ...runtime.registry import block_type, block_types
    from ..declarations import block_declaration, key_rows
    from ..reports.terminal import print_table, say

    types = {name: block_type(name) for name in names} or {
        name: cls for name, cls in block_types().items() if not vars(cls).get("is_preset")
    }
    described = {name: block_declaration(cls) for name, cls in types.items()}
    if as_json:
        print_json(described)
    elif short:
        rows = ([name, each["description"].partition("\n")[0]] for name, each in described.items())
        print_table(["type", "what it does"], rows, numbers_from=2)
    else:
        for name, each in described.items():
            say(name, "bold")
            say(each["description"].replace("``", "`") + "\n")
            for side in ("input", "output"):
                for port, carries in each[f"{side}s"].items():
                    say(f"{side:6} {port}: {carries}")
            if each["parameters"]:
                say()
                headers = ["parameter", "type", "default", "meaning"]
                print_table(headers, key_rows(each["parameters"]), numbers_from=4)
            say("\n")
