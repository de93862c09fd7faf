import json
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import closing
from datetime import datetime
from functools import partial
from http.client import HTTPConnection
from urllib.parse import urlencode

import numpy as np
import pytest

import eegkit
import eegkit_analysis
from eegkit.plugin import make_channels
from eegkit_viewer.commands import view
from eegkit_viewer.view.server import Server
from eegkit_viewer.view.sources import Source, pair_channels


@pytest.fixture
def scalp(ten_twenty):
    return eegkit.from_array(10 * np.random.default_rng(0).standard_normal((19, 5000)), 250, ten_twenty)


def fetch(port, path, headers=None):
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", path, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.read()


def ask(server, path, **question):
    status, body = fetch(server.server_address[1], f"/{path}?{urlencode(question)}")
    assert status == 200, body
    end = 4 + int.from_bytes(body[:4], "little")
    return json.loads(body[4:end]), np.frombuffer(body[end:], "<f4")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "example.org"}, 403),
        ({"Host": "localhost.example.org:80"}, 403),
        ({"Host": ""}, 403),
        ({"Origin": "http://example.org"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
    ],
)
def test_only_the_own_origin_on_loopback_is_answered(serve, scalp, headers, status):
    address, port = serve({"a": scalp}).server_address
    assert address == "127.0.0.1"
    assert [fetch(port, path, headers)[0] for path in ("/", "/overview", "/main.js")] == [status] * 3


def test_a_link_from_elsewhere_opens_the_page_but_no_data(serve, scalp):
    port, link = serve({"a": scalp}).server_address[1], {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert [fetch(port, path, link)[0] for path in ("/", "/overview")] == [200, 403]


def test_bad_questions_are_explained_and_no_other_file_is_served(serve, scalp):
    port = serve({"a": scalp}).server_address[1]
    for query, word in {
        "rows=[[0]]&start=nan": b"start",
        "rows=[[0]]&columns=99999999": b"columns",
        "rows=[[0]]&montage=x": b"montage",
        "rows=[[19]]": b"19 is no channel",
        "rows=[[0],[0]]": b"Reload",
        "rows=[": b"rows",
    }.items():
        status, body = fetch(port, f"/traces?{query}")
        assert (status, word in body) == (400, True), body
    assert [fetch(port, path)[0] for path in ("/__init__.py", "/../server.py")] == [404, 404]


@pytest.mark.parametrize(
    ("switches", "steps"),
    [
        ({}, []),
        ({"montage": "average"}, [{"method": "reference-avg"}]),
        ({"montage": "transverse"}, [{"method": "bipolar", "chains": "transverse"}]),
        ({"montage": "laplacian", "notch": 50}, [{"method": "laplacian"}, {"method": "notch", "frequency": 50}]),
        (
            {"montage": "bipolar", "highpass": 1, "lowpass": 30},
            [{"method": "bipolar"}, {"method": "highpass", "cutoff": 1}, {"method": "lowpass", "cutoff": 30}],
        ),
    ],
)
def test_a_page_holds_the_samples_that_the_same_steps_give(serve, scalp, switches, steps):
    described, floats = ask(serve({"a": scalp}), "traces", rows=[[3]], start=4, seconds=2, **switches)
    (page,) = described["pages"]
    expected = eegkit.Pipeline(steps).run(scalp).get(1000, 1501, [3])
    assert page["edges"] == list(range(1000, 1502))
    np.testing.assert_allclose(floats.reshape(2, -1) + page["traces"][0]["level"], expected[[0, 0]], atol=1e-4)


def test_a_small_signal_survives_a_large_offset(serve):
    wave = np.sin(np.arange(100.0))
    _, floats = ask(serve({"a": eegkit.from_array(1e9 + wave, 100, "Cz")}), "traces", rows=[[0]])
    np.testing.assert_allclose(np.diff(floats[:100]), np.diff(wave), atol=1e-5)


def test_a_switch_that_does_not_fit_one_recording_is_reported_and_serves_the_other(serve, scalp):
    described, _ = ask(serve({"fast": scalp, "slow": scalp.replace(rate=100)}), "overview", lowpass=70)
    assert [recording["applied"] for recording in described["recordings"]] == [["low-pass 70 Hz"], []]
    assert described["notices"][0].startswith("slow: shown without low-pass 70 Hz.")
    assert "20 and 50 s" in described["notices"][1]


def test_channels_pair_by_name_in_any_order_and_case():
    first, second = (
        eegkit.from_array(np.zeros((4, 9)), 1, n) for n in (["Cz", "a", "A", "Pz"], ["A", "O1", "CZ", "a"])
    )
    lanes = {lane["name"]: lane["rows"] for lane in pair_channels([first, second])}
    assert lanes == {"Cz": [0, 2], "a": [1, 3], "A": [2, 0], "Pz": [3, None], "O1": [None, 1]}


def test_maps_leave_out_flat_and_bad_channels_and_say_why_a_recording_has_none(serve, ten_twenty):
    data = np.outer(np.arange(19), np.sin(2 * np.pi * 10 * np.arange(500) / 250))
    recording = eegkit.from_array(data, 250, ten_twenty)
    recording = recording.replace(channels=[*recording.channels[:-1], eegkit.Channel("O2", bad=True)])
    server = serve({"scalp": recording, "unplaced": eegkit.from_array(data[:2], 250, ["E1", "E2"])})
    described, floats = ask(server, "maps", start=1, montage="bipolar")
    head, unplaced = described["heads"]
    alpha = next(band for band in head["bands"] if band["name"] == "alpha")
    np.testing.assert_allclose([*alpha["range"], alpha["share"]], [1 / 2, 17**2 / 2, 1], rtol=1e-6)
    assert (len(head["electrodes"]), len(floats)) == (17, 6 * head["size"] ** 2)
    assert "known places" in unplaced["error"]


@pytest.mark.parametrize(("value", "rate", "n_samples"), [(0, 250, 500), (np.nan, 250, 500), (1, 1, 16), (1, 2000, 40)])
def test_flat_lost_slow_and_short_channels_open(serve, value, rate, n_samples, ten_twenty):
    data = value * np.random.default_rng(0).standard_normal((19, n_samples))
    server = serve({"a": eegkit.from_array(data, rate, ten_twenty)})
    described, _ = ask(server, "channel", rows=[[0]], seconds=100)
    mean = next(feature["value"] for feature in described["parts"][0]["features"] if feature["name"] == "mean")
    assert mean == (None if np.isnan(value) else pytest.approx(data[0].mean()))
    assert len(ask(server, "maps")[0]["heads"]) == 1


def test_a_channel_is_analysed_over_the_page_after_the_switches(serve, scalp):
    described, floats = ask(serve({"a": scalp}), "channel", rows=[[2]], start=4, seconds=8, montage="bipolar")
    (part,), switched = described["parts"], eegkit.apply(scalp, "bipolar")
    periodogram, welch, _ = (spectrum["count"] for spectrum in part["spectra"])
    expected = eegkit_analysis.spectrum(switched, 2, start=1000, stop=3000).decibels[0, 1:401]
    np.testing.assert_allclose(floats[periodogram : periodogram + welch], expected, atol=1e-4)
    assert part["features"][1] == {"name": "maximum", "unit": "µV", "value": switched.get(1000, 3000, 2).max()}


def test_reading_ends_when_the_page_drops_its_request(serve, monkeypatch):
    began, dropped, ended, reads = threading.Event(), threading.Event(), threading.Event(), []

    def read(start, stop, rows):
        reads.append(start)
        began.set()
        dropped.wait()
        return np.zeros((1, stop - start), np.float32)

    server = serve({"a": eegkit.Recording(rate=1000, n_samples=200_000_000, channels=make_channels(["a"]), read=read)})
    monkeypatch.setattr(server, "close_request", lambda request: (request.close(), ended.set()))
    with closing(HTTPConnection(*server.server_address)) as connection:
        connection.request("GET", "/traces?rows=[[0]]&seconds=200000")
        assert began.wait(30)
    dropped.set()
    assert ended.wait(30)
    assert len(reads) < 5  # Of 48.


def test_a_port_in_use_is_explained(scalp):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(eegkit.EegkitError, match="Choose another"):
        Server([Source("a", scalp)], taken.getsockname()[1])


def test_without_bokeh_the_command_names_the_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(eegkit.EegkitError, match="pip install bokeh"):
        view(tmp_path / "a.parquet")


def test_the_command_serves_two_files_of_one_name_and_leaves_them_alone(scalp, tmp_path):
    paths = [tmp_path / folder / "a.parquet" for folder in ("before", "after")]
    for path in paths:
        path.parent.mkdir()
        eegkit.write(scalp, path)
    before = [path.read_bytes() for path in paths]
    command = [sys.executable, "-m", "eegkit", "view", *paths, "--no-browser", "--type", "Cz=ecg"]
    # A shell's background jobs ignore the interrupt, and their children would too.
    listen = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1])
            described = json.loads(fetch(port, "/overview?montage=average&highpass=1")[1][4:])
            assert fetch(port, "/traces?rows=[[0],[1]]&montage=average&highpass=1")[0] == 200
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=30), process.returncode) == (("", ""), 0)
        finally:
            process.kill()
    assert [recording["name"] for recording in described["recordings"]] == list(map(str, paths))
    assert described["lanes"][9]["type"] == "ecg"
    assert [path.read_bytes() for path in paths] == before


