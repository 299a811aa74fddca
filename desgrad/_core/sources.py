"""The extension's source files. The build reads this too, so it imports nothing of desgrad."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent


def checksum() -> int:
    """It is compiled into the extension, so that one left from other sources is never used."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.p[yx][xi]"))))
