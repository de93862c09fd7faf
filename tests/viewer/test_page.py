"""The viewer in Chromium. The tests read what a user sees: the canvas's pixels, and the text on the page."""

import numpy as np
import pytest

import eegkit

MARKUP = "<b>x</b>"
ORANGE, BLUE, BRIGHTEST = (210, 105, 30), (20, 80, 143), (253, 231, 37)


def noise(names, rate=250, seconds=60, events=()):
    data = 10 * np.random.default_rng(0).standard_normal((len(names), rate * seconds))
    return eegkit.from_array(data, rate, names, events=events)


def spiked(rate, second, names=("Cz",)):
    data = np.zeros((len(names), 30 * rate))
    data[0, round(second * rate)] = 100
    return eegkit.from_array(data, rate, names)


def test_keys_and_pointer_move_through_time_and_channels(show):
    viewer = show({"a": noise([f"E{n}" for n in range(70)], events=[(7750, "go")])})
    assert (viewer.span(), len(viewer.names())) == ((0, 10), 32)
    for keys, span in [
        (["PageDown", "PageDown", "ArrowLeft"], (19, 29)),
        (["i"], (19, 24)),
        (["End", "PageDown"], (55, 60)),
        (["o", "Home", "n"], (30, 40)),
        (["s"], (7600, 10000)),
        (["s"], (30, 40)),
    ]:
        viewer.press(*keys)
        assert viewer.span() == span
    assert [x for text, x, _ in viewer.texts() if text == "go"] == [dict(viewer.ticks())[31]]
    places = dict(viewer.ticks())
    viewer.page.mouse.move(places[38], 300)
    viewer.page.mouse.down()
    viewer.page.mouse.move(places[33], 300)
    viewer.page.mouse.up()
    viewer.settle()
    assert float(viewer.page.input_value("#start")) == pytest.approx(35, abs=0.02)
    assert viewer.page.is_hidden("#channel")
    viewer.press("ArrowDown", "ArrowDown", "[")
    assert viewer.names() == [f"E{n}" for n in range(38, 54)]


def test_two_rates_share_one_time_axis_and_the_scale_bar_is_true(show):
    viewer = show({"fast": spiked(5000, 3), "slow": spiked(250, 7)})
    viewer.press("-", "-", "-")
    places, lane = dict(viewer.ticks()), 800 - 44 - 42 - viewer.page.locator("#paper").bounding_box()["y"] - 30
    assert [viewer.peak(colour)[0] for colour in (ORANGE, BLUE)] == pytest.approx([places[3], places[7]], abs=1.5)
    for _ in range(2):
        ((bar, middle),) = [(float(text.split()[0]), y) for text, _, y in viewer.texts() if text.endswith("µV")]
        # In so high a lane, the bar is a tenth of it.
        assert middle - viewer.peak(ORANGE)[1] == pytest.approx(100 / bar * lane / 10, rel=0.03)
        viewer.press("-")
    viewer.choose(polarity="-1")
    assert viewer.pixels(ORANGE)[:, 1].max() > middle + 50
    viewer.choose(polarity="1", layout="beside")
    assert viewer.peak(ORANGE)[0] < 700 < viewer.peak(BLUE)[0]
    viewer.choose(axis="samples")
    assert [tick for tick, _ in viewer.ticks() if tick in (2500, 50_000)] == [50_000, 2500]


def test_a_spike_shows_among_many_channels(show):
    viewer = show({"a": spiked(1000, 3, [f"E{n}" for n in range(100)])})
    viewer.press("]", "]", "-", "-", "-")
    x, y = viewer.pixels((27, 47, 75)).T
    assert len(viewer.names()) == 50  # Every second one.
    assert x[y == y[y >= 44].min()].tolist() == pytest.approx([dict(viewer.ticks())[3]], abs=1.5)


def test_unlike_recordings_open_side_by_side_with_all_their_channels(show):
    loud = eegkit.from_array(100 * noise(["Cz", "Pz"]).get(), 250, ["Cz", "Pz"])
    viewer = show({"loud": loud, "short": noise(["CZ", "O1"], rate=100, seconds=15)})
    assert (viewer.names(), viewer.page.input_value("#layout")) == (["Cz", "Pz", "O1"], "apart")
    assert "60 and 15 s" in viewer.page.inner_text("#notices")
    viewer.press("End")
    assert [(viewer.pixels(colour)[:, 1] > 44).any() for colour in (ORANGE, BLUE)] == [True, False]


