"""``hybd keys``."""

from pathlib import Path

import click


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="NAME...")
@click.option(
    "--out", type=Path, default="keys", metavar="DIR", help="The folder.  [default: keys]"
)
def keys(names: tuple[str, ...], out: Path) -> None:
    """Make CURVE key pairs for nodes that talk beyond loopback.

    Make one for each node, and one named "control" for --control. Every host gets all the
    NAME.key files, and only its own NAME.key_secret. The key run.keys names the folder.
    """
    from ...runtime.transport.security import make_keys

    for name in names:
        public, secret = make_keys(out, name)
        click.echo(f"{public} is public; {secret} is for {name} alone")
