import json
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import qproxip
from tests.problems import SMALL, SMALL_X, fill_heavy
from tests.processes import ROOT, serving, wait_for
from tests.serving.in_process import day, learn_from, replica

KEY = "made-up-for-this-test"
MARKUP = '<img src=x onerror="document.title=1">'
# Chromium resolves no name, so it cannot call anything but the server.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
LEFT_EDGE_OF_LABELS = """async (value) => {
  const { plot } = await import("./static/plot.js");
  const figure = document.body.appendChild(plot("a plot", [[0, 1, value]], []));
  const edges = [...figure.querySelectorAll("text")].map((label) => label.getBBox().x);
  figure.remove();
  return Math.min(...edges);
}"""
DURATIONS = 'async (seconds) => seconds.map((await import("./static/parts.js")).duration)'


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
        expect(page.locator("#families svg").first).to_be_visible()
        assert "/runs/" in page.get_by_role("link", name="MLflow run").first.get_attribute("href")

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


def test_the_page_shows_each_state_and_steers_a_family_on_a_phone(page, tmp_path):
    service, rng = replica(), np.random.default_rng(0)
    key = learn_from(service, [day(rng) for _ in range(30)], family=MARKUP).family
    learn_from(service, [day(rng) for _ in range(10)], family=MARKUP)
    learn_from(service, [{"P": [[1]], "q": [q]} for q in range(14)])
    others = [learn_from(service, [day(rng)] * 8, family=f"plant {n}").family for n in range(3)]
    for other, activity in zip(others, ("fitting", "tuning"), strict=False):
        service.traffic.save_progress(other, {"activity": activity})
    page.set_viewport_size({"width": 360, "height": 740})
    with serving("--learn", "--no-own-learner") as server:
        page.goto(server.url)
        card = page.locator("article").filter(has_text=key)
        expect(card).to_contain_text(f"{MARKUP} {key}serving version 2, at")
        verdict = r"\[0\.\d+, 0\.\d+\] of the work of champion, on .*passedthe learner"
        expect(page.locator("#registry")).to_contain_text(re.compile(verdict))
        card.locator("svg").first.hover()
        expect(card).to_contain_text("requests")
        # The promotion lies between the two points.
        assert card.locator("svg").first.locator("polyline").count() == 2
        for value in (0.0241, 0.000123, 1.23e-7, 123_000):
            assert page.evaluate(LEFT_EDGE_OF_LABELS, value) >= 0

        page.get_by_label("The problem").fill(json.dumps({"q": [1] * 700, "lb": 0}))
        page.get_by_role("button", name="Solve").click()
        page.get_by_role("button", name="Next").click()
        expect(page.locator("#answer")).to_contain_text("21 to 40 of 700")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        card.get_by_role("button", name="Roll back").click()
        expect(card).to_contain_text("pinned to no version")
        card.get_by_label("The version to pin").select_option("version 2")
        card.get_by_role("button", name="Pin", exact=True).click()
        expect(card).to_contain_text("pinned to version 2")
        page.screenshot(path=tmp_path / "phone.png", full_page=True)
        card.get_by_role("button", name="Unpin").click()
        expect(card).to_contain_text("serving")
        expect(card.locator("svg").first.locator(".promotion")).to_have_count(2)
        states = set(page.locator(".state").all_text_contents())
        assert states == {"collecting", "fitting", "tuning", "serving", "rejected"}
        page.set_viewport_size({"width": 1100, "height": 740})
        page.screenshot(path=tmp_path / "states.png", full_page=True)

        page.on("dialog", lambda dialog: dialog.accept())
        card.get_by_role("button", name="Delete").click()
        expect(card).not_to_contain_text("recorded")
        assert (page.title(), page.locator("img").count()) == ("QProxIP", 0)


def test_the_page_follows_cancels_and_downloads_jobs(page, tmp_path):
    def row(name):
        return page.locator("#jobs").get_by_role("row").filter(has_text=name)

    def show(name, state):
        row(name).get_by_role("button").click()
        expect(card.locator("h3")).to_contain_text(name)
        expect(card.locator(".state")).to_have_text(state)
        page.screenshot(path=tmp_path / f"{state}.png", full_page=True)

    card = page.locator("#job")
    page.on("dialog", lambda dialog: dialog.accept())
    with serving("--job-cores", 1, QPROXIP_HOME=str(tmp_path)) as server:
        page.goto(server.url)
        expect(page.locator("#jobs")).to_contain_text("There are none")
        page.screenshot(path=tmp_path / "none.png", full_page=True)
        client = qproxip.Client(server.url)
        client.submit(**SMALL, name=MARKUP).result(60)
        client.submit([[1, 2], [2, 1]], [1, 1], name="saddle")
        for name in ("high demand", "low demand"):
            client.submit(fill_heavy(14_000), name=name, eps_abs=1e-300, eps_rel=0)

        show("saddle", "failed")
        expect(card).to_contain_text("convex")
        expect(row("high demand")).to_contain_text(re.compile(r"step ([2-9]|\d\d), gap"))
        show("high demand", "running")
        expect(card.get_by_role("img", name="Relative duality gap")).to_be_visible()
        expect(card.locator("pre")).to_contain_text("14,000 variables")
        show("low demand", "queued")
        expect(card).to_contain_text("place 1")
        card.get_by_role("button", name="Cancel").click()
        show("low demand", "cancelled")

        page.set_viewport_size({"width": 360, "height": 740})
        show(MARKUP, "done")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        with page.expect_download() as download:
            card.get_by_role("button", name="Download as JSON").click()
        assert json.loads(download.value.path().read_text())["x"] == pytest.approx(SMALL_X)
        assert (page.title(), page.locator("img").count()) == ("QProxIP", 0)
        card.get_by_role("button", name="Delete").click()
        expect(row(MARKUP)).to_have_count(0)
        times = page.evaluate(DURATIONS, [0.0021, 15.1, 95, 7300])
        assert times == ["2.1 ms", "15.1 s", "1 min 35 s", "2 h 1 min"]
