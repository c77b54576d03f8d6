"""The staff's collateral pages."""

from charges.calls.pages import collateral
from margin_admin.governance.roles import Power
from margin_admin.pages.site import staff_page

staff_page("calls/collateral/", "collateral")(collateral.collateral)
staff_page("calls/collateral/change/", "change_collateral", Power.ACT)(collateral.change)
