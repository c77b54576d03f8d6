"""ISO 20022 files: camt.052 reports, camt.053 statements and camt.054 notifications."""
