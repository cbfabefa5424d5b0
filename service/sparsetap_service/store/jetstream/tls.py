"""TLS to NATS: whom to trust, and the instance's own certificate."""

import ssl

from nats.errors import SecureConnWantedError, UnexpectedEOF

from ...settings import Settings


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    """With one, no server is spoken to in the clear. Raises `OSError` naming the setting at fault."""
    authority, certificate, key = settings.nats_ca, settings.nats_certificate, settings.nats_key
    if not (authority or certificate):
        return None
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError:
        raise OSError(f"SPARSETAP_NATS_CA: cannot read a PEM certificate from {authority}") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # Or OpenSSL would ask at the terminal.
    except OSError:
        raise OSError(
            f"SPARSETAP_NATS_CERTIFICATE: {certificate} must hold a PEM certificate, and "
            f"{key or 'the same file or SPARSETAP_NATS_KEY'} its own key, without a passphrase"
        ) from None
    return context


def tls_advice(error: Exception, unproven: bool) -> str:
    """What to do about a failed connection, if TLS is the cause. It is `unproven` if in use and not yet accepted."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            "; SPARSETAP_NATS_CA must be the authority of the server's certificate, which must name this host"
        )
    if isinstance(error, ssl.SSLError) and "ALERT" in str(error):
        return "; the server wants a SPARSETAP_NATS_CERTIFICATE from an authority that it trusts"
    # TLS 1.3 refuses a client's certificate after the handshake, so the server's close may overtake its alert.
    if unproven and isinstance(error, BrokenPipeError | ConnectionResetError | UnexpectedEOF):
        return "; the server hung up, as it does without a SPARSETAP_NATS_CERTIFICATE from an authority that it trusts"
    if isinstance(error, SecureConnWantedError):
        return "; the server offers no TLS, which tls://, SPARSETAP_NATS_CA and SPARSETAP_NATS_CERTIFICATE each ask for"
    return ""
