"""The 429."""

from rest_framework.exceptions import APIException


class TooMany(APIException):
    """The caller is past a limit, and should ask again after `wait` seconds."""

    status_code = 429

    def __init__(self, limit: str, wait: int) -> None:
        super().__init__(f"{limit} Nothing was changed. Try again in {wait} {'second' if wait == 1 else 'seconds'}.")
        self.wait = wait
