"""An MkDocs hook that lays the source out as it is installed, which is how mkdocstrings must find it."""

import shutil
import tempfile
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

_copy = tempfile.TemporaryDirectory()


@event_priority(100)
def on_config(config: MkDocsConfig) -> None:
    root, package = Path(config.config_file_path).parent, Path(_copy.name) / "smdp"
    shutil.copytree(root / "smdp", package, dirs_exist_ok=True)
    for folder in ("solvers", "models"):
        shutil.copytree(root / folder, package / folder, dirs_exist_ok=True)
    config.plugins["mkdocstrings"].config["handlers"]["python"]["paths"] = [_copy.name]
