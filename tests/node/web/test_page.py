"""The operator page in headless Chromium."""

import shutil
import signal

import pytest
from selenium import webdriver
from selenium.webdriver.support.select import Select

from node.process.alarms import ALARMS
from node.storage.security.users import Users
from plant_sim.commands.injection import switch_faults
from tests.rig import free_port, until

pytestmark = pytest.mark.skipif(not shutil.which("chromedriver"), reason="needs chromium-driver")

DESKTOP, TABLET, PHONE = (1440, 900), (768, 1024), (360, 740)
PAUSE_S = 0.1  # between looks, each of which costs the browser some milliseconds


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, size=DESKTOP):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.get(url)
        assert self.js("location.origin") == url, self.texts("body")

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def texts(self, selector):
        """Of the visible ones, in one call: asking for each element costs the browser far more."""
        return self.js(
            """[...document.querySelectorAll(arguments[0])]
            .filter(e => e.checkVisibility({visibilityProperty: true}) && e.getClientRects().length)
            .map(e => (e.innerText ?? e.textContent).trim())""",
            selector,
        )

    def js(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    async def shows(self, selector, words):
        try:
            await until(
                lambda: any(words in text for text in self.texts(selector)), pause_s=PAUSE_S
            )
        except AssertionError as error:
            error.add_note(f"the page says {self.texts('body')}")
            error.add_note(f"its console says {self.driver.get_log('browser')}")
            raise

    async def log_in(self, user):
        await self.shows("#login", "Log in")
        self.find("[name=user]").send_keys(user)
        self.find("[name=password]").send_keys("correct horse\n")

    def press(self, label):
        buttons = self.driver.find_elements("xpath", f"//button[text()='{label}']")
        next(button for button in buttons if button.is_displayed()).click()

    def points(self, line):
        path = self.js(f"""document.querySelector('[data-line="{line}"]')?.getAttribute('d')""")
        return (path or "").count("L")

    def fits(self):
        return self.js(
            "document.documentElement.scrollWidth <= document.documentElement.clientWidth"
        )

    def colours(self):
        """Every colour on the page that is not a grey."""
        return self.js(
            """[...new Set([...document.querySelectorAll('body *')].filter(e => e.getClientRects().length)
            .flatMap(e => ['color', 'backgroundColor', 'fill', 'stroke'].map(p => getComputedStyle(e)[p]))
            .filter(c => /^rgb/.test(c) && new Set(c.match(/\\d+/g).slice(0, 3)).size > 1))]"""
        )


def start_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    # Only loopback resolves: the page must need no internet, and the browser is to reach none.
    for flag in (
        "headless",
        "no-sandbox",
        "disable-gpu",
        "disable-software-rasterizer",
        "disable-dev-shm-usage",
        "disable-background-networking",
        "no-proxy-server",
    ):
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@pytest.fixture(scope="session")
def browser():
    with start_browser() as driver:
        yield driver


@pytest.fixture
def page(browser):
    """In a tab of its own, with nobody logged in."""
    blank = browser.current_window_handle
    browser.switch_to.new_window("tab")
    browser.execute_cdp_cmd("Network.clearBrowserCookies", {})
    yield Page(browser)
    console = browser.get_log("browser")
    browser.close()
    browser.switch_to.window(blank)
    assert [entry for entry in console if entry["source"] != "network"] == []


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
async def test_an_operator_watches_changes_and_acknowledges(rig, page, size):
    await rig.plant("--current", "constant", "--amps", "3")
    await rig.node(insecure=False)
    Users(rig.state_dir).add("olive", "operator", "correct horse")
    page.open(rig.web, size)
    await page.log_in("olive")

    await page.shows("#mimic", "3.0 A")
    Select(page.find("#span")).select_by_visible_text("2 minutes")  # which is refreshed most often
    await page.shows("#sentence", "Charging at 3.0 A; the pump is at its minimum")
    await until(lambda: page.points("Current") > 8, pause_s=PAUSE_S)
    assert page.fits()
    assert page.js("document.querySelectorAll('.pointer').length") == 5
    assert page.colours() == []
    assert page.texts("#reset") == []

    page.find("#setpoint").send_keys("0,2\n")
    await page.shows("dialog", "from 0.140 to 0.200?")
    page.press("Cancel")
    page.find("#setpoint").send_keys("14\n")
    await page.shows("#refusal", "Enter a number from 0.02 to 0.3")
    assert page.texts("dialog") == []
    page.find("#setpoint").clear()
    assert page.texts("[data-value=ConversionSetpoint]") == ["0.140"]
    page.find("#setpoint").send_keys("0.1\n")
    page.press("Confirm")
    await page.shows("[data-value=ActiveSetpoint]", "0.100")

    switch_faults(rig.plc_address, ["inlet-nan"], on=True)
    await page.shows("#alarms", "The inlet OCV has failed")
    assert page.texts("[data-value=InletOcv]") == ["no data"]
    assert page.texts("[data-value=StateOfCharge]")[0].endswith(" ?")
    assert page.colours()
    await page.shows(".advice", ALARMS["InletOcvFailed"].check)
    await until(lambda: page.points("StateOfCharge ?") > 5, pause_s=PAUSE_S)
    assert page.points("StateOfCharge")
    page.find("#past summary").click()
    await page.shows("#past", "olive wrote 0.1 to ConversionSetpoint")
    await page.shows("#past", "The inlet OCV has failed")
    assert page.fits()
    button = page.find("#alarms li button")
    switch_faults(rig.plc_address, ["outlet-nan"], on=True)
    await page.shows("#alarms", "The outlet OCV has failed")
    button.click()  # it is still the same one
    await page.shows("#alarms", "acknowledged by olive")
    page.press("Reset alarms")
    await page.shows("#past", "olive wrote True to ResetAlarms, which was False: Good")

    page.press("Off")
    page.press("Confirm")
    await page.shows("[data-value=PumpVoltage]", "0.00 V")
    await page.shows("#sentence", "Off: the pump is stopped")


async def test_a_shadow_says_that_it_is_not_in_control(rig, page):
    await rig.plant("--own-control", speed=20)
    await rig.node("--shadow")
    page.open(rig.web, PHONE)
    await page.shows("#shadow", "not in control")
    await page.shows("#sentence", "the node only watches")
    page.press("Off")
    await page.shows("dialog", "the pump will not follow")


async def test_a_lost_plc_and_a_hung_node_leave_no_value_standing(rig, page):
    plant = await rig.plant()
    node = await rig.node()
    (front,) = node.children()
    page.open(rig.web)
    await page.shows("#mimic", " A")

    node.send_signal(signal.SIGSTOP)  # or it would soon replace its front
    front.send_signal(signal.SIGSTOP)
    try:
        await page.shows("#banner", "No connection to the node")
        assert set(page.texts("[data-value]")) == {"no data"}
        assert not page.find("#setpoint").is_enabled()
    finally:
        front.send_signal(signal.SIGCONT)
        node.send_signal(signal.SIGCONT)
    await page.shows("#mimic", " A")

    plant.kill()
    await page.shows("#banner", "No live data")
    assert set(page.texts("#mimic [data-value]")) == {"no data"}


async def test_a_page_that_fails_says_so_and_leaves_no_value_standing(rig, page):
    await rig.plant()
    await rig.node()
    page.driver.execute_cdp_cmd("Network.enable", {})
    page.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": ["*/page.js"]})
    page.open(rig.web)
    await page.shows("body", "If this stays, reload")

    page.driver.execute_cdp_cmd("Network.setBlockedURLs", {"urls": []})
    page.open(rig.web)
    await page.shows("#mimic", " A")
    assert page.texts("#loading") == []
    page.js("void (Number.prototype.toFixed = () => { throw new Error('cannot draw') })")
    await page.shows("#banner", "The node answers, but this page has failed to draw")
    assert set(page.texts("#mimic [data-value]")) == {"no data"}
    page.driver.get("about:blank")
    assert "cannot draw" in str(page.driver.get_log("browser"))


async def test_several_units_get_an_overview_and_a_viewer_cannot_act(rig, page):
    await rig.plant()
    units = f'units = [{{unit = "East"}}, {{unit = "West", plc = "tcp://127.0.0.1:{free_port()}"}}]'
    await rig.node(*rig.config(units), insecure=False)
    Users(rig.state_dir).add("victor", "viewer", "correct horse")
    page.open(rig.web, TABLET)
    await page.log_in("victor")
    await page.shows("#overview tr:nth-child(1)", "Charging")
    await page.shows("#overview tr:nth-child(2)", "LinkLost")
    assert page.js("(o => o.scrollWidth <= o.clientWidth)(document.querySelector('#overview'))")
    page.find("#overview a[href='#East']").click()
    await page.shows("#mimic", " A")
    assert page.texts("#alarmed a") == ["1 West"]
    page.find("#alarmed a").click()
    await page.shows("#alarms", "The PLC does not answer")
    assert not page.find("#alarms li button").is_enabled()
    assert not page.find("#reset").is_enabled()
    assert not page.find("#setpoint").is_enabled()