def test_a_channel_opens_in_depth_and_markup_stays_text(show):
    recording = noise([MARKUP, "Cz"], events=[(250, MARKUP)]).replace(warnings=[MARKUP])
    viewer = show({MARKUP: recording, "$$a$$": noise([MARKUP], rate=100)})
    page = viewer.page
    assert (viewer.names(), viewer.words().count(MARKUP)) == ([MARKUP, "Cz"], 2)
    page.mouse.click(500, 250)
    viewer.settle()
    assert page.inner_text("#channel-name") == MARKUP
    rows = [row.split("\t") for row in page.locator("#features tr").all_inner_texts()]
    assert (len(rows), rows[1][:2]) == (15, ["minimum", f"{recording.get(0, 2500, 0).min():.4g}"])
    assert page.locator("#plots figcaption").all_text_contents() == [
        *("Histogram", "Periodogram", "Welch", "Multitaper"),
        *(f"{kind} of {name}" for kind in ("Spectrogram", "Scalogram") for name in (MARKUP, "$$a$$")),
    ]
    assert page.locator("#plots .bk-Figure").count() == 8
    viewer.choose(scope="whole")
    assert f"minimum\t{recording.get(channels=0).min():.4g}" in page.inner_text("#features")
    for key, panel in (("e", "#events"), ("d", "#file")):
        viewer.press(key)
        assert MARKUP in page.inner_text(panel)
    assert page.locator("b").count() == 0


def test_switches_change_the_traces_and_events_follow_their_channels(show, ten_twenty):
    events = [eegkit.Event(250, "BAD_pop", 100, ("O2",)), eegkit.Event(500, "go")]
    segments = [eegkit.Segment(0, 1500), eegkit.Segment(1500, 15_000, 99)]
    viewer = show({"a": noise(ten_twenty, events=events).replace(segments=segments)})
    viewer.choose(montage="bipolar", lowpass="30")
    assert viewer.names()[:2] == ["Fp1-F7", "F7-T7"]
    assert {"a (bipolar, low-pass 30 Hz)", "BAD_pop", "go", "gap"} <= set(viewer.words())
    viewer.press("[", "[", "e")  # No pair with O2 is left on the screen.
    viewer.page.get_by_label("go", exact=True).uncheck()
    assert not {"BAD_pop", "go"} & set(viewer.words())
    viewer.choose(lowpass="250")
    assert "shown without low-pass 250 Hz" in viewer.page.inner_text("#notices")


def test_maps_follow_the_slider_with_the_nose_up_and_left_on_the_left(show, ten_twenty):
    data, alpha = noise(ten_twenty, seconds=30).get() / 10, 30 * np.sin(2 * np.pi * 10 * np.arange(3750) / 250)
    data[ten_twenty.index("P3"), :3750] += alpha
    data[ten_twenty.index("F4"), 3750:] += alpha
    viewer = show({"a": eegkit.from_array(data, 250, ten_twenty)})

    def quadrant():
        canvas = "#heads canvas[aria-label^=alpha]"
        bright = viewer.pixels(BRIGHTEST, canvas) / 2 - (65, 62)
        return np.sign(bright[np.hypot(*bright.T) < 52].mean(0)).tolist()

    viewer.press("m")
    assert quadrant() == [-1, 1]
    viewer.page.fill("#moment", "20")
    viewer.settle()
    assert (quadrant(), viewer.span(), viewer.page.inner_text("#moment-text")) == ([1, -1], (20, 30), "20 to 21 s")
    viewer.choose(interpolation="grid")
    assert quadrant() == [1, -1]


def test_a_page_that_cannot_be_read_is_blank_and_explained(show):
    whole = noise(["Cz"])

    def read(start, stop, rows):
        if stop > 3000:
            raise eegkit.EegkitError("the file is cut off. Copy it again.")
        return whole.get(start, stop, rows)

    viewer = show({"a": whole.replace(read=read)})
    viewer.press("PageDown")
    assert (viewer.words(), viewer.page.inner_text("#error")) == ([], "the file is cut off. Copy it again.")
    viewer.press("PageUp")
    assert (viewer.span(), viewer.page.inner_text("#error")) == ((0, 10), "")


def test_the_controls_of_two_recordings_fit_one_row_of_a_laptop(show):
    page = show({"a": noise(["Cz"]), "b": noise(["Cz"])}).page
    page.set_viewport_size({"width": 1400, "height": 800})
    assert page.evaluate("new Set([...document.querySelector('header').children].map(own => own.offsetTop)).size") == 1


def test_the_first_panel_is_prepared_unseen_and_then_shows_the_clicked_channel(show):
    recording = noise(["Cz", "Pz"])
    viewer = show({"a": recording})
    page = viewer.page
    page.locator("#plots .bk-Figure").nth(5).wait_for(state="attached")
    assert page.locator("#channel:visible, #plots canvas:visible").count() == 0
    page.click("[data-lane='1']")
    viewer.settle()
    assert f"minimum\t{recording.get(0, 2500, 1).min():.4g}" in page.inner_text("#features")
    assert page.locator("#plots .bk-Figure:visible").count() == 6
