"""The viewer in headless Chromium, on a simulated 257 x 775,050 recording."""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import eegkit
from benchmarks.common import print_table
from eegkit_fmri.simulation.session import Session, simulate

TURNS = 9
STARTS = 3
# The user looks at the first screen for so long, while the page prepares the channel panel.
LOOK_SECONDS = 3

# In the page, so that the time of driving the browser is left out. The second frame follows the paint of the first.
UNTIL_PAINTED = """async (act) => {
    const began = performance.now(), frame = () => new Promise(requestAnimationFrame);
    if (act.key) document.body.dispatchEvent(new KeyboardEvent("keydown", { key: act.key, bubbles: true }));
    if (act.click) document.querySelector(act.click).click();
    for (const [id, value] of Object.entries(act.set ?? {})) {
        Object.assign(document.getElementById(id), { value }).dispatchEvent(new Event("change"));
    }
    do await frame(); while (document.querySelector("[aria-busy=true]"));
    await frame();
    const failure = document.querySelector("#error:not(:empty), #channel .warning");
    if (failure) throw new Error(failure.textContent);
    return (performance.now() - began) / 1000;
}"""


def main():
    if not (executable := shutil.which("chromium")):
        print("\nThe viewer's benchmark needs `chromium` on the PATH.")
        return
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        recording = simulate(Session(channels=256, seconds=775.05)).recorded
        browser = playwright.chromium.launch(executable_path=executable)
        columns = {}
        for name, file in (("BrainVision", "scan.vhdr"), ("Parquet", "scan.parquet")):
            eegkit.write(recording, Path(folder, file))
            recording = eegkit.read(Path(folder, file))  # Quicker than to simulate it again.
            columns[name] = measure(browser, Path(folder, file))
    rows = [[task, *(column[task] for column in columns.values())] for task in columns["Parquet"]]
    print_table(f"The viewer on {len(recording.channels)} x {recording.n_samples:,} samples", ["", *columns], rows)
    if hasattr(os, "getloadavg"):
        print(f"\nLoad average over the last minute: {os.getloadavg()[0]:.1f}")


def measure(browser, file):
    firsts, at_once = [], []
    for remaining in reversed(range(STARTS)):
        page = browser.new_page(viewport={"width": 1600, "height": 1000})
        page.wait_for_timeout(1000)  # Until Chromium has finished opening the window.
        before, began = processor_seconds(page), time.perf_counter()
        command = [sys.executable, "-m", "eegkit", "view", file, "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                page.goto(re.search(r"http\S+", server.stdout.readline())[0])
                page.evaluate(UNTIL_PAINTED, {})
                firsts.append(time.perf_counter() - began)
                work = processor_seconds(page, server.pid) - before
                if remaining:
                    at_once.append(page.evaluate(UNTIL_PAINTED, {"click": "[data-lane='0']"}))
                else:
                    page.wait_for_timeout(1000 * LOOK_SECONDS)
                    rest = browse(page, server.pid)
            finally:
                page.close()
                server.terminate()
    rest["the first panel, clicked as soon as the first screen shows"] = f"{statistics.median(at_once):.1f} s"
    return {"first screen, from the command's start": spread(firsts, work), **rest}


def browse(page, pid):
    def act(**what):
        return page.evaluate(UNTIL_PAINTED, what)

    def turns(**settings):
        act(set=settings)
        act(key="Home")
        before = processor_seconds(page, pid)
        seconds = [act(key="PageDown") for _ in range(TURNS)]
        return spread(seconds, (processor_seconds(page, pid) - before) / TURNS)

    found = {
        "next view, 32 channels": turns(),
        "the same with average reference and 1-45 Hz": turns(montage="average", highpass="1", lowpass="45"),
        "next view, all 257 channels": turns(montage="recorded", highpass="", lowpass="", count="257"),
    }
    for _ in range(5):  # From 10 s to 500 s.
        act(key="o")
    found["the whole recording in one view"] = f"{act(key='o'):.1f} s"
    if (status := Path(f"/proc/{pid}/status")).exists():
        peak = int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024
        found["the server's peak memory until then"] = f"{peak / 1e6:.0f} MB"
    act(set={"count": "32"})
    for _ in range(6):
        act(key="i")
    first, second = (act(click=f"[data-lane='{lane}']") for lane in (0, 1))
    found["a channel's panel: the first, the next"] = f"{first:.2f} s, {second:.2f} s"
    return found


def processor_seconds(page, pid=None):
    """Of Chromium and the server together; other work on the machine changes this far less than the waiting time."""
    session = page.context.browser.new_browser_cdp_session()
    seconds = sum(process["cpuTime"] for process in session.send("SystemInfo.getProcessInfo")["processInfo"])
    session.detach()
    if pid is None:
        return seconds
    if not (stat := Path(f"/proc/{pid}/stat")).exists():
        return float("nan")
    return seconds + sum(map(int, stat.read_text().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


def spread(seconds, work):
    return f"{statistics.median(seconds):.2f} s (worst {max(seconds):.2f}, CPU {work:.2f})"
