"""The reader's journeys in headless Firefox: `python -m tests.report.explorer.firefox`.

It needs the package selenium, and Firefox and geckodriver on PATH.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from tests.report.explorer.journeys import JOURNEYS, WIDTHS, Reader, failing_run, write_page

NO_NETWORK = {
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
}


class Firefox(Reader):
    def __init__(self):
        from selenium import webdriver

        program, driver = (
            shutil.which("firefox-esr") or shutil.which("firefox"),
            shutil.which("geckodriver"),
        )
        if not (program and driver):
            sys.exit("Firefox and geckodriver must be on PATH.")
        options = webdriver.FirefoxOptions()
        options.binary_location, options.enable_bidi = program, True
        options.add_argument("--headless")
        for name, value in NO_NETWORK.items():
            options.set_preference(name, value)
        self.driver = webdriver.Firefox(options, webdriver.FirefoxService(driver))
        self.driver.set_script_timeout(150)
        self.actions = lambda: webdriver.ActionChains(self.driver, duration=0)
        self.errors = []
        self.driver.script.add_javascript_error_handler(self.errors.append)

    def open(self, url, width):
        # A window cannot be made as narrow as a phone, but its viewport can.
        self.driver.browsing_context.set_viewport(
            context=self.driver.current_window_handle, viewport={"width": width, "height": 900}
        )
        self.driver.get("about:blank")
        self.driver.get(url)
        assert self.evaluate("return innerWidth") == width
        self.settle()

    def evaluate(self, body):
        return self.driver.execute_script(body)

    def move(self, x, y):
        self.at, actions = (round(x), round(y)), self.actions()
        actions.w3c_actions.pointer_action.move_to_location(*self.at)
        actions.perform()

    def press(self):
        self.actions().click().perform()

    def shift_wheel(self, dy):
        from selenium.webdriver import Keys
        from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

        self.actions().key_down(Keys.SHIFT).perform()
        self.actions().scroll_from_origin(ScrollOrigin.from_viewport(*self.at), 0, dy).perform()
        self.actions().key_up(Keys.SHIFT).perform()


def main():
    run, reader = failing_run(), Firefox()
    with reader.driver, tempfile.TemporaryDirectory() as folder:
        url = write_page(run, Path(folder) / "report.html")
        print("Firefox", reader.driver.capabilities["browserVersion"])
        for width in WIDTHS:
            reader.open(url, width)
            for journey in JOURNEYS:
                journey(reader, run)
                assert not reader.errors, reader.errors
                print(f"{width} px: {journey.__name__.replace('_', ' ')}")


if __name__ == "__main__":
    main()
