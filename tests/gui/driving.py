"""Starting `lepisme-gui`, and doing on its page what a user does."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from playwright.sync_api import expect

PATIENCE = 120_000  # milliseconds


def chromium_path():
    return next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@dataclass
class Server:
    address: str
    home: Path
    pid: int

    @property
    def api(self):
        return self.address.replace("?token=", "")


@contextmanager
def serving(home, *arguments):
    command = [sys.executable, "-m", "gui", "--no-browser", *map(str, arguments)]
    environment = {**os.environ, "LEPISME_HOME": str(home)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield Server(process.stdout.readline().strip(), home, process.pid)
        finally:
            process.terminate()


class Editor:
    def __init__(self, page):
        self.page = page
        self.text = page.get_by_role("textbox", name="Model text")
        self.inspector = page.get_by_role("region", name="Selection")

    def load(self, address):
        self.page.goto(address)
        expect(self.page.locator("body")).not_to_have_attribute("inert", "")
        return self

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def box(self, name):
        return self.page.locator(f'.box[data-id="{name}"]')

    def arrow(self, ends):
        return self.page.locator(f'.arrow[data-id="{ends}#0"]')

    def pill(self, name):
        return self.page.locator(f'.pill[data-parameter="{name}"]')

    def middle(self, locator):
        box = locator.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=3)
        self.page.mouse.up()

    def enter(self, label, text):
        field = self.inspector.get_by_label(label, exact=True)
        field.fill(text)
        field.press("Enter")

    def example(self, name):
        self.press("Examples")
        self.page.locator("#examples-menu").get_by_text(name.replace("_", " "), exact=True).click()
        expect(self.page.get_by_label("Name of the model")).to_have_value(name)
        expect(self.page.locator(".box").first).to_be_visible()

    def paste(self, text):
        self.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.page.evaluate("(text) => navigator.clipboard.writeText(text)", text)
        self.page.keyboard.press("ControlOrMeta+V")

    def download(self, act, folder):
        with self.page.expect_download() as pending:
            act()
        path = folder / pending.value.suggested_filename
        pending.value.save_as(path)
        return path

    def save(self, kind, folder):
        self.press("Save")
        return self.download(self.page.locator("#save-menu").get_by_text(kind, exact=True).click, folder)

    def estimates(self):
        table = self.page.get_by_role("table", name="Estimates")
        expect(table).to_be_visible()
        rows = [row.split("\t") for row in table.locator("tbody tr").all_inner_texts()]
        return {row[0]: row[1] for row in rows}
