"""What the manual points to exists: pages, headings, images, source files and Python names."""

import ast
import re
import shlex
import tomllib
from collections import Counter, defaultdict
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt  # comes with rich

PROJECT = Path(__file__).resolve().parents[2]
README = PROJECT / "README.md"
PAGES = [README, *sorted((PROJECT / "docs").rglob("*.md"))]
CODE = PROJECT / "docs/start/code.md"
PYTHON = PROJECT / "docs/reference/python.md"


def page_id(page):
    return str(page.relative_to(PROJECT))


@cache
def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def spans(page):
    return [span for token in tokens(page) for span in token.children or ()]


def anchors(page):
    """As GitHub makes them from the headings."""
    found, seen = set(), Counter()
    for place, token in enumerate(tokens(page)):
        if token.type == "heading_open":
            text = "".join(span.content for span in tokens(page)[place + 1].children)
            anchor = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
            seen[anchor] += 1
    return found


def links(page):
    """Each relative link or image: as written, its file and its anchor."""
    for span in spans(page):
        written = span.attrs.get("href", span.attrs.get("src"))
        if written is not None and not (url := urlsplit(written)).scheme:
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            yield written, target, unquote(url.fragment)


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_images_and_anchors_lead_somewhere(page):
    broken = [
        written
        for written, target, anchor in links(page)
        if not (target.exists() and target.is_relative_to(PROJECT))
        or (anchor and (target not in PAGES or anchor not in anchors(target)))
    ]
    assert broken == []


def test_every_page_can_be_reached_from_the_readme():
    reached = [README]
    for page in reached:
        reached += {target for _, target, _ in links(page) if target in PAGES} - set(reached)
    assert [page_id(page) for page in PAGES if page not in reached] == []


def test_the_files_that_the_code_page_names_exist():
    """For a file that the reader is to add, the folder that will hold it exists."""
    named = [span.content for span in spans(CODE) if span.type == "code_inline"]
    paths = [text for text in named if re.fullmatch(r"[\w.]+/[\w./-]*", text)]
    assert "node/deltagrid/model/kinds.py" in paths
    assert [path for path in paths if not (PROJECT / path.partition("NAME")[0]).exists()] == []


def test_the_code_page_orders_the_wings_as_the_linter_does():
    rows = defaultdict(list)
    for row, wing in re.findall(r"^\| (\d+) \| `(\w+)` \|", CODE.read_text("utf-8"), re.MULTILINE):
        rows[row].append(wing)
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text("utf-8"))
    contracts = settings["tool"]["importlinter"]["contracts"]
    (layers,) = (each["layers"] for each in contracts if each.get("containers") == ["deltagrid"])
    assert [" | ".join(wings) for wings in rows.values()] == layers


def python_rows():
    """The module in each row of the Python page, and the names in the cell after it."""
    rows = re.findall(r"^\| `(deltagrid[\w.]*)` \|([^|]*)\|", PYTHON.read_text("utf-8"), re.M)
    return [(module, re.findall(r"`([\w.]+)`", cell)) for module, cell in rows]


def supported():
    names = defaultdict(set)
    for module, cell in python_rows():
        if "." not in cell[0]:
            names[module].update(cell)
    return dict(names)


def test_every_supported_name_imports():
    for module, names in supported().items():
        assert names <= set(import_module(module).__all__), module
        for name in names:
            getattr(import_module(module), name)


def test_all_that_the_plugins_package_offers_is_supported():
    assert supported()["deltagrid.plugins"] == set(import_module("deltagrid.plugins").__all__)


def test_each_old_place_gives_the_new_one():
    moves = [(old, cell[0]) for old, cell in python_rows() if "." in cell[0]]
    assert moves
    assert [old for old, new in moves if import_module(old) is not import_module(new)] == []


def programs():
    """The examples, and the manual's snippets of Python: whole, or after `python -c`."""
    for path in sorted((PROJECT / "examples").rglob("*.py")):
        yield path, path.read_text("utf-8")
    for page in PAGES:
        for token in tokens(page):
            if token.type in ("fence", "code_block") and token.info == "python":
                yield page, token.content
            elif token.type in ("fence", "code_block"):
                for line in token.content.replace("\\\n", "").splitlines():
                    if re.match(r"\S*python3? -c ", line):
                        yield page, shlex.split(line)[2]
                    else:
                        assert not re.match(r"\s*(from|import) deltagrid", line), (
                            f"{page_id(page)}: mark this snippet as python"
                        )


def names_used(program):
    """(module, name) for each import from the product. A whole module has no name."""
    nodes = list(ast.walk(ast.parse(program)))
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from ((each.name, None) for each in node.names if "deltagrid" in each.name)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("deltagrid"):
            for each in node.names:
                yield from names_through(node.module, each, nodes)


def names_through(module, alias, nodes):
    if alias.name == "*":
        return [(module, name) for name in import_module(module).__all__]
    thing = getattr(__import__(module, fromlist=[alias.name]), alias.name)
    if not isinstance(thing, ModuleType):
        return [(module, alias.name)]
    return [
        (thing.__name__, node.attr)
        for node in nodes
        if isinstance(node, ast.Attribute)
        and ast.unparse(node.value) == (alias.asname or alias.name)
    ]


def test_the_manual_and_the_examples_import_only_supported_names():
    listed = {(module, name) for module, names in supported().items() for name in (None, *names)}
    used = {(page_id(path), *name) for path, text in programs() for name in names_used(text)}
    assert {"examples/plugin/cheap_hours.py", "docs/guides/audit.md"} <= {row[0] for row in used}
    assert [row for row in used if row[1:] not in listed] == []
