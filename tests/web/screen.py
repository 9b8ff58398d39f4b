"""What a person would see in a browser's tab."""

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


def painted(card, colour):
    """Where a chart has one of the page's colours, from 0 at its left to 1 at its right."""
    return card.locator("canvas").evaluate(_PIXELS, f"--{colour}")


def fits_the_screen(tab):
    return tab.evaluate("document.documentElement.scrollWidth") <= tab.viewport_size["width"]


def is_dark(tab):
    colour = tab.evaluate("getComputedStyle(document.body).backgroundColor")
    return max(map(int, colour.strip("rgb()").split(","))) < 64