def cropped(recording):
    steps = [{"method": "crop", "start": 2}, {"method": "resample", "rate": 125}, {"method": "crop", "start": 1.2}]
    return eegkit.Pipeline(steps).run(recording)


@pytest.mark.parametrize("told_by", ["history", "clock"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_cropped_result_lies_on_its_original(serve, told_by, order):
    samples = np.zeros(5000)
    samples[1500] = 100
    original = eegkit.from_array(samples, 250, ["Cz"], events=[(1500, "spike")])
    if told_by == "clock":
        pause = [eegkit.Segment(0, 100), eegkit.Segment(100, 5000, 60)]
        original = original.replace(start_time=datetime(2020, 1, 1), segments=pause)
    result = cropped(original).replace(**({"history": ()} if told_by == "clock" else {}))
    server = serve(dict([("raw", original), ("clean", result)][::order]))
    overview, _ = ask(server, "overview")
    assert [own["events"][0][0] / own["rate"] for own in overview["recordings"]] == [6, 6]
    assert overview["notices"] == ["clean begins 3.2 s into the other recording, and is shown from there."]
    _, floats = ask(server, "traces", start=0, seconds=10, columns=10, rows="[[0],[0]]")
    raw, clean = floats.reshape(2, 2, 10)[::order, 1]
    assert raw.argmax() == np.nanargmax(clean) == 6
    assert np.isnan(clean).tolist() == [True] * 3 + [False] * 7


def test_a_cropped_result_is_not_shifted_against_its_own_export(serve, scalp):
    overview, _ = ask(serve({"a": cropped(scalp), "b": cropped(scalp).replace(history=())}), "overview")
    assert [own["samples"] for own in overview["recordings"]] == [2100, 2100]
