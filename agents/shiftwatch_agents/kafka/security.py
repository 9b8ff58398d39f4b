"""TLS settings and secrets, for Kafka and the schema registry alike.

A config holds only where a secret is. The secret is read when a connection needs it, so a config
can be printed, and replayed on a machine that lacks the secret.
"""

import os
import re
import ssl
from pathlib import Path

import msgspec

from shiftwatch import ShiftwatchError


def require_one_source(name: str, variable: str | None, file: str | None) -> None:
    if bool(variable) == bool(file):
        raise ValueError(
            f"Give exactly one of `{name}_env` (the name of an environment variable) "
            f"and `{name}_file` (the path of a file)"
        )


def read_secret(setting: str, variable: str | None, file: str | None) -> str:
    """The secret that `<setting>_env` or `<setting>_file` points to, less any final line end."""
    if variable:
        # Whatever does not look like a variable's name may be the secret itself.
        shown = f" {variable}" if re.fullmatch(r"[A-Z][A-Z_]*[0-9]*(_[A-Z0-9]+)*", variable) else ""
        place = f"The environment variable{shown} named by {setting}_env"
        secret = os.environ.get(variable, "")
    else:
        place = f"The file named by {setting}_file"
        try:
            secret = Path(file or "").expanduser().read_text(encoding="utf-8-sig")
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise ShiftwatchError(f"{place} cannot be read: {cause}. Check its path.") from None
    if not (secret := secret.rstrip("\r\n")):
        raise ShiftwatchError(f"{place} is empty or not set. Put the password in it.")
    return secret


class TlsConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Whom to trust and, for mutual TLS, who we are. All files are PEM."""

    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password_env: str | None = None
    key_password_file: str | None = None

    def __post_init__(self) -> None:
        has_password = self.key_password_env or self.key_password_file
        if has_password:
            require_one_source("key_password", self.key_password_env, self.key_password_file)
        if (self.key_file or has_password) and not self.cert_file:
            raise ValueError("A private key needs its certificate. Add `cert_file`")
        if any("-----BEGIN" in (text or "") for text in msgspec.structs.astuple(self)):
            raise ValueError("TLS settings take the paths of PEM files, not their contents")

    def context(self, section: str) -> ssl.SSLContext:
        """A context that verifies the server. `section` names these settings in errors."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if self.ca_file:
            try:
                context.load_verify_locations(_readable(f"{section}.ca_file", self.ca_file))
            except ssl.SSLError:
                raise ShiftwatchError(
                    f"{section}.ca_file, {self.ca_file}, holds no PEM certificate. "
                    "Convert a JKS, PKCS #12 or DER file to PEM first."
                ) from None
        else:
            context.load_default_certs()
        if self.cert_file:
            self._identify(context, section, self.cert_file)
        return context

    def _identify(self, context: ssl.SSLContext, section: str, cert_file: str) -> None:
        encrypted = False

        def password() -> str:
            nonlocal encrypted
            encrypted = True
            if not (self.key_password_env or self.key_password_file):
                raise ShiftwatchError(
                    f"The private key is encrypted. Set {section}.key_password_env "
                    f"or {section}.key_password_file."
                )
            setting = f"{section}.key_password"
            return read_secret(setting, self.key_password_env, self.key_password_file)

        certificate = _readable(f"{section}.cert_file", cert_file)
        key = _readable(f"{section}.key_file", self.key_file) if self.key_file else None
        try:
            context.load_cert_chain(certificate, key, password)
        except ssl.SSLError as error:
            if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
                problem = "the key belongs to another certificate. Name a matching pair"
            elif encrypted:
                problem = "the password does not open the key. Check the password"
            else:
                problem = "they are not a PEM certificate and its private key. Check both files"
            raise ShiftwatchError(
                f"{section}.cert_file and {section}.key_file cannot be used: {problem}."
            ) from None


def _readable(setting: str, file: str) -> Path:
    path = Path(file).expanduser().absolute()
    try:
        path.open("rb").close()
    except OSError as error:
        raise ShiftwatchError(
            f"{setting}, {path}, cannot be read: {error.strerror}. Check its path and permissions."
        ) from None
    return path


def explain_untrusted(error: ssl.SSLCertVerificationError, section: str) -> str:
    """The cause and the remedy for a server's certificate that failed verification."""
    cause = error.verify_message.rstrip(".")
    if "mismatch" in cause:
        remedy = "Connect by a name that the certificate lists"
    elif "expired" in cause or "not yet valid" in cause:
        remedy = "Have it renewed, or correct this machine's clock"
    else:
        remedy = f"Set {section}.ca_file to the certificate of the authority that signed it"
    return f"its certificate is not trusted ({cause}). {remedy}."
