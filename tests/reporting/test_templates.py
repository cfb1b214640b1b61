"""What every page has from the shared templates, in headless Chromium."""

import shutil
import subprocess

from copulatrade.reporting.page import write_page

PAGE = """{% extends "base.html" %}
{% from "parts.html" import navigation, table, figure %}
{% block title %}../KO/PEP{% endblock %}
{% block navigation %}{% call navigation([("top", "Top"), ("low", "Low")]) %}
<select id="kind"><option>one</option><option>two</option></select>{% endcall %}{% endblock %}
{% block content %}
<h2 id="top">Top</h2>{{ table(headers, rows, id="rows") }}{{ figure("curve", "A curve", curve) }}
<div style="height: 1500px"></div><h2 id="low">Low</h2><div style="height: 1500px"></div>
{% endblock %}
{% block scripts %}<script>urlState.bindControls(["kind"])</script>{% endblock %}"""


def test_navigation_url_state_pinned_columns_download_and_print(tmp_path, open_page):
    (tmp_path / "page.html").write_text(PAGE)
    headers = ["Name", *(f"Column{index}" for index in range(8)), "Profit", "Return"]
    rows = [[f"row{index}", *[str(index)] * 10] for index in range(200)]
    curve = {"data": [{"y": [1, 3, 2]}], "layout": {}}
    path = write_page(tmp_path / "out.html", tmp_path / "page.html", headers=headers, rows=rows, curve=curve)
    page, problems = open_page(path, 400)

    assert page.is_visible(".wider")
    boxes = [page.locator(f"th:has-text('{name}')").bounding_box() for name in ("Profit", "Return")]
    assert boxes[0]["x"] + boxes[0]["width"] - 1 <= boxes[1]["x"] <= 400 - boxes[1]["width"]

    page.click("th >> text=Profit")
    with page.expect_download() as download:
        page.click(".save")
    assert download.value.suggested_filename == "KO-PEP-A-curve.png"
    assert download.value.path().read_bytes().startswith(b"\x89PNG")

    page.click("nav >> text=Low")
    scroll_offset = page.evaluate("scrollY")
    assert 0 < page.locator("#low").bounding_box()["y"] - page.locator("nav").bounding_box()["height"] < 20
    page.focus("nav a")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    assert page.evaluate("scrollY") == scroll_offset

    page.reload()
    assert (page.input_value("#kind"), page.text_content("#rows td")) == ("two", "row199")
    assert problems == []

    if shutil.which("pdftotext"):
        page.pdf(path=tmp_path / "out.pdf")
        text = subprocess.check_output(["pdftotext", tmp_path / "out.pdf", "-"], text=True)
        sheets = [sheet for sheet in text.split("\f") if "row" in sheet]
        assert len(sheets) > 1
        assert all("Column7" in sheet for sheet in sheets)
