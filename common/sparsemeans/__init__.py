"""What the center and the nodes agree on. None of it is public except the protos in `v1`."""

import os

# gRPC reads this once, when it is imported. Its log would put GOAWAY lines and failed handshakes
# on stderr, and we report each failure ourselves.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
