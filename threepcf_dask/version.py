"""The release number, and a name for this very code."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.3.0"


@cache
def code_digest() -> str:
    """Checkouts between two releases have one number, so only this tells whether a worker has the driver's code."""
    digest, package = hashlib.sha256(), Path(__file__).parent
    for module in sorted(path.relative_to(package).with_suffix("").parts for path in package.rglob("*.py")):
        if all(name.isidentifier() for name in module):  # not an editor's copy
            digest.update(package.joinpath(*module).with_suffix(".py").read_bytes())
    return digest.hexdigest()[:8]
