import io
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from made_up_heads import COLOURS, SMILE, made_up_fit, plain_maps
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from headsmith.reports.gallery import gallery_files
from headsmith.reports.viewer_data import shared_viewer_files, viewer_files
from headsmith.schemas.head import Quality, QualityFlag
from headsmith.schemas.results import InputResult

CHROMIUM_FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "<img src=x onerror=\"document.title='ran'\"> & 'é' #1 %41? {{ 7 * 7 }} 顔"
FOLDERS = ["heads/plain", f"heads/{MARKUP}", "heads/gone"]


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


@pytest.fixture(scope="module")
def fits(head_model):
    poor = Quality(
        ok=False,
        flags=[QualityFlag(code="small", reason="The face is <b>small</b>.")],
        notes=[QualityFlag(code="focal", reason="No focal length.")],
    )
    fit = made_up_fit(head_model, [SMILE])
    odd = made_up_fit(head_model, seed=1)
    views = [odd.views[0].model_copy(update={"input": MARKUP}), odd.views[1]]
    odd = odd.model_copy(update={"quality": poor, "views": views})
    return dict(zip(FOLDERS, [fit, odd, fit], strict=True))


@pytest.fixture(scope="module")
def run(head_model, fits, tmp_path_factory):
    """A run's folder, in which the last head has lost its files."""
    folder = tmp_path_factory.mktemp("run")
    results = [
        InputResult(input="plain.jpg", status="ok", heads=FOLDERS[:1]),
        InputResult(input=MARKUP, status="ok", heads=FOLDERS[1:2]),
        InputResult(input="again.jpg", status="ok", heads=FOLDERS[1:]),
        InputResult(input=f"{MARKUP}.png", status="rejected", reason=f"Cut off: {MARKUP}"),
        InputResult(input="cat.jpg", status="no_face"),
    ]
    write(folder, gallery_files(results, fits) | shared_viewer_files(head_model))
    for name in FOLDERS[:2]:
        write(folder / name, viewer_files(head_model, fits[name], plain_maps()))
        Image.new("RGB", (50, 10)).save(folder / name / "preview.jpg")
    return folder


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser, run):
    page = browser.new_page(viewport={"width": 900, "height": 500}, offline=True)
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((run / "index.html").as_uri())
    yield page
    page.close()
    assert errors == []
    assert all(url.startswith(("file:", "data:")) for url in requests)


def open_head(page, index):
    page.get_by_role("button", name="View in 3D").nth(index).click()
    page.wait_for_selector("#presets button")


def drawn(page):
    """The canvas as RGBA, once the pending frame is drawn."""
    data = page.evaluate("""async () => {
      await new Promise(requestAnimationFrame);
      const blob = await new Promise((done) => document.getElementById("canvas").toBlob(done));
      return new Uint8Array(await blob.arrayBuffer());
    }""")
    return np.asarray(Image.open(io.BytesIO(bytes(data)))).astype(int)


def count_of(picture, channel):
    """Pixels of pure green (the mouth's) or pure blue (the eyes')."""
    return (picture[..., channel] > picture[..., 0] + 50).sum()


