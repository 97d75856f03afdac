"""A mail server on loopback."""

import email
import email.policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from support.kafka import free_port


class MailServer:
    """Keeps what it is sent, unless ``refusals`` has a reply for MAIL, RCPT or DATA."""

    def __init__(self):
        self.mails, self.refusals, self.password = [], {}, b"T0KEN"
        self._controller = Controller(
            self,
            hostname="127.0.0.1",
            port=free_port(),
            server_hostname="localhost",
            ready_timeout=60,
            auth_require_tls=False,
            authenticator=lambda *call: AuthResult(
                success=call[-1].password == self.password, handled=False
            ),
        )
        self._controller.start()
        addresses = "from=a@example.org&to=b@example.org&mode=insecure"
        self.url = f"mailto://me:T0KEN@127.0.0.1:{self._controller.port}?{addresses}"

    def close(self):
        self._controller.stop()

    async def handle_MAIL(self, server, session, envelope, address, options):
        envelope.mail_from = address
        return self.refusals.get("MAIL", "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.rcpt_tos.append(address)
        return self.refusals.get("RCPT", "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if "DATA" not in self.refusals:
            mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
            self.mails.append((mail["Subject"], mail.get_body().get_content()))
        return self.refusals.get("DATA", "250 OK")
