"""Take the README's picture of the demo's page."""

import re
import shutil
import subprocess

from playwright.sync_api import sync_playwright

from rig.command import COMMAND
from rig.environments import ROOT

PAGE_SHOWS_MINUTE = "08:1"


def photograph_the_demo(path):
    command = [*COMMAND, "demo", "--seconds", "150", "--window", "10"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as demo:
        try:
            url = next(filter(None, (re.search(r"http://\S+", line) for line in demo.stderr)))[0]
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1440, "height": 800})
                page.goto(url)
                page.locator(".details", has_text=f"at {PAGE_SHOWS_MINUTE}").wait_for(
                    timeout=200_000
                )
                page.screenshot(path=path)
        finally:
            demo.terminate()


if __name__ == "__main__":
    photograph_the_demo(ROOT / "docs/page.png")
