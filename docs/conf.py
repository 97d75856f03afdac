"""How Sphinx builds the manual. The reference pages are written from the code first."""

import sys
from pathlib import Path

from sphinx.application import Sphinx

import lenspair

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS.parent / "tools"))

project = "lenspair"
release = lenspair.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
html_theme = "furo"
html_show_copyright = False


def write_reference(_: Sphinx) -> None:
    from reference_pages import reference_pages

    (DOCS / "generated").mkdir(exist_ok=True)
    for name, text in reference_pages().items():
        (DOCS / "generated" / name).write_text(text)


def link_the_settings_page(_: Sphinx, __: str, source: list[str]) -> None:
    """Readers of the plain Markdown are sent to the file from which that page is made."""
    source[0] = source[0].replace("](settings.toml)", "](generated/settings.md)")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_reference)
    app.connect("source-read", link_the_settings_page)
