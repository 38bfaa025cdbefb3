import json
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.problems import SMALL
from tests.processes import ROOT, serving, wait_for

KEY = "made-up-for-this-test"
MARKUP = '<img src=x onerror="document.title=1">'
# Chromium resolves no name, so it cannot call anything but the server.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=[OFFLINE])
        expect.set_options(timeout=60_000)
        yield browser.new_page()
        browser.close()


def test_the_page_and_the_docs_work_with_a_key_and_keep_names_as_text(page, tmp_path):
    with serving("--learn", "--no-own-learner", QPROXIP_API_KEY=KEY) as server:
        server.headers["X-API-Key"] = KEY

        def recorded():
            server.post("/solve", json=SMALL)
            return any(family["steps"] for family in server.get("/families").json()["families"])

        wait_for(recorded, "a point of the plot")
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(server.url)
        page.get_by_label("API key").fill(KEY)
        page.get_by_role("button", name="Use").click()
        expect(page.locator("#registry")).to_contain_text("champion")
        expect(page.locator("#families svg")).to_be_visible()
        assert "/runs/" in page.get_by_role("link", name="MLflow run").get_attribute("href")

        text = json.dumps(SMALL | {"variable_names": [MARKUP, "b"]})
        page.get_by_label("The problem").fill(text)
        page.get_by_role("button", name="Solve").click()
        expect(page.get_by_role("row").filter(has_text=MARKUP)).to_contain_text("0.25")
        assert (page.title(), page.locator("img").count()) == ("QProxIP", 0)
        page.screenshot(path=tmp_path / "page.png", full_page=True)
        page.locator("#file").set_input_files(ROOT / "examples" / "blend.mps")
        expect(page.locator("#answer")).to_contain_text("COPPER")

        page.get_by_role("link", name="API").click()
        expect(page.get_by_role("button", name="Authorize")).to_be_visible()
        assert all(url.startswith((server.url, "data:")) for url in asked)
