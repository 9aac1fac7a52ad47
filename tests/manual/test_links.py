"""Every link of the manual leads somewhere, and every page, figure and example is linked to."""

import re

import pytest

from tests.manual.pages import BLOCK, PAGES, ROOT, read


def prose(page):
    return BLOCK.sub("", read(page))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link and image that stays in the repository."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_anchors_and_images_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_every_figure_and_example_is_linked_to():
    linked = {path for page in PAGES for path, _ in links(page)}
    shipped = {path for folder in ("docs/figures", "examples") for path in (ROOT / folder).glob("[!.]*.*")}
    assert shipped
    assert shipped - linked == set()


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    assert set(PAGES) - {path for path, _ in links(index)} == {index}
