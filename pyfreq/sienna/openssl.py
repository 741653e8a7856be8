"""Let a Julia with a newer OpenSSL than Python's start in the same process.

The dynamic loader keeps one library of each name. Python's `libcrypto.so.3` is loaded by `hashlib`, long
before Julia starts, and a Julia whose libcurl needs a later version then aborts the process. conda-forge's
does, beside the Python of Debian 12. The remedy is the one that auditwheel applies to wheels: load
temporary copies of Julia's libraries in which OpenSSL goes by another name. Nothing installed is changed.
"""

import atexit
import ctypes
import re
import shutil
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp

# Of equal length, so that nothing in a library moves.
_PRIVATE_NAMES = {"libssl.so.3": "libssj.so.3", "libcrypto.so.3": "libcryptj.so.3"}
# What Julia opens by name. It then gets the copy that is already loaded.
_OPENED_BY_JULIA = ("libcurl", "libssh2", "libgit2")
_LINKED_TO_OPENSSL = ("libssl", "libcrypto", "libkrb5", "libk5crypto", "libngtcp2", *_OPENED_BY_JULIA)


def load_private_openssl(julia: str) -> bool:
    """Call this before Julia starts. It does nothing, and gives False, unless the two versions clash."""
    # Python may hold libcrypto alone so far, and the two halves of OpenSSL must be of one version.
    import_module("ssl")
    folder = Path(julia).resolve().parents[1] / "lib"
    curl = next((p for p in (folder / "julia" / "libcurl.so.4", folder / "libcurl.so.4") if p.exists()), None)
    if curl is None or not _clashes(curl.resolve()):
        return False
    copies = Path(mkdtemp(prefix="pyfreq-openssl-"))
    atexit.register(shutil.rmtree, copies, ignore_errors=True)
    libraries = {path.name: path for path in curl.resolve().parent.glob("lib*.so.*") if path.is_file()}
    for name, library in libraries.items():
        if name.startswith(_LINKED_TO_OPENSSL) and re.search(r"\.so\.\d+$|^libgit2\.so\.\d+\.\d+$", name):
            content = library.read_bytes()
            for public, private in _PRIVATE_NAMES.items():
                content = content.replace(f"{public}\0".encode(), f"{private}\0".encode())
            (copies / _PRIVATE_NAMES.get(name, name)).write_bytes(content)
        else:
            (copies / name).symlink_to(library)  # Each library looks for the others beside itself.
    for copy in sorted(copies.iterdir()):
        if copy.name.startswith(_OPENED_BY_JULIA) and not copy.is_symlink():
            ctypes.CDLL(str(copy))
    return True


def _clashes(curl: Path) -> bool:
    try:
        ctypes.CDLL(str(curl))
    except OSError as error:
        return "OPENSSL_" in str(error)
    return False
