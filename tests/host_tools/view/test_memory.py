import sys
from pathlib import Path

import pytest

from tests.host_tools.view.running import serving, visiting

HURRY = """
const later = setTimeout;
setTimeout = (call, ms) => later(call, ms < 100 ? 0 : ms);
requestAnimationFrame = (paint) => later(paint, 1000);
"""


@pytest.mark.sweep
@pytest.mark.skipif(sys.platform != "linux", reason="reads the server's memory from /proc")
def test_neither_server_nor_page_grows_over_an_hour_of_twenty_tags(browser):
    command = [sys.executable, "-m", "tests.host_tools.view.fast_hour"]
    with serving(command) as viewer, visiting(browser, viewer.url, HURRY) as page:
        tools, samples = page.context.new_cdp_session(page), []
        for minute in (12, 24, 36, 48, 60):  # after ten, as many tags are forgotten as come
            while int(page.locator("#notice").text_content() or 0) < minute:
                assert viewer.process.poll() is None
                page.wait_for_timeout(500)
            tools.send("HeapProfiler.collectGarbage")
            status = Path(f"/proc/{viewer.process.pid}/status").read_text()
            server_kb = int(status.split("VmRSS:")[1].split()[0])
            page_kb = tools.send("Runtime.getHeapUsage")["usedSize"] // 1024
            samples.append((server_kb, page_kb, tools.send("Memory.getDOMCounters")["nodes"]))
            print("minute", minute, "server KB, page KB, nodes:", samples[-1])
        assert page.locator(".tag.valid", has_text="robot").count() == 19  # and the visitor
    # Keeping just the trails would take tens of megabytes on either side.
    for figures, allowance in zip(zip(*samples, strict=True), (1500, 1500, 300), strict=True):
        assert max(figures) < figures[0] + allowance, figures
