import threading

import pytest

from eegkit_viewer.view.server import Server
from eegkit_viewer.view.sources import aligned_sources


@pytest.fixture
def ten_twenty():
    rows = ("Fp1 Fp2", "F7 F3 Fz F4 F8", "T7 C3 Cz C4 T8", "P7 P3 Pz P4 P8", "O1 O2")
    return " ".join(rows).split()


@pytest.fixture
def serve():
    """Starts a viewer of recordings given by name."""
    servers = []

    def start(recordings):
        server = Server(aligned_sources(list(recordings.items())))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        servers.append(server)
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()
