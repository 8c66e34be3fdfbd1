"""The site: sphinx-build -W -c docs . build/site

Its source is the whole checkout, so that the pages' relative links also work in the repository.
"""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import zvertex
from zvertex._cli.main import build_parser

project, release, author = "zvertex", zvertex.__version__, "The zvertex developers"
root_doc = "docs/index"
include_patterns = ["docs/**", "data/README.md", "scripts/*/README.md"]
exclude_patterns = [".*", "build"]
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
smartquotes = False  # it would turn the two hyphens of a flag into a dash

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autosummary_generate = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"zvertex {release}"
html_extra_path = ["site/index.html"]
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_copy_source = html_show_copyright = html_use_index = html_domain_indices = False
html_math_renderer = "mathml"
copybutton_exclude = ".gp, .go"


def add_contents(app, docname, source):
    """The sidebar follows the tables of pages in the README, so that there is only one list."""
    if docname == root_doc:
        manual = (Path(app.srcdir) / "README.md").read_text().partition("\n## Manual")[2]
        for caption, rows in re.findall(r"^\| (.+?) \|.*\n\|-.*\n((?:\|.*\n)+)", manual, re.M):
            pages = re.findall(r"^\| \[(.+?)\]\((.+?)\)", rows, re.M)
            entries = "".join(
                f"{title} <{'self' if path == f'{root_doc}.md' else f'/{path}'}>\n"
                for title, path in pages
            )
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    elif docname.startswith("scripts/"):
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def add_commands(app, docname, source):
    """Each command's help as a section. A group of options that recurs is shown once."""
    if docname != "docs/reference/commands":
        return
    shared = {}
    for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
        positional, own, *groups = parser._action_groups
        summary, _, details = parser.description.partition("\n\n")
        details = f"```text\n{details}\n```" if "  " in details else details  # it has columns
        example = parser.epilog.partition("\n")[2].strip()
        source[0] += f"\n## {name}\n\n{summary}\n\n{details}\n\n```sh\n{example}\n```\n\n"
        source[0] += table_of(positional._group_actions + own._group_actions)
        for group in groups:
            word = group.title.split()[0]
            shared[word] = group._group_actions
            source[0] += f"\nIt also takes the [{word} options](#{word}-options).\n"
    for word, actions in shared.items():
        source[0] += f"\n## {word.capitalize()} options\n\n{table_of(actions)}"


def table_of(actions):
    rows = "| option | meaning |\n|---|---|\n"
    for action in actions:
        if action.dest != "help":
            value = action.metavar or ",".join(action.choices or ())
            spelling = f"{', '.join(action.option_strings)} {value}".strip()
            meaning = re.sub(r"([*_|<])", r"\\\1", action.help % vars(action))
            rows += f"| `{spelling}` | {meaning} |\n"
    return rows


def write_formula(translator, node):
    """As MathML, which browsers draw without a script or a font from another host."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("source-read", add_commands)
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
