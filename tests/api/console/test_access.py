"""Signing in, and what the console's files may do."""

from playwright.sync_api import expect

from experiments import Workbench
from experiments.service.tokens import Role, Tokens
from storage.files import ReadOptions, read_file
from tests.api.console.pages import button, downloaded, provoked
from tests.api.servers import refusal, server


def test_a_token_opens_pages_downloads_and_the_report_until_it_is_revoked(home, tab, data):
    with Workbench() as bench:
        tokens = Tokens(bench.database)
        token = tokens.create(Role.VIEWER, "night-shift").token
        bench.import_file(read_file(data / "plants/gas-furnace.csv", ReadOptions(dt="9s")))
        entry = {"inputs": ["InputGasRate"], "outputs": ["CO2"], "method": "ls", "order": 2}
        bench.create_identification(1, entry)
        with server(home) as api:
            page = tab.open(f"{api.address}/#/runs/1")
            page.get_by_label("Token").fill("bt_wrong")
            page.keyboard.press("Enter")
            expect(page.get_by_text("This token is unknown or revoked.")).to_be_visible()
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text("night-shift (viewer)")).to_be_visible()
            expect(button(page, "Identify")).to_be_disabled()
            expect(page.get_by_role("link", name="Model 1")).to_be_visible()
            expect(button(page, "Name model 1")).to_have_count(0)
            assert downloaded(page, button(page, "Download CSV").click).count(b"\n") == 297

            page.get_by_role("link", name="Model 1").click()
            expect(page.get_by_role("row", name="Gain margin")).to_be_visible()
            with page.expect_popup() as popup:
                button(page, "Open the report").click()
            report = popup.value
            expect(report.locator("body")).to_contain_text("InputGasRate → CO2")
            expect(report.locator(".main-svg").first).to_be_visible()
            assert report.evaluate("origin") == "null" and token not in report.url
            report.close()

            page.get_by_label("PV span").fill("0 to 70")
            for span in ("0 to 70", ""):
                page.reload()
                expect(page.get_by_label("PV span")).to_have_value(span)
                button(page, "Sign out").click()
                assert page.evaluate("sessionStorage.length") == 0
                page.get_by_label("Token").fill(token)
                page.keyboard.press("Enter")
                expect(page.get_by_text("night-shift (viewer)")).to_be_visible()

            tokens.revoke("night-shift")
            expect(page.get_by_text("Your token no longer works")).to_be_visible()
            page.goto("about:blank")
    provoked(tab, "status of 401")


def test_files_come_with_a_strict_policy_and_only_from_the_consoles_folder(api):
    page = api.get(f"{api.address}/")
    policy = page.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    script = api.get(address := f"{api.address}/console/main.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert api.get(address, headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    refusal(api.get(f"{api.address}/console/%2e%2e/files.py"), 404)
