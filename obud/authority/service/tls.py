"""The service's TLS identity. It is made at each start, and the authority's key vouches for it."""

import ssl
from datetime import UTC, datetime

from obud.base.errors import MissingExtra
from obud.linux.process import file_in_memory

try:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
except ImportError as error:
    raise MissingExtra("the authority's service", "authority") from error


def new_identity() -> tuple[ssl.SSLContext, bytes]:
    """A server's context, and its certificate in DER. The key touches no disk."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "obud authority")])
    life = datetime(2020, 1, 1, tzinfo=UTC), datetime(2099, 1, 1, tzinfo=UTC)  # No clock counts.
    builder = x509.CertificateBuilder(
        name, name, key.public_key(), x509.random_serial_number(), *life
    )
    certificate, pem = builder.sign(key, hashes.SHA256()), serialization.Encoding.PEM
    private = key.private_bytes(
        pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.num_tickets = 0  # No vehicle resumes a session.
    with file_in_memory("the service's TLS key") as file:
        file.write(private + certificate.public_bytes(pem))
        context.load_cert_chain(f"/proc/self/fd/{file.fileno()}")
    return context, certificate.public_bytes(serialization.Encoding.DER)
