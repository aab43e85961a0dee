"""Apache Kafka and Redis that want TLS and a password, under a certificate authority of our own."""

from contextlib import contextmanager
from types import SimpleNamespace

import trustme
from cryptography.hazmat.primitives import serialization

from mfdstream.services.embedded import LOOPBACK, free_port, server
from rig.apache_kafka import apache_kafka
from rig.redis_server import installed_redis

USER, KAFKA_PASSWORD, REDIS_PASSWORD = "mfdstream", "kafka-hunter2", "redis/hunter2"
_LOGINS = "org.apache.kafka.common.security"


@contextmanager
def secured_servers(folder):
    authority = trustme.CA(key_type=trustme.KeyType.RSA)
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    for name, identity in (("server", LOOPBACK), ("client", "client.test")):
        issued = authority.issue_cert(identity, key_type=trustme.KeyType.RSA)
        key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
        # Kafka reads only PKCS #8.
        pem = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        (folder / f"{name}.pem").write_bytes(pem + issued.cert_chain_pems[0].bytes())

    sasl_port, tls_port, redis_port = free_port(), free_port(), free_port()
    scram = f"{_LOGINS}.scram.ScramLoginModule required;"
    properties = {
        "listener.security.protocol.map": (
            "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL,SSL:SSL"
        ),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{_LOGINS}.plain.PlainLoginModule required user_{USER}="{KAFKA_PASSWORD}";'
        ),
    }
    listeners = [f"SASL_SSL://{LOOPBACK}:{sasl_port}", f"SSL://{LOOPBACK}:{tls_port}"]
    users = [
        f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={KAFKA_PASSWORD}]" for n in (256, 512)
    ]

    command = [installed_redis(), "--bind", LOOPBACK, "--port", "0", "--save", ""]
    command += ["--tls-port", str(redis_port)]
    command += ["--tls-cert-file", folder / "server.pem", "--tls-key-file", folder / "server.pem"]
    command += ["--tls-auth-clients", "no", "--requirepass", REDIS_PASSWORD, "--dir", folder]
    with (
        server("Redis", command, redis_port),
        apache_kafka(properties=properties, listeners=listeners, format=users) as broker,
    ):
        yield SimpleNamespace(
            folder=folder,
            plain=broker.address,
            sasl=f"{LOOPBACK}:{sasl_port}",
            tls=f"{LOOPBACK}:{tls_port}",
            redis=f"{LOOPBACK}:{redis_port}",
        )
