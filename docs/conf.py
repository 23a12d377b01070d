"""Sphinx's settings for `make site`. The README is the front page, and its tables are the menu."""

import re
from importlib.metadata import version as installed

project = "hybd"
release = installed("hybd")
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.md"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = False
# The tests run the examples, and a fence's title is the file that they save it as.
suppress_warnings = ["misc.highlighting_failure"]


def add_menu(_app, page, source):
    if page != root_doc:
        return
    for section in source[0].partition("\n## Manual\n")[2].split("\n### ")[1:]:
        caption, _, table = section.partition("\n")
        pages = "\n".join(dict.fromkeys(re.findall(r"\]\((docs/[^)#]+)\.md\)", table)))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def unlink_the_repository(_app, _page, source):
    """Folders and test data are not part of the site, so links to them become plain text."""
    source[0] = re.sub(r"\[([^\]]+)\]\(\.\./(?:tests/[^)]*|examples/[^.)]*)\)", r"\1", source[0])


def add_index(app, _error):
    page = f'<!doctype html><meta http-equiv="refresh" content="0; url={root_doc}.html">\n'
    (app.outdir / "index.html").write_text(page, "utf-8")


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("source-read", unlink_the_repository)
    app.connect("build-finished", add_index)
