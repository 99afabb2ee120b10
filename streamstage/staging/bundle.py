"""Model bundles: a folder with a JSON description, weights and graphs. Nothing is unpickled."""

import hashlib
import json
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from streamstage.errors import UserError, needs_extra
from streamstage.files.atomic import replacing
from streamstage.files.text import read_bytes, read_text
from streamstage.staging.description import FORMAT_VERSION

DESCRIPTION, WEIGHTS, CLASSIFIER = "model.json", "weights.safetensors", "classifier.skops"
_MAX_FILE_BYTES = 2 << 30
# What our own pipelines contain, beyond the types that skops trusts by itself.
_TRUSTED_TYPES = [
    "numpy.dtype",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.tree._tree.Tree",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "streamstage.networks.classical.pick_columns",
]


@dataclass(frozen=True)
class Bundle:
    """A model's folder, read into memory."""

    folder: Path
    written: dict[str, Any]
    """The description, as it is in the file."""
    files: dict[str, bytes]

    def damaged(self, problem: object) -> UserError:
        return _damaged(self.folder, problem)


def _damaged(folder: Path, problem: object) -> UserError:
    return UserError(f"the model {folder} is damaged: {' '.join(str(problem).split())[:200]}")


def read_bundle(folder: Path) -> Bundle:
    """Checks the format's version and each file's checksum."""
    if not (folder / DESCRIPTION).is_file():
        raise UserError(f"{folder} is not a model: it has no {DESCRIPTION}")
    try:
        written = json.loads(read_text(folder / DESCRIPTION))
        version, digests = written["format_version"], dict(written["sha256"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise _damaged(folder, f"{DESCRIPTION}: {error}") from error
    if version not in range(1, FORMAT_VERSION + 1):
        raise UserError(f"the model {folder} has format {version}; upgrade streamstage to use it")
    files = {}
    for name, digest in digests.items():
        if Path(name).name != name:
            raise _damaged(folder, f"{DESCRIPTION} names a file outside the folder, {name}")
        files[name] = read_bytes(folder / name, _MAX_FILE_BYTES)
        if hashlib.sha256(files[name]).hexdigest() != digest:
            raise _damaged(folder, f"{name} does not match its checksum")
    return Bundle(folder, written, files)


def write_bundle(folder: Path, description: Mapping[str, Any], files: dict[str, bytes]) -> None:
    """The description goes last and holds checksums, so a half-written bundle is never used."""
    digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    text = json.dumps({**description, "sha256": digests}, indent=1) + "\n"
    earlier = bundle_in(folder)
    for name, data in {**files, DESCRIPTION: text.encode()}.items():
        with replacing(folder / name) as temporary:
            temporary.write_bytes(data)
    for name in earlier.files.keys() - files if earlier else ():
        (folder / name).unlink()


def bundle_in(folder: Path) -> Bundle | None:
    """None where there is none, or only a damaged one."""
    try:
        return read_bundle(folder)
    except UserError:
        return None


def keep_copy(bundle: Bundle) -> Path:
    """In the first free `before-N` of its own folder."""
    kept = next(f for n in count(1) if not (f := bundle.folder / f"before-{n}").exists())
    kept.mkdir()
    for name in (*bundle.files, DESCRIPTION):
        shutil.copy2(bundle.folder / name, kept)
    return kept


def dump_estimator(estimator: Any) -> bytes:
    """A scikit-learn pipeline in the skops format, which needs no pickle."""
    import skops.io

    return bytes(skops.io.dumps(estimator))


def load_estimator(data: bytes) -> Any:
    """From the skops format, trusting only the listed types."""
    try:
        import skops.io
    except ImportError as error:
        raise needs_extra("a scikit-learn model", "train") from error
    return skops.io.loads(data, trusted=_TRUSTED_TYPES)
