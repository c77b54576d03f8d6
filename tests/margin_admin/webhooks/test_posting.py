"""One attempt, against receivers on loopback that behave badly."""

import datetime as dt
import ssl
import time
from ipaddress import ip_address

import httpx
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from margin_admin.webhooks import posting
from tests.margin_admin.webhooks.receiver import Receiver


def answer_of(receiver):
    with posting.connected() as post:
        answer = post(httpx.URL(receiver.url), {}, b"{}")
    return answer.outcome, answer.words


def test_neither_a_redirect_nor_a_proxy_in_the_environment_takes_an_event_elsewhere(receiver, monkeypatch):
    with Receiver() as elsewhere:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, elsewhere.url.removesuffix("/margin"))
        monkeypatch.setenv("no_proxy", "")
        receiver.answer = lambda event, handler: handler.reply(307, Location=elsewhere.url)
        assert answer_of(receiver) == ("failed", "307 Temporary Redirect, and no redirect is followed")
        assert not elsewhere.requests


def test_an_answer_that_trickles_in_is_cut_off(receiver, monkeypatch):
    def trickle(event, handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nX: ")
        for _ in range(200):
            handler.wfile.write(b"x")
            time.sleep(0.02)
        handler.wfile.write(b"\r\nContent-Length: 0\r\n\r\n")

    monkeypatch.setattr(posting, "SECONDS", 0.5)
    receiver.answer = trickle
    assert answer_of(receiver) == ("failed", "No answer within 0.5 seconds")


def test_little_of_a_long_reply_is_read(receiver):
    megabytes = []

    def go_on(event, handler):
        handler.reply(200, length=200 * 2**20)
        for _ in range(200):
            megabytes.append(handler.wfile.write(bytes(2**20)))

    receiver.answer = go_on
    assert answer_of(receiver) == ("received", "200 OK")
    assert len(megabytes) < 50  # which the sockets' buffers can hold


def test_nothing_that_the_receiver_says_is_kept(receiver):
    receiver.answer = lambda event, handler: handler.wfile.write(b"the secret is whsec_abc\r\n\r\n") and None
    assert answer_of(receiver) == ("failed", "The connection ended with no valid answer")


def test_a_receiver_gets_nothing_until_its_certificate_is_trusted(tmp_path, monkeypatch):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=Sample receiver")
    today, day = dt.datetime.now(dt.UTC), dt.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, today - day, today + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "own.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + private)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "own.pem")
    with Receiver(tls) as receiver:
        outcome, words = answer_of(receiver)
        assert outcome == "unreached" and "certificate verify failed" in words and not receiver.requests
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "own.pem"))
        assert answer_of(receiver) == ("received", "204 No Content")
