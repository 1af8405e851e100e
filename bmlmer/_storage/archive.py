"""The file: a zip of .npy arrays and one JSON manifest, which carries the format version."""

import io
import json
import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import StorageError

FORMAT_VERSION = 1
_MANIFEST = "bmlmer.json"


def to_bytes(content: Any, arrays: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # Entries without a time stamp, so that the same result makes the same bytes.
        manifest = {"format_version": FORMAT_VERSION, "content": content}
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


def from_bytes(data: bytes) -> tuple[Any, dict[str, np.ndarray]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            version = manifest["format_version"]
            if version <= FORMAT_VERSION:
                # Read whole, so that each member's checksum is verified.
                return manifest["content"], {
                    name.removesuffix(".npy"): np.load(
                        io.BytesIO(archive.read(name)), allow_pickle=False
                    )
                    for name in archive.namelist()
                    if name != _MANIFEST
                }
    except Exception as error:  # damage can make zipfile, json and numpy raise almost anything
        raise damaged(error) from error
    raise StorageError(
        f"The file has format version {version}, from a newer bmlmer; this one reads up to "
        f"version {FORMAT_VERSION}. Upgrade bmlmer to open it."
    )


def damaged(error: Exception) -> StorageError:
    cause = f"{type(error).__name__}: {error}"
    return StorageError(f"The file is damaged, or is not a saved bmlmer result ({cause}).")


def read(source: Any) -> bytes:
    return source.read() if hasattr(source, "read") else Path(source).read_bytes()


def write(data: bytes, target: Any) -> None:
    """Replace the target in one step, so that a failure leaves what was there."""
    if hasattr(target, "write"):
        target.write(data)
        return
    path = Path(target).resolve()
    draft = path.with_name(f".bmlmer-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        error.filename, error.filename2 = str(target), None  # the draft's name means nothing
        raise
    finally:
        draft.unlink(missing_ok=True)
