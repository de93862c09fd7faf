"""Reviewing in Chromium, from the pointer to the result of a rerun; and who may write."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest

import eegkit
from benchmarks.scenes import eyes
from eegkit_viewer.view.sources import Switches

MARKUP = "<b>x</b>"
STEPS = '[[step]]\nmethod = "crop"\nstart = 2\n[[step]]\nmethod = "blinks"\n'


class Lab:
    def __init__(self, folder, command, serve, steps=STEPS):
        self.raw, self.clean, self.config = folder / "raw.parquet", folder / "clean.parquet", folder / "steps.toml"
        self.review, self._command = folder / "clean.review.toml", command
        beats = [eegkit.Event(sample, "QRS") for sample in range(128, 15_000, 256)]
        recording, _, self.peaks = eyes.scene(8, 60)
        eegkit.write(recording.replace(events=[*beats, eegkit.Event(1536, "BAD_jump", 128)]), self.raw)
        self.config.write_text(steps)
        self.run()
        self.server = serve(lambda: {"raw": eegkit.read(self.raw), "clean": eegkit.read(self.clean)})

    def run(self):
        self._command("run", self.config, self.raw, "-o", self.clean)
        return eegkit.read(self.clean)

    def decisions(self):
        return [(own.name, own.as_table()) for own in eegkit.Review.load(self.review).decisions]

    def post(self, change, token=None, headers=None):
        with closing(HTTPConnection("127.0.0.1", self.server.server_address[1])) as connection:
            path = f"/review?token={self.server.token if token is None else token}"
            connection.request("POST", path, json.dumps(change), headers or {})
            response = connection.getresponse()
            return response.status, response.read()


@pytest.fixture
def lab(tmp_path, command, serve):
    return Lab(tmp_path, command, serve)


def point(viewer, time, lane=2):
    (first, left), *_, (last, right) = viewer.ticks()
    paper, name = (
        viewer.page.locator("#paper").bounding_box(),
        viewer.page.locator("#names button").nth(lane).bounding_box(),
    )
    return paper["x"] + left + (time - first) / (last - first) * (right - left), name["y"] + name["height"] / 2


def drag(viewer, start, stop):
    viewer.page.mouse.move(*point(viewer, start))
    viewer.page.mouse.down()
    viewer.page.mouse.move(*point(viewer, stop), steps=3)
    viewer.page.mouse.up()
    viewer.settle()


def reviewing(show, lab, tool):
    viewer = show(lab.server.url)
    viewer.press("r")
    viewer.choose(tool=tool)
    return viewer


def times(recording, label):
    return [round(2 + event.sample / recording.rate, 1) for event in recording.events if event.label == label]


def test_mark_undo_reload_rerun_and_see_the_result_change(show, lab):
    raw, viewer = lab.raw.read_bytes(), reviewing(show, lab, "all")
    drag(viewer, 3, 4)
    drag(viewer, 8, 9)
    viewer.page.reload()
    viewer.settle()
    assert viewer.words().count("BAD_review") == 2
    viewer.press("r", "Control+z")
    viewer.choose(tool="one")
    drag(viewer, 7, 7.5)
    drag(viewer, 6.25, 6.25)
    viewer.page.click("#names button >> text=O1")
    viewer.settle()
    assert "Repeat your `eegkit run`" in viewer.page.inner_text("#review-status")
    viewer.page.locator(".note").first.fill(MARKUP)
    viewer.press("Enter")
    assert ("channel", {"name": "O1", "bad": True, "note": MARKUP}) in lab.decisions()

    result = lab.run()
    marks = [(round(2 + e.sample / 256, 1), e.label, e.channels) for e in result.events if e.label.startswith("BAD")]
    assert marks == [(3, "BAD_review", ()), (7, "BAD_review", ("C3",))]
    assert [channel.name for channel in result.channels if channel.bad] == ["O1"]
    viewer.page.reload()
    viewer.settle()
    viewer.press("r", "d")
    assert "O1" in viewer.page.inner_text("#file")
    assert "review" in viewer.page.locator("#file summary").all_text_contents()
    assert viewer.page.text_content("#review-status").startswith("Decisions are saved")
    assert viewer.page.locator("b").count() == 0
    assert lab.raw.read_bytes() == raw


def test_heartbeats_are_added_moved_and_deleted(show, lab):
    viewer = reviewing(show, lab, "beats")
    drag(viewer, 3, 3)
    drag(viewer, 4.5, 4.5)
    drag(viewer, 5.5, 5.7)
    drag(viewer, 5.7, 5.8)
    drag(viewer, 7, 7)
    drag(viewer, 7, 7)
    assert len(lab.decisions()) == 3
    assert times(lab.run(), "QRS")[:6] == [2.5, 3, 3.5, 5.8, 6.5, 7.5]


def test_one_removal_is_restored_and_what_was_removed_can_be_seen(show, lab):
    before, viewer = eegkit.read(lab.clean), reviewing(show, lab, "")
    viewer.press("k", "k", "k", "x")
    assert viewer.page.inner_text("#removal").startswith("3 of ")
    assert viewer.page.inner_text("#restore") == "Remove again"
    third = [event for event in before.events if event.label == "blink"][2]
    (peak,) = (p - 512 for p in lab.peaks if third.sample < p - 512 < third.sample + third.duration)
    result, raw = lab.run(), eegkit.read(lab.raw).get(512)
    np.testing.assert_array_equal(result.get(peak - 20, peak + 20), raw[:, peak - 20 : peak + 20])
    assert abs(before.get(peak, peak + 1)[0] - raw[0, peak]) > 80
    np.testing.assert_array_equal(result.get(0, third.sample), before.get(0, third.sample))
    viewer.press("w")
    assert "removed from raw" in viewer.words()


def test_a_result_with_cuts_lies_over_its_original_and_is_marked_in_its_time(show, tmp_path, command, serve):
    lab = Lab(tmp_path, command, serve, '[[step]]\nmethod = "drop-bad"')
    raw, clean = (source.shown(Switches()).recording.get() for source in lab.server.session.opened.sources)
    raw[:, 1536:1664] = np.nan
    np.testing.assert_array_equal(clean, raw)
    viewer = reviewing(show, lab, "all")
    drag(viewer, 8, 9)
    assert lab.decisions()[0][1] == pytest.approx({"start_s": 8, "stop_s": 9}, abs=0.03)


def test_components_are_chosen(show, tmp_path, command, serve):
    lab = Lab(tmp_path, command, serve, '[[step]]\nmethod = "ica"\nremove = [1]')
    viewer = reviewing(show, lab, "")
    viewer.page.click("#components summary")
    viewer.page.get_by_label("Remove component 0").check()
    viewer.page.get_by_label("Remove component 1").uncheck()
    viewer.settle()
    assert lab.run().history[0].findings["numbers_removed"] == [0]


def test_typed_values_own_filters_and_the_list_of_events(show, lab):
    viewer = show(lab.server.url)
    viewer.choose(seconds="4", scale="37", whose="1", lowpass="12.5")
    assert viewer.span() == (0, 4)
    assert {"37 µV", "raw", "clean (low-pass 12.5 Hz)"} <= set(viewer.words())
    viewer.press("e")
    viewer.page.click("#coming >> text=20.500 s: QRS")
    viewer.settle()
    assert viewer.span() == (18.5, 22.5)


def test_without_the_token_the_page_only_looks(show, lab):
    viewer = show(lab.server.url.partition("?")[0])
    viewer.press("r")
    assert "may only look" in viewer.page.inner_text("#review-status")


def test_only_its_own_page_may_write_and_no_answer_holds_the_token(lab):
    change, files = {"add": [["mark", {"start_s": 3, "stop_s": 4}]]}, set(lab.raw.parent.iterdir())
    refused = [lab.post(change, token) for token in ("", "wrong", "%C3%A4")]
    foreign = {"Origin": "http://example.org"}, {"Host": "example.org"}, {"Sec-Fetch-Site": "cross-site"}
    refused += [lab.post(change, headers=headers) for headers in foreign]
    assert {status for status, _ in refused} == {403}
    assert not any(lab.server.token.encode() in body for _, body in refused)
    for wrong in (
        [],
        {"add": [["mark", {"start_s": "x"}]]},
        {"add": [["read", {}]]},
        {"path": "a"},
        {"add": [["component", {}]]},
    ):
        assert lab.post(wrong)[0] == 400
    assert set(lab.raw.parent.iterdir()) == files
    assert lab.post(change)[0] == 200
    assert set(lab.raw.parent.iterdir()) - files == {lab.review}


def test_two_tabs_do_not_overwrite_each_other(lab):
    changes = [{"add": [["mark", {"start_s": 3 + n, "stop_s": 4 + n}]]} for n in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert {status for status, _ in pool.map(lab.post, changes)} == {200}
    assert sorted(table["start_s"] for _, table in lab.decisions()) == list(range(3, 11))
    assert lab.post({"add": [["channel", {"name": "O1"}]]})[0] == 200
    status, body = lab.post({"add": [["channel", {"name": "O1", "bad": False}]]})
    assert (status, b"changed meanwhile" in body) == (400, True)
