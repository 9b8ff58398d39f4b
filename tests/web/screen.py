"""What a person would see in a browser's tab."""

import re

from playwright.sync_api import expect

from tests.support.kafka import wait_until
from tests.web.served import TOKEN

PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}

_PIXELS = """(canvas, name) => {
    const hex = getComputedStyle(canvas).getPropertyValue(name).trim();
    const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const columns = [];
    for (let at = 0; at < data.length; at += 4) {
        const isLike = wanted.every((value, i) => Math.abs(data[at + i] - value) < 4);
        if (isLike && data[at + 3] > 150) columns.push(((at / 4) % canvas.width) / canvas.width);
    }
    return columns.sort((a, b) => a - b);
}"""

_NOTE_TEXTS = """() => {
    const draw = CanvasRenderingContext2D.prototype.fillText;
    window.written = [];
    CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
        written.push(text);
        draw.call(this, text, ...place);
    };
}"""


def painted(card, colour):
    """Where a chart has one of the page's colours, from 0 at its left to 1 at its right."""
    return card.locator("canvas").evaluate(_PIXELS, f"--{colour}")


def written_on_charts(tab):
    """Every text that the charts draw, such as their axes' labels, when the window is resized."""
    tab.evaluate(_NOTE_TEXTS)
    tab.set_viewport_size({"width": tab.viewport_size["width"] - 20, "height": 800})
    return wait_until(lambda: tab.evaluate("written"), 60)


def fits_the_screen(tab):
    return tab.evaluate("document.documentElement.scrollWidth") <= tab.viewport_size["width"]


def signed_in(tab):
    tab.get_by_label("asks for its token").fill(TOKEN)
    tab.keyboard.press("Enter")
    return tab


def is_dark(tab):
    colour = tab.evaluate("getComputedStyle(document.body).backgroundColor")
    return max(map(int, colour.strip("rgb()").split(","))) < 64


def shows_the_small_categories(tab):
    """Those of `crowded_mix` that moved, from its start to its end."""
    expect(tab.locator(".swatch")).to_have_text(["404", "500"])
    for line in ("line0", "line1"):
        drawn = wait_until(lambda line=line: painted(tab.locator("article"), line))
        assert drawn[0] < 0.15 and drawn[-1] > 0.9
    tab.locator(".plot").press("End")
    expect(tab.locator(".readout")).to_have_text(re.compile(r"UTC: 404: 0\.\d+% 500: [34][.\d]*%"))
