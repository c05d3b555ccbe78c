"""Write a binary file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

DRAFTS = ".qrejax-*.tmp"
"""What a killed process can leave behind."""


@contextmanager
def replacing(path: Path, *, draft_folder: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block ends well."""
    draft = (draft_folder or path.parent) / DRAFTS.replace("*", secrets.token_hex(8))
    try:
        with open(draft, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()
