"""Keys and certificates for loopback."""

import ssl
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import cast

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa


@dataclass(frozen=True)
class Certificate:
    file: Path
    key_file: Path
    only_client: Path | None = None
    """The certificate that a client must show to a server with this one."""

    def client_context(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.file)

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        if self.only_client:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.only_client)
        context.load_cert_chain(self.file, self.key_file)
        return context


def self_signed(folder: Path, common_name: str = "testbed") -> Certificate:
    return _create(folder, common_name, None, is_authority=False)


def issued_by(issuer: Certificate, folder: Path, *, is_authority: bool = False) -> Certificate:
    folder.mkdir()
    return _create(folder, folder.name, issuer, is_authority=is_authority)


def _create(
    folder: Path, common_name: str, issuer: Certificate | None, *, is_authority: bool
) -> Certificate:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    signer, signers_name = key, name
    if issuer:
        signers_key = serialization.load_pem_private_key(issuer.key_file.read_bytes(), None)
        signer = cast("rsa.RSAPrivateKey", signers_key)
        signers_name = x509.load_pem_x509_certificate(issuer.file.read_bytes()).subject
    hosts = [x509.IPAddress(ip_address("127.0.0.1")), x509.DNSName("localhost")]
    now = datetime.now(UTC)
    builder = (
        x509.CertificateBuilder(signers_name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(hours=1))
        .not_valid_after(now + timedelta(days=30))
        .add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    )
    if is_authority:
        builder = builder.add_extension(x509.BasicConstraints(True, None), critical=True)
    pem, files = serialization.Encoding.PEM, Certificate(folder / "tls.crt", folder / "tls.key")
    files.file.write_bytes(builder.sign(signer, hashes.SHA256()).public_bytes(pem))
    form = serialization.PrivateFormat.TraditionalOpenSSL
    files.key_file.write_bytes(key.private_bytes(pem, form, serialization.NoEncryption()))
    return files
