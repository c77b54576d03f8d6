"""The kinds of request, the endpoints and the hooks for calls, cash and collateral."""

from charges.calls import _telling
from charges.calls._cash_api import Ledgers, Payments
from charges.calls._collateral_api import Collateral, CollateralRequests
from charges.calls._collateral_proposals import (
    CollateralCancellation,
    CollateralChangeByMember,
    CollateralChangeByStaff,
)
from charges.calls._extending import ExtensionOfAll
from charges.calls._joint_requests import JointExtension, JointRelief
from charges.calls._ledger_blocks import present_tiles
from charges.calls.api import Calls, Waivers
from charges.calls.proposals import (
    Extension,
    Lowering,
    PaymentReport,
    PaymentReversal,
    ReliefRequest,
    ReturnCancellation,
    ReturnRequest,
    StaffCall,
)
from charges.runs._present import TILES
from margin_admin.api.router import add_endpoint
from margin_admin.jobs import mail

REQUESTS = (
    StaffCall,
    ReliefRequest,
    JointRelief,
    Extension,
    JointExtension,
    ExtensionOfAll,
    Lowering,
    PaymentReport,
    PaymentReversal,
    ReturnRequest,
    ReturnCancellation,
    CollateralChangeByStaff,
    CollateralChangeByMember,
    CollateralCancellation,
)

add_endpoint("calls", Calls)
add_endpoint("waivers", Waivers)
add_endpoint("ledgers", Ledgers)
add_endpoint("payments", Payments)
add_endpoint("collateral", Collateral)
add_endpoint("collateral-requests", CollateralRequests)

mail.about_to_send.connect(_telling.hold_or_reword_letter)
mail.accepted.connect(_telling.start_the_hour)
TILES.append(present_tiles)
