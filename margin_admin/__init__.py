"""The core of Margin Admin: settings, storage, jobs, approvals, pages and the API."""

__version__ = "0.2.0"
