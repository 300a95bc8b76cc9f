import pytest


@pytest.fixture
def page(browser):
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 900}), []
    page.on("pageerror", troubles.append)
    page.on("console", troubles.append)
    page.on(
        "request", lambda sent: sent.is_navigation_request() or sent.url == page.url or troubles.append(sent)
    )
    yield page
    page.close()
    assert not troubles
