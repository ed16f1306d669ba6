"""The manual as a site that needs no network: ``sphinx-build -W docs build/manual``."""

import re
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.domains.python import PyObject
from sphinx.environment import BuildEnvironment
from sphinx.util.docfields import GroupedField
from sphinx.util.logging import getLogger

import bdfault

README = Path(__file__).parents[1] / "README.md"

project = html_title = "bdfault"
release = bdfault.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 3
smartquotes = False  # which would make a dash of the two hyphens in a flag
highlight_language = "none"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False

# A block's docstring lists its ports as it does its parameters.
PyObject.doc_field_types += [
    GroupedField("input", label="Inputs", names=("input",)),
    GroupedField("output", label="Outputs", names=("output",)),
]


def home() -> str:
    """The README as the first page. The groups and links under its "Manual" are the site's navigation."""
    text = README.read_text(encoding="utf-8")
    text = re.sub(r"\]\((?!https?:|#|docs/)", "](../", text).replace("](docs/", "](")
    groups = re.findall(r"^### (.+)\n\n((?:\|.*\n)+)", text.split("\n## Manual\n")[1], re.MULTILINE)
    for caption, table in groups:
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.(?:md|rst)\)", table, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return text


def read(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        app.env.note_dependency(README)
        source[0] = home()
    if page == "api":  # where each name leads to its docstring
        source[0] = re.sub(rf"(?<!\[)`({'|'.join(bdfault.__all__)})`", r"{py:obj}`~bdfault.\1`", source[0])


def skip(app: Sphinx, what: str, name: str, member: object, skipped: bool, options: object) -> bool | None:
    """Leave out a diagram's method for each block, as the blocks have two pages of their own."""
    return True if name in bdfault.blocks.BLOCKS and not isinstance(member, type) else None


def require_every_name(app: Sphinx, env: BuildEnvironment) -> None:
    known = env.domains.python_domain.objects
    for module in (bdfault, bdfault.blocks, bdfault.diagrams):
        for name in module.__all__:
            if f"{module.__name__}.{name}" not in known:
                getLogger(__name__).warning("%s.%s is not in the reference: give it a docstring", module.__name__, name)


def setup(app: Sphinx) -> None:
    app.connect("source-read", read)
    app.connect("autodoc-skip-member", skip)
    app.connect("env-check-consistency", require_every_name)
