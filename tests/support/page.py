"""The service's page, used as a person would: by what can be seen, and waiting for it to appear."""

from selenium.common.exceptions import StaleElementReferenceException

from tests.support.servers import PATIENCE, eventually


class Page:
    def __init__(self, browser, downloads):
        self.browser, self.downloads = browser, downloads
        behaviour = {"behavior": "allow", "downloadPath": str(downloads)}
        browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)

    def open(self, url):
        """Load it anew, with an empty log."""
        self.browser.get("about:blank")
        self.errors()
        self.browser.get(url)

    def errors(self):
        """What the browser has logged since the last call, such as exceptions and breaches of the policy."""
        return [entry["message"] for entry in self.browser.get_log("browser")]

    def texts(self, selector):
        script = """return [...document.querySelectorAll(arguments[0])]
            .filter(e => e.checkVisibility()).map(e => e.innerText ?? "")"""
        return self.browser.execute_script(script, selector)

    def text(self, selector):
        return "\n".join(self.texts(selector))

    def shows(self, selector, wanted, patience=PATIENCE):
        try:
            eventually(lambda: wanted in self.text(selector), patience)
        except AssertionError:
            raise AssertionError(f"{wanted!r} is not in {selector}:\n{self.text('body')}") from None

    def find(self, xpath):
        """The first match that can be seen."""

        def visible():
            try:
                return next((e for e in self.browser.find_elements("xpath", xpath) if e.is_displayed()), None)
            except StaleElementReferenceException:
                return None

        return eventually(visible)

    def press(self, label):
        self.find(f"//*[self::button or self::a or self::summary][.='{label}']").click()

    def tick(self, label):
        self.find(f"//input[@aria-label='{label}']").click()

    def field(self, label):
        labelled = f"//label[starts-with(normalize-space(), '{label}')]/*"
        return self.find(
            f"{labelled} | //*[self::input or self::select][starts-with(@aria-label, '{label}')]"
        )

    def type(self, label, text):
        field = self.field(label)
        field.clear()
        field.send_keys(text)

    def answer(self, **values):
        """Fill in the dialog, and wait until it has taken the values."""
        for label, text in values.items():
            self.type(label, text)
        self.press("OK")
        eventually(lambda: not self.texts("#ask"))

    def confirm(self, accept=True):
        """Answer the browser's question, and return it."""
        alert = self.browser.switch_to.alert
        question = alert.text
        (alert.accept if accept else alert.dismiss)()
        return question

    def choose_files(self, *paths):
        (picker,) = eventually(lambda: self.browser.find_elements("id", "file"))
        picker.send_keys("\n".join(map(str, paths)))

    def download(self, label, name):
        self.press(label)
        path = self.downloads / name
        text = eventually(lambda: path.exists() and path.read_text())
        path.unlink()
        return text
