import pytest
from django.contrib.admin.utils import quote
from django.urls import reverse
from django.urls.base import set_script_prefix

from margin_admin.pages.links import record_url


@pytest.mark.parametrize("prefix", ["/", "/margin/"])
@pytest.mark.parametrize("key", [7, "NOTE", "BRK/B", "A B&C?#%", "(key)", "É_1+2"])
def test_a_records_address_is_the_one_that_django_would_find(key, prefix):
    set_script_prefix(prefix)
    try:
        expected = reverse("admin:feeds_security_change", args=[quote(str(key))])
        assert record_url("feeds_security", key, page=2, blank="") == f"{expected}?page=2"
    finally:
        set_script_prefix("/")
