"""Why a run's figures are what they are."""
