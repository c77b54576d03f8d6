"""From history to suggested values, with their evidence. None of these changes a parameter."""

from charges.studies.calibrations import candidates, fat_tails, floor, repo_rates
from charges.studies.calibrations.base import Calibration
from members.terms import DIVISIONS, GSD, NSCC

CALIBRATIONS = {
    "repo": Calibration("Repo rates and spread", (GSD,), "repo", repo_rates.calibrate),
    "fat_tail": Calibration("Degrees of freedom", (NSCC,), "var", fat_tails.calibrate),
    "floor": Calibration("Directional floor", (NSCC,), "var", floor.calibrate),
    "gap_risk": Calibration("Gap risk threshold", (NSCC,), "gap_risk", candidates.compare_gap_thresholds),
    "gap_haircuts": Calibration("Gap risk haircuts", (NSCC,), "gap_risk", candidates.compare_gap_haircuts),
    "balanced_floor": Calibration("Balanced floor", (NSCC,), "var", candidates.compare_balanced_floors),
    "mla": Calibration("MLA thresholds", DIVISIONS, "asset_groups", candidates.compare_mla_thresholds),
}
