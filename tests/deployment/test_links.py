"""Links between the docs, and to the docs from messages and alert rules."""

import re

from tests.support.services import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(source, folder, link):
    path, _, anchor = link.partition("#")
    target = folder / path if path else source
    return target.exists() and (not anchor or anchor in anchors(target))


def test_links_in_the_docs_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8"))
    ]
    assert len(links) > 100
    assert [(p.name, link) for p, link in links if not leads_somewhere(p, p.parent, link)] == []


def test_messages_name_docs_that_exist():
    files = [*(ROOT / "agents").rglob("*.py"), *(ROOT / "configs").rglob("*.yml")]
    links = {
        link
        for file in files
        for link in re.findall(r"docs/\w+\.md(?:#[\w-]+)?", file.read_text(encoding="utf-8"))
    }
    assert "docs/security.md" in links
    assert [link for link in links if not leads_somewhere(ROOT, ROOT, link)] == []
