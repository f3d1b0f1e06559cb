import shutil

import pytest


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if program is None:
        pytest.skip("There is no Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Open a report offline, and check what holds for every one.

    Its content security policy is lifted, so that nothing but escaping keeps text from running.
    """
    context = browser.new_context(offline=True, bypass_csp=True)

    def open_page(path):
        page, events = context.new_page(), []
        page.on("request", lambda request: events.append(request.url))
        for event in ("console", "pageerror"):
            page.on(event, lambda found: events.append(str(found)))
        page.goto(path.as_uri())
        assert [event for event in events if not event.startswith("data:")] == [path.as_uri()]
        assert page.locator("script, a, iframe, [onerror]").count() == 0
        assert page.evaluate("[...document.images].every(i => i.naturalWidth > 100 && i.alt)")
        assert not {"nan", "None", "NaT"} & set(page.inner_text("body").split())
        for width in (390, 1200):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield open_page
    context.close()