def test_the_head_is_drawn_in_its_own_colours(page):
    open_head(page, 0)
    picture = drawn(page)
    assert 0.2 < (picture[..., 3] > 0).mean() < 0.6
    height, width, _ = picture.shape
    np.testing.assert_allclose(picture[height // 3, width // 2, :3], COLOURS["albedo"], rtol=0.1)
    eye_rows, mouth_rows = (np.nonzero(picture[..., k] > picture[..., 0] + 50)[0] for k in (2, 1))
    assert eye_rows.max() < mouth_rows.min()

    page.get_by_role("button", name="Bare shape").click()
    bare = drawn(page)
    np.testing.assert_array_equal(bare[..., 3], picture[..., 3])
    assert np.ptp(bare[..., :3], axis=-1).max() < 10


def test_a_normal_map_that_leans_towards_the_key_light_brightens_the_skin(
    browser, head_model, fits, tmp_path
):
    results = [InputResult(input="plain.jpg", status="ok", heads=FOLDERS[:1])]
    write(tmp_path, gallery_files(results, fits) | shared_viewer_files(head_model))
    page = browser.new_page(viewport={"width": 900, "height": 500}, offline=True)

    def forehead(*normal):
        maps = plain_maps() | {"normal": np.full((16, 16, 3), normal, np.uint8)}
        write(tmp_path / FOLDERS[0], viewer_files(head_model, fits[FOLDERS[0]], maps))
        page.goto((tmp_path / "index.html").as_uri())
        open_head(page, 0)
        picture = drawn(page)
        return picture[len(picture) // 3, picture.shape[1] // 2, 0]

    # The key light stands up and to the left.
    left, right = forehead(52, 128, 230), forehead(204, 128, 230)
    up, down = forehead(128, 204, 230), forehead(128, 52, 230)
    page.close()
    assert left > right + 10
    assert up > down + 10


def test_sliders_and_presets_move_the_face(page, head_model):
    open_head(page, 0)
    assert page.locator("#sliders input").count() == len(head_model.expression_names)
    expect(page.locator("[name=jawOpen]")).to_have_value("0.25")
    page.get_by_role("button", name="Neutral").click()
    neutral = drawn(page)
    page.locator("[name=jawOpen]").fill("1")
    assert count_of(drawn(page), 1) > count_of(neutral, 1) + 1000

    page.get_by_text("Eyelids").click()
    page.locator("[name=eyeBlinkLeft]").fill("1")
    picture_left, picture_right = np.array_split(drawn(page), 2, axis=1)
    assert count_of(picture_right, 2) < count_of(picture_left, 2) / 2
    page.get_by_role("button", name="Neutral").click()
    np.testing.assert_array_equal(drawn(page), neutral)


def test_the_viewer_poses_the_mesh_as_the_model_does(page, head_model, fits):
    open_head(page, 0)
    posed = page.evaluate("posedVertices(renderer.model, renderer.neutral, renderer.weights)")
    identity = torch.tensor(fits[FOLDERS[0]].identity)
    expected = head_model.vertices(identity, head_model.expression_weights(SMILE))
    np.testing.assert_allclose(np.reshape(posed, (-1, 3)), expected, atol=0.005)


def test_dragging_turns_the_face_along_and_the_wheel_zooms(page):
    def mouth_column(picture):
        return np.nonzero(picture[..., 1] > picture[..., 0] + 50)[1].mean()

    open_head(page, 0)
    before = drawn(page)
    page.mouse.move(200, 250)
    page.mouse.down()
    page.mouse.move(280, 250)
    page.mouse.up()
    turned = drawn(page)
    assert mouth_column(turned) > mouth_column(before) + 30
    page.locator("#canvas").dispatch_event("wheel", {"deltaY": 400})
    assert drawn(page)[..., 3].sum() < 0.6 * turned[..., 3].sum()
    page.mouse.dblclick(200, 250)
    np.testing.assert_array_equal(drawn(page), before)


def test_markup_in_names_stays_text_and_their_files_load(page):
    card = page.locator(".head").nth(1)
    assert card.locator("h2").text_content() == MARKUP
    assert card.locator(".inputs bdi").all_text_contents() == [MARKUP, "again.jpg"]
    assert card.locator("li").all_text_contents() == [
        "The face is <b>small</b>.",
        "No focal length.",
    ]
    assert page.locator("#set-aside td").all_text_contents() == [
        *(f"{MARKUP}.png", "Rejected", f"Cut off: {MARKUP}"),
        *("cat.jpg", "No face", ""),
    ]
    open_head(page, 1)
    expect(card.locator("img")).to_have_js_property("naturalWidth", 50)
    assert page.locator("#presets button").all_text_contents() == ["Neutral", MARKUP, "photo 1.jpg"]
    assert drawn(page)[..., 3].any()
    assert page.title() == "3 heads · headsmith"


def test_filters_hide_heads(page):
    names = page.locator(".head:visible h2")
    page.get_by_label("Filter by name").fill("AGAIN")
    expect(names).to_have_text([MARKUP, "gone"])
    page.get_by_label("Poor fits only").check()
    expect(names).to_have_text([MARKUP])


def test_a_head_with_missing_files_gets_a_message_and_the_others_still_show(page):
    open_head(page, 1)
    page.get_by_label("Next head").click()
    expect(page.locator("#message")).to_contain_text("heads/gone/viewer.js is missing")
    assert not drawn(page)[..., 3].any()
    page.get_by_label("Previous head").click()
    page.wait_for_selector("#presets button")
    assert drawn(page)[..., 3].any()


def test_a_browser_without_webgl_gets_a_message(page):
    page.evaluate("() => { HTMLCanvasElement.prototype.getContext = () => null; }")
    page.get_by_role("button", name="View in 3D").first.click()
    expect(page.locator("#message")).to_contain_text("needs WebGL 2")


def test_a_name_that_is_not_valid_unicode_keeps_its_link(fits):
    folder = "heads/caf\udce9"
    result = InputResult.model_construct(input="caf\udce9.jpg", status="ok", heads=[folder])
    page = gallery_files([result], {folder: fits[FOLDERS[0]]})["index.html"].decode()
    assert 'href="heads/caf%E9/head.glb"' in page


def test_an_empty_gallery_is_made_without_torch():
    script = """
import sys
from headsmith.reports.gallery import gallery_files
assert b"No input gave a head" in gallery_files([], {})["index.html"]
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
