"""The page in a real Chromium, served by the real command."""

import re

import pytest

from device.estimation import reasons
from device.roles.advice import advise
from tests.host_tools.view.crowd import ANCHORS, Crowd, fix_of, track_table
from tests.host_tools.view.running import PATIENCE_S, viewing, visiting, wait_until

PHONE = {"width": 360, "height": 700}
MARKUP = ["<script>", "a/#", "<img src=x>"]
BOX = ("x", "y", "width", "height")
# The colour of the view from above at a place in the window.
COLOUR_AT = """([x, y]) => {
  const canvas = document.querySelector("#above canvas");
  const { left, top } = canvas.getBoundingClientRect();
  return String(canvas.getContext("2d").getImageData(x - left, y - top, 1, 1).data);
}"""
TAG_COLOUR = "90,209,255,255"


def test_twenty_live_tags_an_absence_and_a_restart_on_a_desktop_and_a_phone(browser, expect):
    crowd = Crowd([*MARKUP, *(f"robot-{n}" for n in range(17))])
    crowd.reasons["robot-1"] = reasons.HEIGHT
    crowd.anchors = (ANCHORS[0]._replace(age_s=9), *ANCHORS[1:])
    with viewing("--udp", "127.0.0.1:0") as first, visiting(browser, first.url) as page:
        expect(page.locator("#status")).to_have_text("Waiting for tags")
        udp_port = first.udp_port
        row = page.locator(".tag", has_text="robot-7")
        with crowd.sending(udp_port):
            expect(page.locator("#tag-count")).to_have_text("19 of 20 with a fix")
            assert set(page.locator(".name").all_text_contents()) == set(crowd.names)
            assert page.locator("aside script, aside img").count() == 0
            advice = advise(reasons.HEIGHT)
            expect(page.locator(".tag.invalid")).to_contain_text(advice.words + advice.remedy)
            expect(page.locator(".health")).to_have_text(["silent", *["good"] * 5])

            crowd.absent.add("robot-7")
            page.get_by_role("button", name="a/#").click()
            expect(page.locator("#anchor-count")).to_have_text("5 of 6 good for a/#")
            page.set_viewport_size(PHONE)
            expect(row).to_contain_text("gone for")
            for part in ("#above", "#side", "#status", "#fit", ".tag >> nth=0"):
                expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
            crowd.absent.clear()
            expect(row).to_have_class(re.compile(r"\bvalid"))

            first.process.terminate()
            assert first.process.wait(PATIENCE_S) == 0
            expect(page.locator("#status")).to_have_text("Reconnecting")
            crowd.absent.add("robot-7")
            with viewing("--udp", f"127.0.0.1:{udp_port}", listen=first.port):
                expect(page.locator("#tag-count")).to_have_text("18 of 19 with a fix")
                expect(page.locator("#status")).to_have_text("Live")


def test_a_track_is_played_and_drawn_where_it_is_over_a_plan_that_is_placed(
    browser, expect, tmp_path
):
    (tmp_path / "walk.csv").write_text(track_table(200, invalid=(4, 5)))
    (tmp_path / "site.csv").write_text("id,x,y,z\n0,0,0,0\n1,6,4,2\n2,6,0,2\n3,0,4,0\n")
    plan = tmp_path / "plan.svg"
    plan.write_text('<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 100 200"/>')
    arguments = [tmp_path / "walk.csv", "--site", tmp_path / "site.csv", "--floor-plan", plan]
    with viewing(*arguments) as viewer, visiting(browser, viewer.url) as page:
        expect(page.locator("#clock")).to_have_text(re.compile(r"0:(?!00.0).* / 3:20.0"))
        page.get_by_role("button", name="Pause").click()
        page.select_option("#trail", "0")
        page.fill("#slider", "4.5")
        expect(page.locator(".tag")).to_contain_text("no valid fix")
        page.fill("#slider", "2")
        fix = fix_of("", 2)
        expect(page.locator(".axes b")).to_have_text([f"{metres:.2f}" for metres in fix[2:5]])

        # The picture is turned a quarter: anchor 0 is near its lower right, and 1 its upper left.
        page.get_by_role("button", name="Place plan").click()
        x, y, width, height = (page.locator("#plan").bounding_box()[key] for key in BOX)
        page.mouse.click(x + 0.9 * width, y + 0.8 * height)
        expect(page.locator("#placing-anchor")).to_have_value("1")
        page.mouse.click(x + 0.1 * width, y + 0.2 * height)
        placed = page.locator("#placing-option").text_content().removeprefix("--floor-plan-at=")
        assert list(map(float, placed.split(","))) == pytest.approx(
            [-2, 4.5, 5, -90], abs=0.15, rel=0.01
        )

        # The plan now covers x from -2 to 8 and y from -0.5 to 4.5, which gives the tag's pixel.
        def tags_pixel():
            x, y, width, height = (page.locator("#plan").bounding_box()[key] for key in BOX)
            return [x + (fix.x + 2) / 10 * width, y + (4.5 - fix.y) / 5 * height]

        wait_until(lambda: page.evaluate(COLOUR_AT, tags_pixel()) == TAG_COLOUR)
        page.mouse.click(*tags_pixel())
        expect(page.locator(".tag")).to_have_attribute("aria-pressed", "true")

        page.get_by_role("button", name="Play").click()
        expect(page.locator("#clock")).not_to_contain_text("0:02.0")
