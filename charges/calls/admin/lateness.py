"""The staff's report on lateness."""

from charges.calls.lateness.page import lateness_page
from margin_admin.pages.site import staff_page

staff_page("calls/lateness/", "lateness")(lateness_page)
