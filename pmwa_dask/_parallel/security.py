"""What keeps strangers out of a cluster that pmwa starts: whoever reaches a Dask port can run code."""

import datetime
from typing import Any

import dask
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Security

LOOPBACK = "127.0.0.1"


def _credentials() -> tuple[str, str]:
    """A new key and its self-signed certificate. Dask's own start now, too late for a node whose clock lags."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "pmwa-run")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=1),
        not_valid_after=now + datetime.timedelta(days=366),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return secret.decode(), certificate.public_bytes(pem).decode()


def credentials_config() -> dict[str, Any]:
    """Dask settings for mutual TLS with a key made for this run. The key lives in memory, and ends with it."""
    key, certificate = _credentials()
    config: dict[str, Any] = {"distributed.comm.require-encryption": True, "distributed.comm.tls.ca-file": certificate}
    for role in ("scheduler", "worker", "client"):
        config |= {f"distributed.comm.tls.{role}.key": key, f"distributed.comm.tls.{role}.cert": certificate}
    return config


def new_security() -> Security:
    with dask.config.set(credentials_config()):
        return Security()  # out of the config again, which workers get through their environment


def cluster_config(dashboard: bool) -> dict[str, Any]:
    """Dask always opens HTTP servers, and they know no TLS: unless a dashboard is wanted, they serve nothing."""
    config: dict[str, Any] = {
        "distributed.worker.http.routes": [],
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.tick.limit": "1h",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.system-monitor.interval": "5s",
        # With Dask's value, every large array is mapped anew, and page faults take a fifth of a sweep.
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
        # `Heartbeats` finds a silent worker. Dask's own limits would take a suspended job for a dead one.
        "distributed.scheduler.worker-ttl": None,
        "distributed.comm.timeouts.tcp": "24h",
        "distributed.scheduler.work-stealing": False,
        "distributed.scheduler.active-memory-manager.start": False,
    }
    return config if dashboard else config | {"distributed.scheduler.http.routes": []}
