import pytest
from django.urls.base import set_script_prefix

from margin_admin.pages.links import record_url


@pytest.mark.parametrize("prefix", ["/", "/margin/"])
@pytest.mark.parametrize(
    ("key", "escaped"),
    [(7, "7"), ("NOTE", "NOTE"), ("BRK/B", "BRK_2FB"), ("A B&C?#%", "A%20B_26C_3F_23_25"), ("É_1+2", "%C3%89_5F1_2B2")],
)
def test_a_records_address_escapes_its_key_and_leaves_blanks_out_of_its_query(key, escaped, prefix):
    set_script_prefix(prefix)
    try:
        address = record_url("feeds_security", key, page=2, blank="")
    finally:
        set_script_prefix("/")
    assert address == f"{prefix}admin/feeds/security/{escaped}/change/?page=2"
