"""The dataset's report, in a browser with no network."""

import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from light_scans import Project, scan, use_light_steps
from test_gallery import MARKUP, browser  # noqa: F401


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """Two versions, in a folder that has moved since."""
    root = tmp_path_factory.mktemp("report")
    project = Project(root)
    with pytest.MonkeyPatch.context() as patch:
        use_light_steps(patch)
        project.add(scan("anna/neutral", 9), scan("anna/smile", 8), scan("bo/neutral", 7, 0.3))
        project.run()
        project.add(scan(f"{MARKUP}/neutral", 6, 0.2), scan("anna/wrong", 5, 4))
        project.add(scan("anna/holed", 4, valid=0.5), {"anna/smile.obj": b"", f"{MARKUP}.ply": b""})
        project.run()
    return Path(shutil.move(project.out, root / "moved"))


@pytest.mark.parametrize("path", ["index.html", "versions/0002/index.html"])
def test_the_report_shows_the_worst_first_and_what_changed(browser, out, path):  # noqa: F811
    page = browser.new_page(viewport={"width": 1400, "height": 3000}, offline=True)
    page.goto((out / path).as_uri())
    assert page.locator("#scans h3").all_text_contents() == [
        "anna/wrong.obj",
        "anna/holed.obj",
        "bo/neutral.obj",
        f"{MARKUP}/neutral.obj",
        "anna/neutral.obj",
    ]
    page.wait_for_function("[...document.images].every((image) => image.complete)")
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth)") == [2] * 5
    removed = page.locator("#changes tr", has_text="anna/smile.obj").inner_text()
    assert "removed" in removed and "the file is empty" in removed
    assert f"{MARKUP}.ply" in page.locator("#set-aside").text_content()
    links = page.evaluate("[...document.links].map((link) => link.href)")
    assert all(Path(unquote(urlsplit(link).path)).exists() for link in links)

    page.get_by_role("link", name="version 1").click()
    page.wait_for_url("**/0001/index.html")
    assert page.locator("h1").inner_text() == "Version 1: 3 scans of 2 people"
    page.close()
