"""From history to suggested values, with their evidence. None of these changes a parameter."""

from charges.studies.calibrations import candidates, fat_tails, floor, repo_rates
from charges.studies.calibrations.base import Calibration
from charges.studies.calibrations.candidates import comparing
from margin_admin.units import Unit
from members.terms import DIVISIONS, GSD, NSCC

CALIBRATIONS = {
    "repo": Calibration("Repo rates and spread", (GSD,), "repo", repo_rates.calibrate),
    "fat_tail": Calibration("Degrees of freedom", (NSCC,), "var", fat_tails.calibrate),
    "floor": Calibration("Directional floor", (NSCC,), "var", floor.calibrate),
    "gap_risk": comparing(
        "Gap risk threshold", (NSCC,), "gap_risk", candidates.gap_threshold, "Threshold", Unit.FRACTION
    ),
    "gap_haircuts": comparing(
        "Gap risk haircuts", (NSCC,), "gap_risk", candidates.gap_haircuts, "First haircut", Unit.FRACTION
    ),
    "balanced_floor": comparing(
        "Balanced floor", (NSCC,), "var", candidates.balanced_floor, "Balanced floor", Unit.FRACTION
    ),
    "mla": comparing("MLA thresholds", DIVISIONS, "asset_groups", candidates.mla_threshold, "Threshold", Unit.NUMBER),
}
