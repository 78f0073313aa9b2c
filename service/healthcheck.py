"""The container's health check, `python -m service.healthcheck`. It imports little, as it runs often."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

TIMEOUT_SECONDS = 3


def is_ready() -> bool:
    port = int(os.environ.get("CYTORISK_PORT") or 8000)
    connection = HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS)
    if os.environ.get("CYTORISK_SSL_CERTFILE"):
        # The certificate names the public host, and this only asks the container about itself.
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
        connection = HTTPSConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS, context=context)
    try:
        connection.request("GET", "/health/ready")
        return connection.getresponse().status == 200
    except OSError, HTTPException:
        return False


if __name__ == "__main__":
    sys.exit(0 if is_ready() else 1)
