import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import copulatrade as ct

MARKUP_TICKER = "<img src=x onerror=alert(1)>"


@pytest.fixture
def open_explorer(start_explorer):
    """Start an explorer and open it in Chromium. A script error or an external request fails the test."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    problems = []
    with sync_playwright() as driver:
        flags = [
            "--disable-gpu",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)

        def open_page(width, **options):
            url = start_explorer(**options).url
            page, origin = (
                browser.new_page(viewport={"width": width, "height": 900}),
                f"http://{url.netloc.decode()}/",
            )
            page.set_default_timeout(180_000)
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("request", lambda request: request.url.startswith(origin) or problems.append(request.url))
            page.goto(str(url))
            wait_until_idle(page, "#window-copula svg")
            return page

        yield open_page
        browser.close()
    assert not problems


def wait_until_idle(page, selector):
    page.wait_for_selector(selector)
    page.wait_for_selector('main[aria-busy="false"]')


def enter_text(page, name, text):
    page.fill(f'[id="control-{name}"]', text)
    page.keyboard.press("Enter")


def test_keyboard_session_keeps_the_last_good_and_the_latest_view(open_explorer):
    page = open_explorer(1280)
    page.get_by_role("button", name="Backtest").press("Enter")
    wait_until_idle(page, "#verdict:has-text('Is it real?')")
    assert "in all" not in page.inner_text("#verdict")
    page.locator("#pin").press("Enter")
    page.get_by_label("open slider").press("ArrowRight")
    wait_until_idle(page, "#verdict:has-text('2 trials in all')")
    assert "param.open=0.61" in page.url

    metrics = page.inner_text("#metric-tiles")
    enter_text(page, "train", "5")
    page.wait_for_selector("#error-train:has-text('at least 20')")
    assert (page.inner_text("#metric-tiles"), "train=" in page.url) == (metrics, False)

    # The first request is held until the second has been shown.
    held_routes = []
    page.route("**/api/backtest*", lambda route: held_routes.append(route), times=1)
    with page.expect_request("**/api/backtest*"):
        enter_text(page, "train", "100")
    enter_text(page, "train", "300")
    wait_until_idle(page, "#verdict:has-text('3 trials in all')")
    held_routes[0].continue_()

    entry_button = page.locator("#table tbody button").nth(2)
    entry_date = entry_button.inner_text()
    entry_button.press("Enter")
    wait_until_idle(page, "#window-title:focus")
    assert ("train=300" in page.url, f"from {entry_date}" in page.inner_text("#trade-text")) == (True, True)

    selectors = ("#metric-tiles", "#pins", "#trade-text", "#trial-count")
    expected = [page.inner_text(selector) for selector in selectors]
    page.reload()
    wait_until_idle(page, "#verdict:has-text('3 trials in all')")
    assert [page.inner_text(selector) for selector in selectors] == expected

    page.locator("#holdout-toggle").press("Enter")
    page.locator("#holdout-confirm").press("Enter")
    page.wait_for_selector("#period:has-text('2022-12-28')")
    expect(page.locator("#holdout")).to_contain_text("has been seen")


def test_screens_fit_400_pixels_and_show_markup_as_text(open_explorer):
    prices = ct.sample_prices().loc["2019":, ["KO", "PEP", "PG"]].rename(columns={"KO": MARKUP_TICKER})
    prices.to_csv("prices.csv")
    ct.backtest("prices.csv", (MARKUP_TICKER, "PG"), copulas="frank", starts=0).save(
        "reports/run", report=False
    )
    page = open_explorer(400, data=["prices.csv"])
    steps = [
        ("#partners-panel summary", "#partners button"),
        ("[data-tab=backtest]", "#verdict:not(.pending)"),
        ("#pin", "#pin-equity svg"),
        ("#show-code", "#command"),
        ("[data-tab=saved]", "#saved-list button"),
        ("#saved-list button", "#table tbody button"),
        ("#table tbody button", "#window-title:focus"),
    ]
    for target, result in steps:
        page.locator(target).first.click()
        wait_until_idle(page, result)
        assert page.evaluate("document.documentElement.scrollWidth") <= 400, target
        assert page.locator("img").count() == 0
    assert page.inner_text("h1") == f"{MARKUP_TICKER}/PG"
