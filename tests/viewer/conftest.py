import threading

import pytest

from eegkit_viewer.view.server import Server
from eegkit_viewer.view.switches import Source


@pytest.fixture
def serve():
    """Starts a viewer of recordings given by name."""
    servers = []

    def start(recordings):
        server = Server([Source(name, recording) for name, recording in recordings.items()])
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
