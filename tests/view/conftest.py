import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.outputs.samples import PATIENCE_S
from tests.view.imager import Bench
from tests.view.web import serving

expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture
def bench():
    return Bench()


@pytest.fixture
def url(bench):
    with serving(bench) as server:
        yield server.url


@pytest.fixture(scope="package")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs Chromium: install the system's `chromium` package")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """A page that fails the test if a script does, or if anything breaks the security policy."""
    page, complaints = browser.new_page(has_touch=True), []
    page.on("pageerror", complaints.append)
    page.on("console", lambda line: "Policy" in line.text and complaints.append(line.text))
    yield page
    page.close()
    assert not complaints


@pytest.fixture
def start():
    """Start the command as a process that ends with the test."""
    with ExitStack() as processes:

        def start(*words):
            command = [sys.executable, "-m", "skyseg_daemon", *map(str, words)]
            process = processes.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
            processes.callback(process.wait, PATIENCE_S)
            processes.callback(process.kill)
            return process

        yield start


@pytest.fixture
def start_view(start):
    """Start `skyseg view`, and return the process and the page's address."""

    def start_view(endpoint, *options):
        process = start("view", endpoint, "--listen", "0", *options)
        return process, process.stdout.readline().strip()

    return start_view
