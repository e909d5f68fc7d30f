"""`owl view` in a process of its own, and Chromium to look at it."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pytest

PATIENCE_S = 60
ROOT = Path(__file__).parents[3]
OWL = [sys.executable, "-c", "from host_tools.cli.main import main; main()"]
# No name resolves, so whatever works in this browser works offline.
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-quic"]
# Without a graphics card, sixty frames a second would take a whole core.
FEW_FRAMES = "requestAnimationFrame = (paint) => setTimeout(paint, 250)"


def wait_until(condition):
    end_s = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < end_s
        time.sleep(0.05)


class Viewer:
    def __init__(self, process):
        self.process = process
        self.url = process.stdout.readline().strip()
        assert self.url.startswith("http://"), process.stderr.read()
        self.port = urlsplit(self.url).port

    def request(self, path, host=None, method="GET"):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        connection.request(method, path, headers={} if host is None else {"Host": host})
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    def get(self, path):
        return json.loads(self.request(path).body)

    @property
    def udp_port(self):
        return int(self.get("/setup")["note"].split()[-1])


def viewing(*arguments, listen="0"):
    return serving([*OWL, "view", "--no-browser", "--listen", str(listen), *map(str, arguments)])


@contextmanager
def serving(command):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as process:
        try:
            yield Viewer(process)
        finally:
            process.terminate()


@contextmanager
def chromium():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed; .ci/run installs it")
    api = pytest.importorskip("playwright.sync_api", reason="needs pip install '.[browser]'")
    api.expect.set_options(timeout=1000 * PATIENCE_S)
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=["--disable-gpu", *OFFLINE])
        yield browser
        browser.close()


@contextmanager
def visiting(browser, url, script=FEW_FRAMES):
    """Any error of the page fails the test, except that of a server which is away."""
    page, faults = browser.new_page(viewport={"width": 1100, "height": 700}), []
    page.set_default_timeout(1000 * PATIENCE_S)
    page.add_init_script(script)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.goto(url)
    yield page
    assert all("net::" in fault for fault in faults), faults
