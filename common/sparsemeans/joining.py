"""The names that both ends of dial.proto use."""

from typing import Final

SERVICE: Final = "sparsemeans.v1.DialService"
METHOD: Final = "Join"

# Keys of the call's metadata.
SITE: Final = "sparsemeans-site"
SESSION: Final = "sparsemeans-session"
ADMITTED: Final = "sparsemeans-version"
