"""A worker process: `python -m rephase_services.optimizer.workers SOCKET_FD MEMORY_BYTES`."""

import socket
import sys

from rephase_services.optimizer.workers.serving import serve


def main() -> None:
    serve(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))


if __name__ == "__main__":
    main()
