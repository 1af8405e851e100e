"""The file: a zip of .npy arrays and one JSON manifest, which carries the format version."""

import errno
import io
import json
import os
import secrets
import stat
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import StorageError

FORMAT_VERSION = 4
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


def from_bytes(data: bytes) -> tuple[int, Any, dict[str, np.ndarray]]:
    """The format version, the content and the arrays."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            version = manifest["format_version"]
            if version <= FORMAT_VERSION:
                # Read whole, so that each member's checksum is verified.
                return (
                    version,
                    manifest["content"],
                    {
                        name.removesuffix(".npy"): np.load(
                            io.BytesIO(archive.read(name)), allow_pickle=False
                        )
                        for name in archive.namelist()
                        if name != _MANIFEST
                    },
                )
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
        _write_all(data, target)
        return
    try:
        old = os.stat(target) if os.path.exists(target) else None
        if old and not stat.S_ISREG(old.st_mode):  # a pipe or a device must stay what it is
            Path(target).write_bytes(data)
        else:
            _replace(Path(target).resolve(), data, old)
    except OSError as error:  # the draft's name would mean nothing to the user
        raise OSError(error.errno, error.strerror, str(target)) from None


def _write_all(data: bytes, file: Any) -> None:
    """An unbuffered file may take a part, and say how much."""
    while data:
        count = file.write(data)
        if count == 0 or (count is None and isinstance(file, io.RawIOBase)):
            raise OSError(errno.EAGAIN, "The file takes no more bytes, so the result is not saved")
        data = data[count:] if isinstance(count, int) else b""


def _replace(path: Path, data: bytes, old: os.stat_result | None) -> None:
    if old and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = path.with_name(f".bmlmer-{secrets.token_hex(8)}.tmp")
    try:
        # Until it has the old file's owner and permissions, nobody else may read the draft.
        with open(draft, "xb", opener=partial(os.open, mode=0o600 if old else 0o666)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if old:
            os.chmod(draft, _permissions_to_keep(draft, old))
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _permissions_to_keep(draft: Path, old: os.stat_result) -> int:
    """What the old file's group could do, another group must not."""
    for owner in (old.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(draft, owner, old.st_gid)
    same_group = draft.stat().st_gid == old.st_gid
    return stat.S_IMODE(old.st_mode) & (0o7777 if same_group else ~stat.S_IRWXG)
