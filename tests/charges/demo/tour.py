"""The demo's guided tour, taken in Chromium by doing what its strip says."""

import re

from playwright.sync_api import expect


class Tourist:
    def __init__(self, page):
        self.page = page
        page.set_default_timeout(120_000)  # a step may wait for several runs
        self.strip = page.get_by_role("complementary", name="Guided tour")

    def press(self, name):
        on_the_page = self.page.locator("#ma-page")
        on_the_page.get_by_role("button", name=name).or_(on_the_page.get_by_role("link", name=name)).first.click()

    def confirm(self, name):
        self.press(name)
        self.page.get_by_role("dialog").get_by_role("button", name=name).click()

    def sees(self, words):
        expect(self.page.locator("body")).to_contain_text(words, timeout=60_000)

    def next(self, role, words):
        with self.page.expect_navigation():
            self.strip.get_by_role("button", name="Next step").click()
        expect(self.strip).to_contain_text(f"You are the {role}.")
        self.sees(words)

    def approve(self, words):
        self.next("approver", words)
        is_large = "senior approver" in self.strip.inner_text()
        self.confirm("Approve")
        if is_large:
            self.next("senior approver", words)
            self.confirm("Approve")
        self.sees("Approved")

    def a_wrong_price(self):
        self.sees("UST-11 fell")
        self.sees("Then choose Next step.")
        self.next("analyst", "This step is not finished yet")
        right = re.search(r"the right value, ([\d.]+)\.", self.strip.inner_text())[1]
        self.press("Key in the right value")
        self.page.get_by_label("UST-11").fill(right)
        self.page.get_by_label("Where the right value comes from").fill("A second source.")
        self.press("Submit for approval")
        self.sees("It awaits")
        self.approve("UST-11")
        self.next("analyst", "Corrected")

    def a_late_file(self):
        self.next("analyst", "What has changed since run")
        self.next("analyst", "Required now")

    def a_crash(self):
        self.next("analyst", "What caused the open calls")
        self.next("analyst", "that match")
        self.page.get_by_role("checkbox", name="Select all").click()
        self.press("Release")
        self.sees("Members are emailed")
        expect(self.page.locator("body")).not_to_contain_text("unsettled suspect data")
        self.press(re.compile(r"Release \d\d+ calls"))
        self.sees("Released")

    def a_misposted_wire(self):
        self.next("analyst", "Covered")
        self.next("analyst", "Ask to withdraw")
        self.press("Ask to withdraw")
        self.page.get_by_label("Reason").fill("It was another member's wire.")
        self.press("Ask to withdraw")
        self.sees("It awaits")
        self.approve("wed again")
        self.next("analyst", "Notified")

    def a_dispute(self):
        self.next("member", "The positions that moved most")
        self.press("Dispute")
        self.page.get_by_label("What you think is wrong").fill("We sold half of this in the morning.")
        self.press("Send the dispute")
        self.sees("You have disputed this call")
        self.next("analyst", "We sold half of this")
        self.press("Answer the dispute")
        self.page.get_by_label("Answer").fill("No such sale has been submitted for clearing.")
        self.press("Answer the dispute")
        self.sees("No such sale")
        self.next("member", "has answered your dispute")

    def a_return(self):
        self.next("member", "Holdings now")
        self.page.locator("[name=legs-0-way]").select_option("out")
        self.page.locator("[name=legs-0-security]").fill("UST-04")
        self.page.locator("[name=legs-0-quantity]").fill("5m")
        self.press("Preview")
        self.press("Ask for this return")
        self.sees("It awaits approval")
        self.approve("UST-04")

    def a_break(self):
        self.next("analyst", "Not reconciled: 1 break")
        self.press("Assign to M18-GSD")
        self.press("Ask to assign")
        self.sees("It awaits")
        self.approve("Sample Dealer 18")
        self.next("analyst", "The bank credited M18-GSD, and no balance shows it")

    def a_stress_alert(self):
        self.next("analyst", "Sample rout in bonds")
        self.next("analyst", "waterfall")
        self.next("analyst", "Cover 1")
        self.page.get_by_label("What you found").fill("The scenario is beyond anything on record.")
        self.confirm("Clear")
        self.sees("Cleared")

    def the_audit(self):
        self.next("viewer", "Withdraw")
        self.next("viewer", "Audit trail")
        self.strip.get_by_role("button", name="Next step").click()
        self.sees("That was the bad day")
        expect(self.strip).to_have_count(0)

    def take_the_tour(self):
        """From the dashboard."""
        self.press("Take the tour of a bad day")
        self.page.get_by_role("button", name="Start the tour").click()
        self.a_wrong_price()
        self.a_late_file()
        self.a_crash()
        self.a_misposted_wire()
        self.a_dispute()
        self.a_return()
        self.a_break()
        self.a_stress_alert()
        self.the_audit()
