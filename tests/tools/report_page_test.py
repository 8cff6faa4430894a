"""Proves that the report page works in Chromium. With BERTH_SCREENSHOTS set to a folder, each test leaves a picture
there."""
import json
import os
import pathlib
import shutil
import unittest

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.remote.webelement import WebElement

import harness
import reports
from reports import MIB

# They fill one block of 4 MiB, but for its last quarter.
SCENE = [("moss", MIB // 2, "texture"), ("Rock", MIB // 2 - 4096, "texture"), ("bark", 4096, "texture")] + [
    (f"leaf {number}", MIB // 32, "texture") for number in range(64)]


def start_browser() -> webdriver.Chrome:
    options = webdriver.ChromeOptions()
    # Its sandbox cannot start as root, and the page must work with no network.
    for argument in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage",
                     "--window-size=1280,900", "--disable-background-networking",
                     "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(service=Service(shutil.which("chromedriver") or "chromedriver"), options=options)


class Page(reports.Case):
    browser: webdriver.Chrome

    @classmethod
    def setUpClass(cls) -> None:
        cls.browser = start_browser()
        cls.addClassCleanup(cls.browser.quit)

    def tearDown(self) -> None:
        if "BERTH_SCREENSHOTS" in os.environ:
            self.browser.save_screenshot(f"{os.environ['BERTH_SCREENSHOTS']}/{self.id().split('.')[-1]}.png")
        self.assertEqual(self.browser.get_log("browser"), [])

    def load(self, page: pathlib.Path, scheme: str = "light") -> None:
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia",
                                     {"features": [{"name": "prefers-color-scheme", "value": scheme}]})
        self.browser.get(page.as_uri())

    def load_scene(self, scheme: str = "light") -> None:
        self.load(self.page("replay", self.write(reports.named_trace(SCENE)), "--device", "rebar"), scheme)

    def load_dump(self, dump: reports.Json) -> None:
        self.load(self.page("report", self.write(json.dumps(dump), "dump.json")))

    def find(self, selector: str) -> WebElement:
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector: str) -> list[str]:
        return list(self.browser.execute_script(
            "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)", selector))

    def names(self) -> list[str]:
        return self.texts("#resources td:first-child")

    def press(self, *keys: str) -> str:
        ActionChains(self.browser, duration=0).send_keys(*keys).perform()
        return str(self.find("#tip").text)

    def hover(self, selector: str, along: float = 0.5) -> str:
        target = self.find(selector)
        self.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", target)
        offset = int((along - 0.5) * target.size["width"])
        ActionChains(self.browser, duration=0).move_to_element_with_offset(target, offset, 0).perform()
        return str(self.find("#tip").text)

    def tab_to(self, selector: str) -> None:
        for _ in range(40):
            self.press(Keys.TAB)
            if self.browser.execute_script("return document.activeElement.matches(arguments[0])", selector):
                return
        self.fail(f"the keyboard does not reach {selector}")

    def free_colour(self) -> int:
        return int(self.browser.execute_script(
            "const map = document.querySelector('canvas'), copy = new OffscreenCanvas(1, 1).getContext('2d');"
            "copy.drawImage(map, 5 - map.width, -5); return copy.getImageData(0, 0, 1, 1).data[0]"))

    def test_hovering_names_allocations_and_free_ranges(self) -> None:
        self.load_scene()
        self.assertIn("3.0 MiB\n67 allocations", self.find("#tiles").text)
        self.assertEqual(self.hover("#history svg").split("\n")[:3], ["Frame 0", "live: 3.0 MiB", "reserved: 4.0 MiB"])
        self.assertEqual(self.hover("canvas", 0.9), "free\n1.0 MiB")
        self.assertEqual(self.hover("canvas", 0.06), "moss\ntexture, 512 KiB, at offset 0")
        self.assertEqual(self.hover("canvas", 0.2), "Rock\ntexture, 508 KiB, at offset 524,288")
        ActionChains(self.browser, duration=0).click().perform()
        self.assertIn("zoomed to 1.0 MiB", self.find(".block").text)

    def test_the_table_searches_sorts_and_turns_pages(self) -> None:
        self.load_scene()
        self.assertEqual((self.names()[:2], len(self.names())), (["moss", "Rock"], 50))
        self.find("#next").click()
        self.assertEqual((self.names()[-1], len(self.names())), ("bark", 17))
        self.find("#resources th:last-child button").click()
        self.assertEqual((self.names()[0], self.texts("[aria-sort=ascending]")), ("bark", ["Size"]))
        self.find("#resources th:first-child button").click()
        self.assertEqual(self.names()[:5], ["bark", "leaf 0", "leaf 1", "leaf 2", "leaf 3"])
        self.find("#search").send_keys("TEXTURE roc")
        self.assertEqual((self.names(), self.find("#found").text), (["Rock"], "1 to 1 of 1, 508 KiB in all"))
        self.find("#search").send_keys("(")
        self.assertEqual((self.names(), self.find("#found").text), ([], "Nothing found"))

    def test_the_keyboard_does_everything(self) -> None:
        self.load_scene("dark")
        self.tab_to("#show-budget")
        self.assertEqual(self.texts("[data-series=budget]"), [])
        self.press(" ")
        self.assertEqual(len(self.texts("[data-series=budget]")), 1)
        self.assertIn("Frame 0", self.press(Keys.TAB, Keys.RIGHT))
        self.tab_to("canvas")
        self.assertIn("Rock", self.press(Keys.RIGHT, Keys.RIGHT))
        self.assertIn("leaf 63", self.press("+", Keys.END))
        self.assertIn("zoomed", self.find(".block").text)
        self.press(Keys.ESCAPE)
        self.assertIn("75% used", self.find(".block").text)
        self.tab_to("#resources th:last-child button")
        self.press(Keys.ENTER)
        self.assertIn("bark", self.press(Keys.TAB, Keys.ENTER))
        self.assertEqual(self.browser.switch_to.active_element.tag_name, "canvas")

    def test_the_theme_follows_the_system_and_the_button(self) -> None:
        for scheme in ("light", "dark"):
            self.load_scene(scheme)
            for is_light in (scheme == "light", scheme != "light"):
                background = self.find("body").value_of_css_property("background-color")
                self.assertEqual((int(background[5:].split(",")[0]) > 128, self.free_colour() > 128), (is_light,) * 2)
                self.find("#theme").click()

    def test_names_stay_text(self) -> None:
        self.load(self.page("compare", self.write(reports.awkward_trace(), "<b>.csv"), "rebar", "mobile"))
        self.assertCountEqual(self.names(), reports.AWKWARD_TEXTS)
        self.assertLessEqual(set(reports.AWKWARD_TEXTS), set(self.texts("#budgets td:first-child")))
        self.assertIn(self.hover("canvas", 0.004).split("\n")[0], reports.AWKWARD_TEXTS)
        self.assertEqual((self.texts("h1"), self.texts("img"), len(self.texts("script"))), (["<b>.csv"], [], 2))
        self.assertIsNone(self.browser.execute_script("return window.broken"))

    def test_advice_is_drawn_from_the_figures(self) -> None:
        trace = self.write(reports.named_trace([("", 30 * MIB, "texture"), ("", 900 * MIB, "target")]))
        self.load(self.page("replay", trace, "--device", "rebar", "--pools", "sectioned", status=(1,)))
        advice = self.find("#advice").text
        self.assertRegex(advice, r"Pool “textures” never passed \d% of its budget")
        self.assertIn("Pool “render targets” refused 1 allocation.", advice)
        trace = self.write(reports.named_trace([("", 3500 * MIB, "texture")]))
        self.load(self.page("replay", trace, "--device", "mobile"))
        self.assertIn("Video memory went up to 223 MiB over its budget", self.find("#advice").text)
        self.load_dump(reports.d3d12ma_dump())
        self.assertIn("L1 is 1.0 MiB over its budget", self.find("#advice").text)
        self.assertFalse(self.find("#history").is_displayed())

    def test_the_transient_plan_shows_passes_against_offsets(self) -> None:
        dump = reports.d3d12ma_dump()
        members = [{"Name": name, "Offset": 0, "Size": MIB, "FirstPass": first, "LastPass": first + 1}
                   for name, first in (("shadow", 0), ("bloom", 2))]
        dump["General"]["Berth"] = {"TransientHeaps": [{"Name": "graph", "Resources": members}]}
        self.load_dump(dump)
        self.assertIn("Aliasing saves 1.0 MiB in “graph”", self.find("#advice").text)
        self.assertEqual(self.hover("#plans svg", 0.8), "bloom\n1.0 MiB at offset 0\npasses 2 to 3")

    def test_a_comparison_has_a_bar_for_each_device(self) -> None:
        trace = self.write(reports.named_trace([("", 1024 * MIB, "texture")] * 5))
        self.load(self.page("compare", trace, "rebar", "d3d12-tier1", "mobile", status=(1,)))
        self.assertEqual(self.texts("#devices b"), ["fits", "spills", "does not fit"])
        self.assertIn("spilled: 1.0 GiB", self.find("#devices tr:nth-child(2) .bar").get_attribute("aria-label"))
        self.assertIn("the driver that was recorded", self.find("#devices").text)

    def test_an_empty_run_has_a_page(self) -> None:
        self.load(self.page("replay", self.write(harness.HEADER), "--backend", "sim"))
        self.assertEqual(self.texts("nav a"), ["Advice", "Over time", "Budgets", "Resources"])

    @unittest.skipUnless(reports.DUMPS.is_dir(), "there is no shared folder")
    def test_the_sample_of_vma_has_a_page(self) -> None:
        self.load(self.page("report", reports.DUMPS / "Sample.json"))
        self.assertIn("132 allocations", self.find("#tiles").text)
        self.assertIn("5.8 MiB", self.find("#resources tbody tr").text)

    def test_a_hundred_thousand_allocations_keep_the_document_small(self) -> None:
        self.load(self.page("replay", self.write(reports.large_trace()), "--backend", "sim"))
        self.assertIn("of 100,000", self.find("#found").text)
        self.assertLess(self.browser.execute_script("return document.querySelectorAll('*').length"), 3000)
        self.find("#search").send_keys("_99999.")
        self.find("#resources td button").click()
        self.assertIn("granite_boulder_99999.asset", self.press(Keys.LEFT, Keys.RIGHT))


if __name__ == "__main__":
    harness.main()
