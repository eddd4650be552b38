"""Writing files so that nothing is lost."""

import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from smdp.errors import InputError

__all__: list[str] = []

PathLike = str | os.PathLike[str]


def require_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse an output path that is an input or cannot be a file. Call it before long work."""
    target = Path(path)
    if target.exists():
        if any(Path(source).exists() and target.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input and would be overwritten. Choose another output file.")
        if not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a regular file. Choose another name.")
    elif not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist.")


def write_atomically(path: PathLike, content: str | bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Replace `path` with `content` in one step, or leave it as it was. Text is written as UTF-8."""
    require_writable(path, inputs)
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()
