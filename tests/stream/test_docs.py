"""The manual's links, and the pages that the program sends people to."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXT_FILES = {"", ".py", ".js", ".html", ".lua", ".toml", ".json", ".yaml", ".yml"}


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def resolves(link, start):
    """`start` is the file that a link with no path points into."""
    path, _, anchor = link.partition("#")
    target = start.parent / path if path else start
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(link, page)] == []


def test_the_readme_leads_to_every_page():
    readme, *others = PAGES
    assert [
        page.name for page in others if f"({page.relative_to(ROOT)})" not in prose(readme)
    ] == []


def test_every_page_that_the_program_names_exists():
    named = {
        link
        for folder in ("stream", "models", "deploy", "docs/schemas")
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and path.suffix in TEXT_FILES
        for link in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", path.read_text())
    }
    assert named
    assert [link for link in named if not resolves(link, ROOT / "README.md")] == []
