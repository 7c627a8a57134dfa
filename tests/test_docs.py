"""The README's and the manual's examples run, their links lead somewhere, and the site has all."""

import re
import runpy
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import censored_mixture
from censored_mixture import inference, pipeline, plotting

ROOT = Path(__file__).parents[1]
README, INDEX = ROOT / "README.md", ROOT / "docs" / "index.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def read(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    return re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", read(page))


@pytest.mark.filterwarnings("error::censored_mixture.exceptions.CensoredMixtureWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_examples_run_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    exec(compile("\n".join(examples(page)), page.name, "exec"), {})
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in links(page):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_every_page_is_listed():
    listed = {(INDEX.parent / path).resolve() for path, _ in links(INDEX)}
    assert set(PAGES) - listed == {INDEX}


def test_the_site_has_every_page_and_every_public_name():
    site = runpy.run_path(str(ROOT / "docs" / "conf.py"))
    contents = site["with_contents"](read(INDEX)).splitlines()
    for page in set(PAGES) - {README, INDEX}:
        assert contents.count(page.relative_to(INDEX.parent).with_suffix("").as_posix()) == 1, page

    pages = site["api_pages"]()
    for module in (censored_mixture, inference, pipeline, plotting):
        assert {f"{module.__name__}.{name}" for name in module.__all__} <= set(pages)
    described = {(INDEX.parent / path).resolve() for path, _ in links(INDEX.with_name("api.md"))}
    assert described == {Path(import_module(name).__file__) for name in site["public_names"]()}
