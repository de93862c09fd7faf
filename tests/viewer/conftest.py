import threading

import numpy as np
import pytest

from eegkit_viewer.view.server import Server
from eegkit_viewer.view.sources import aligned_sources


@pytest.fixture
def ten_twenty():
    rows = ("Fp1 Fp2", "F7 F3 Fz F4 F8", "T7 C3 Cz C4 T8", "P7 P3 Pz P4 P8", "O1 O2")
    return " ".join(rows).split()


@pytest.fixture
def serve():
    """Starts a viewer of recordings given by name."""
    servers = []

    def start(recordings, review=None):
        """A function may give them, which is called again after a rerun."""

        def sources():
            return aligned_sources(list((recordings() if callable(recordings) else recordings).items()))

        server = Server(sources(), review=review, reopen=sources)
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


# Text on a canvas cannot be read back, so it is noted as it is drawn.
NOTE_TEXT = """
const { fillText, scale } = CanvasRenderingContext2D.prototype;
CanvasRenderingContext2D.prototype.scale = function (...all) { this.canvas.texts ??= []; scale.apply(this, all); };
CanvasRenderingContext2D.prototype.fillText = function (text, x, y, ...more) {
    this.canvas.texts.push([text, x, y]);
    fillText.call(this, text, x, y, ...more);
};
const width = Object.getOwnPropertyDescriptor(HTMLCanvasElement.prototype, "width");
Object.defineProperty(HTMLCanvasElement.prototype, "width", {
    get: width.get, set(value) { this.texts = []; width.set.call(this, value); },
});
"""
PIXELS_NEAR = """(canvas, colour) => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height), found = [];
    for (let at = 0; at < data.length; at += 4) {
        const near = data[at + 3] > 200 && colour.every((part, index) => Math.abs(data[at + index] - part) < 40);
        if (near) found.push(at / 4 % width, Math.floor(at / 4 / width));
    }
    return found.join(" ");
}"""


class Viewer:
    def __init__(self, page):
        self.page = page

    def settle(self):
        self.page.locator("[aria-busy=true]").first.wait_for(state="detached")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def choose(self, **values):
        for name, value in values.items():
            if self.page.locator(f"select#{name}").count():
                self.page.select_option(f"#{name}", value)
            else:
                self.page.fill(f"#{name}", value)
                self.page.press(f"#{name}", "Enter")
        self.settle()

    def texts(self, canvas="#paper"):
        return self.page.eval_on_selector(canvas, "canvas => canvas.texts")

    def words(self):
        return [text for text, _, _ in self.texts()]

    def ticks(self):
        return [(float(text), x) for text, x, _ in self.texts() if text.replace(".", "").isdigit()]

    def span(self):
        return self.ticks()[0][0], self.ticks()[-1][0]

    def names(self):
        return self.page.locator("#names button").all_text_contents()

    def pixels(self, colour, canvas="#paper"):
        return np.array(self.page.eval_on_selector(canvas, PIXELS_NEAR, colour).split(), int).reshape(-1, 2)

    def peak(self, colour):
        """The x and y of the highest point of a trace, below the headings."""
        return min(((x, y) for x, y in self.pixels(colour) if y > 44), key=lambda point: point[1])


@pytest.fixture
def show(browser, serve):
    """Opens a viewer, and checks at the end that it raised no error and asked no other host for anything."""
    page = browser.new_page(viewport={"width": 1400, "height": 800})
    faults, asked, urls = [], [], []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "console",
        lambda message: message.type == "error" and " 400 " not in message.text and faults.append(message.text),
    )
    page.on("request", lambda request: asked.append(request.url))
    page.add_init_script(NOTE_TEXT)

    def open_viewer(recordings):
        address = recordings if isinstance(recordings, str) else serve(recordings).url
        urls.append(address.partition("?")[0])
        page.goto(address)
        viewer = Viewer(page)
        viewer.settle()
        return viewer

    yield open_viewer
    page.close()
    assert faults == []
    assert [url for url in asked if not url.startswith((*urls, "data:"))] == []
