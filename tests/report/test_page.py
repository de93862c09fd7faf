"""The page as a reader gets it, in headless Chromium."""

import tomllib
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import eegkit
from eegkit_viewer.commands import report
from eegkit_viewer.report import page as page_module
from eegkit_viewer.report import write_report

MARKUP = "<b>x</b>"
NAMES = [MARKUP, r"$\nope$ 電", "Fp1", "Fp2", "C3", "C4", "O1", "O2"]
STEPS = [{"method": "resample", "rate": 100}, {"method": "lowpass", "cutoff": 30}, {"method": "crop", "start": 2}]


@pytest.fixture(scope="module")
def page(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    x = np.random.default_rng(0).normal(0, 20, (len(NAMES), 6000))
    x[0, 2400:2600] *= 20
    events = [(sample, "QRS") for sample in range(100, 6000, 160)] + [(3000, f"BAD_{MARKUP}", 400)]
    eegkit.write(eegkit.from_array(x, 200, NAMES, events=events), folder / "raw.parquet")
    eegkit.write(eegkit.Pipeline(STEPS).run(folder / "raw.parquet"), folder / "<i>.parquet")
    report(folder / "raw.parquet", folder / "<i>.parquet", quiet=True)
    tab, requests, errors = browser.new_page(), [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: errors.append(message.text))
    tab.goto((folder / "<i>.html").as_uri())
    return SimpleNamespace(tab=tab, requests=requests, errors=errors)


def test_what_to_decide_and_the_warnings_come_first_and_then_every_section(page):
    titles = ["To decide", "2 warnings", "Overview", "Traces", "Spectra", "Maps", "Audit", "Filter responses"]
    titles += ["Heart rate by beat", "Steps", "Channels", "Methods", "Config"]
    assert page.tab.locator("h2").all_inner_texts() == titles
    marked, loud = page.tab.locator("#warnings li").all_inner_texts()
    assert marked == f"Events BAD_{MARKUP} mark 2 s as bad, the first at 13.0 s."
    assert f"on {MARKUP} in the stretch from 10.0 s" in loud
    assert page.tab.locator("h3").all_inner_texts() == ["1. resample", "2. lowpass", "3. crop"]


def test_names_are_text_and_never_markup(page):
    assert page.tab.locator("b, i, script").count() == 0
    assert page.tab.inner_text("h1") == "<i>.parquet"
    assert page.tab.locator("section:has(h2:text('Channels')) td:first-child:visible").all_inner_texts() == NAMES


def test_the_page_is_whole_without_any_other_file(page):
    assert len([url for url in page.requests if not url.startswith("data:")]) == 1
    assert page.errors == []
    widths = page.tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 7
    assert min(widths) > 1000


def test_it_fits_a_narrow_screen(page):
    page.tab.set_viewport_size({"width": 420, "height": 800})
    assert page.tab.evaluate("document.documentElement.scrollWidth") <= 420


def test_it_gives_the_heart_rate_the_caveat_and_a_config_that_runs(page):
    assert "75 bpm" in page.tab.inner_text("section:has(h2:text('Heart rate'))")
    assert "a small p shows that the signal changed, not that the cleaning worked" in page.tab.text_content("main")
    assert "Wilcoxon" not in page.tab.inner_text("main")
    assert "low-pass filtered at 30 Hz" in page.tab.inner_text("main")
    steps = tomllib.loads(page.tab.locator("section:has(h2:text('Config')) pre").first.inner_text())["step"]
    assert eegkit.Pipeline(steps).to_toml() == eegkit.Pipeline(STEPS).to_toml()


def test_plugins_add_sections_and_a_faulty_one_is_reported(browser, tmp_path, monkeypatch):
    def spindles(recording, original):
        warnings.warn(f"few spindles on {MARKUP}", eegkit.EegkitWarning, stacklevel=1)
        figure = Figure((2, 1))
        figure.set_label(f'"{MARKUP}')
        return [MARKUP, {"rate_hz": recording.rate, MARKUP: original is None}, [{MARKUP: np.float32(1.5)}], figure]

    def broken(recording, original):
        yield "half"
        raise ValueError(MARKUP)

    sections = {
        MARKUP: spindles,
        "broken": broken,
        "silent": lambda *_: None,
        "odd": lambda *_: 3,
        "vast": lambda *_: ["x" * 10_000] * 1000,
    }
    registry = eegkit.Registry(installed=False)
    registry.register(SimpleNamespace(eegkit_report_sections=eegkit.hookimpl(lambda: sections)), "lab")
    monkeypatch.setattr(page_module, "_SECTIONS", {})
    recording = eegkit.from_array(np.random.default_rng(0).normal(0, 20, 500), 100, ["Cz"])
    found = "\n".join(write_report(recording, tmp_path / "a.html", registry=registry))
    for words in (f"few spindles on {MARKUP}", f"'Broken' is left out: ValueError: {MARKUP}", "type int", "10 MB"):
        assert words in found
    tab = browser.new_page()
    tab.goto((tmp_path / "a.html").as_uri())
    assert tab.locator("h2").all_inner_texts() == ["4 warnings", MARKUP, "Broken", "Odd", "Vast"]
    assert tab.locator("b").count() == 0
    shown = tab.locator("#section-1 :is(p, dt, dd, th, td, figcaption)").all_inner_texts()
    assert shown == [MARKUP, "rate", "100 Hz", MARKUP, "yes", MARKUP, "1.5", f'"{MARKUP}']
