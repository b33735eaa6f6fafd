"""A relay in front of a simulator, which answers slews with a refusal and passes the rest on."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        simulator, client = self.server.simulator, self.request
        with socket.create_connection(("127.0.0.1", simulator.port)) as server, suppress(OSError):
            while True:
                source = select.select([client, server], [], [])[0][0]
                if not (data := source.recv(1 << 20)):
                    return
                if source is client and simulator.slew_request in data:
                    client.sendall(simulator.slew_refusal)
                else:
                    (server if source is client else client).sendall(data)


@contextmanager
def refusing_slews(simulator):
    """Yields the mount's URL by way of the relay."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Relay) as relay:
        relay.simulator, relay.daemon_threads = simulator, True
        threading.Thread(target=relay.serve_forever, daemon=True).start()
        try:
            yield simulator.mount_url.replace(str(simulator.port), str(relay.server_address[1]))
        finally:
            relay.shutdown()
