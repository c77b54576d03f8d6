import pytest
from allauth.mfa.totp.internal import auth
from django.test import Client

from margin_admin.clock import now
from tests.desk import PASSWORD


def code_for(secret):
    return auth.format_hotp_value(auth.hotp_value(secret, int(now().timestamp()) // 30))


class Visitor(Client):
    def sign_in(self, name, password=PASSWORD):
        return self.post("/accounts/login/", {"login": name, "password": password})

    @property
    def is_in(self):
        return self.get("/admin/runs/run/").status_code == 200

    def enrol(self):
        secret = self.get("/accounts/2fa/totp/activate/").context["form"].secret
        self.post("/accounts/2fa/totp/activate/", {"code": code_for(secret)})
        return secret

    def give_code(self, code):
        return self.post("/accounts/2fa/authenticate/", {"code": code})


@pytest.fixture
def visitor(desk):
    return Visitor()
