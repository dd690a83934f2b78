"""What the center and the nodes agree on. None of it is public except the protos in `v1`."""

import os

# gRPC reads this once, when it is imported. Its log would put GOAWAY lines and failed handshakes
# on stderr, and we report each failure ourselves.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
# Its fork handlers restart its threads in the child, where they often crash, even if the child
# never uses gRPC.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
