"""OpenID Connect, from a real server to a provider that the test sets up."""

import base64
import hashlib
import re
import threading
import time
from urllib.parse import urlencode

import flask
import jwt
import pytest
import requests
from werkzeug.serving import make_server

from tests.outside import free_port, until

pytestmark = pytest.mark.outside
FORMER_PASSWORD = "from-before-single-sign-on"
ANALYST = f"User.objects.create_user('analyst', 'analyst@house.example', '{FORMER_PASSWORD}', role='analyst')"

FAILURES = "print(*[each.action for each in AuditEvent.objects.filter(action__startswith='sign_in.').reverse()])"


class Provider:
    def __init__(self):
        app = flask.Flask(__name__)
        app.add_url_rule("/.well-known/openid-configuration", view_func=self.discover)
        app.add_url_rule("/authorize", view_func=self.authorize)
        app.add_url_rule("/token", view_func=self.token, methods=["POST"])
        app.add_url_rule("/userinfo", "userinfo", lambda: self.person)
        self.server = make_server("127.0.0.1", 0, app)
        self.url = f"http://127.0.0.1:{self.server.port}"
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def discover(self):
        paths = {"authorization_endpoint": "/authorize", "token_endpoint": "/token", "userinfo_endpoint": "/userinfo"}
        return {name: self.url + path for name, path in (paths | {"issuer": "", "jwks_uri": "/keys"}).items()}

    def authorize(self):
        self.asked = flask.request.args
        return flask.redirect(f"{self.asked['redirect_uri']}?{urlencode({'code': 'c', 'state': self.asked['state']})}")

    def token(self):
        form = flask.request.form
        proof = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=")
        assert proof.decode() == self.asked["code_challenge"] and form["client_secret"] == "made-up"
        claims = self.person | {
            "iss": self.url,
            "aud": "margin",
            "iat": int(time.time()),
            "exp": int(time.time()) + 600,
        }
        return {"access_token": "a", "token_type": "Bearer", "id_token": jwt.encode(claims, "k" * 32)}

    def stop(self):
        self.server.shutdown()
        self.server.server_close()


def test_only_a_known_verified_address_gets_in_and_still_needs_its_second_factor(store):
    provider, port = Provider(), free_port()
    store.callback(provider.stop)
    store.env |= {"OIDC_ISSUER": f"{provider.url}/", "OIDC_CLIENT_ID": "margin", "OIDC_CLIENT_SECRET": "made-up"}
    store.env["MARGIN_ADMIN_REQUIRE_TOTP"] = "true"
    store("shell", "-c", ANALYST)
    store.start(
        "-m", "waitress", f"--listen=127.0.0.1:{port}", "margin_admin.wsgi:application", command=store.command[:1]
    )
    url = f"http://127.0.0.1:{port}"
    until(lambda: requests.get(f"{url}/healthz").ok)

    def arrive(subject, address, verified=True, browser=None, query="", claims=None):
        provider.person = {"sub": subject, "email": address} | (claims or {"email_verified": verified})
        browser = browser or requests.Session()
        if not query:
            assert re.search(r'action="/accounts/oidc/sso/login/', browser.get(f"{url}/accounts/login/").text)
        form = {"csrfmiddlewaretoken": browser.cookies["csrftoken"]}
        return browser.post(f"{url}/accounts/oidc/sso/login/{query}", form)

    assert "There is no sign-up" in arrive("1", "stranger@house.example").text
    assert "There is no sign-up" in arrive("2", "analyst@house.example", verified=False).text
    landed = arrive("3", "Analyst@house.example", browser=(signed_in := requests.Session()))
    assert landed.url.endswith("/accounts/2fa/totp/activate/") and landed.ok
    assert "did not work" in arrive("4", "private@home.example", browser=signed_in, query="?process=connect").text
    for claims in ({"tid": "made-up"}, {"xms_edov": False}):  # as Entra ID sends them
        assert "There is no sign-up" in arrive("5", "analyst@house.example", claims=claims).text
    assert arrive("5", "analyst@house.example", claims={"xms_edov": True}).url.endswith("/totp/activate/")
    with_password = requests.Session()
    with_password.get(f"{url}/accounts/login/")
    form = {"login": "analyst", "password": FORMER_PASSWORD, "csrfmiddlewaretoken": with_password.cookies["csrftoken"]}
    assert "not correct" in with_password.post(f"{url}/accounts/login/", form).text
    requests.get(f"{url}/accounts/oidc/sso/login/callback/?error=access_denied")
    failures = store("shell", "--verbosity", 0, "-c", FAILURES).stdout.split()
    refused, failed = "sign_in.sso_refused", "sign_in.sso_failed"
    assert failures == [refused, refused, failed, refused, refused, "sign_in.wrong_password", failed]
    provider.stop()
    away = arrive("3", "analyst@house.example")
    assert away.status_code < 500 and "did not work" in away.text
