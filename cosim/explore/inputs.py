"""All that a point's result depends on: its scenario, the files that it reads, and the code."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from cosim.config.library import ROOT
from cosim.data import cifar, idx, named
from cosim.errors import InputError, RunError
from cosim.training.experiment import versions

PLUGIN = "plugin"
PUBLISHED = "published"
"""The roles of attachments that no scenario key names."""

_PATH_KEYS = ("data.path", "data.test_path", "network.onnx")


@dataclass(frozen=True)
class Attachment:
    """Files that belong together. `role` is the scenario key that names `folder / entry`."""

    role: str
    folder: Path
    entry: str
    files: tuple[tuple[str, str], ...]
    """Each file's path below `folder`, and its digest."""

    @classmethod
    def of(cls, role: str, path: Path, files: Iterable[Path]) -> "Attachment":
        named_files = ((f.relative_to(path.parent).as_posix(), file_digest(f)) for f in set(files))
        return cls(role, path.parent, path.name, tuple(sorted(named_files)))

    @property
    def path(self) -> Path:
        return self.folder / self.entry

    def check(self) -> None:
        """Raise `RunError` if a file is no longer the one that the points were planned with."""
        for name, expected in self.files:
            if file_digest(path := self.folder / name) != expected:
                raise RunError(f"{path}: has changed since the sweep began. Run the sweep again.")


@dataclass(frozen=True)
class Inputs:
    scenario: dict[str, Any]
    """The resolved scenario, with users' parts and netlists written inline."""
    attachments: tuple[Attachment, ...]
    code: str
    """The digest of cosim itself."""
    packages: str = ""
    """The digest of the kinds of block and device laws that come from other packages."""
    split_samples: int = 0
    """On so many samples, an imported model's error is also measured layer by layer."""

    def with_seed(self, seed: int) -> "Inputs":
        return replace(self, scenario={**self.scenario, "seed": seed})

    def located(self, attachments: Iterable[Attachment]) -> dict[str, Any]:
        """Return the scenario, with its files taken from `attachments`."""
        scenario = dict(self.scenario)
        for attachment in attachments:
            if attachment.role in _PATH_KEYS:
                section, key = attachment.role.split(".")
                scenario[section] = {**scenario[section], key: str(attachment.path)}
        return scenario

    def key(self) -> str:
        """Return a hash that is equal for points with equal results, wherever their files lie."""
        own = [
            replace(attachment, folder=Path())
            for attachment in self.attachments
            if attachment.role != PUBLISHED
        ]
        files = [(attachment.role, attachment.files) for attachment in own]
        made_by = self.code, self.packages, versions()
        return digest([self.located(own), files, *made_by, self.split_samples])[:20]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()


def file_digest(path: Path) -> str:
    try:
        status = path.stat()
        return _content_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


@lru_cache(maxsize=1024)
def _content_digest(path: Path, *stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def code_digest() -> str:
    """Hash cosim's source, embedded data, parts and netlists, which a version number would miss."""
    package = Path(__file__).resolve().parent.parent
    groups = (
        (package, "**/*.py"),
        (package, "data/*.npz"),
        (package, "rtl/*.sv"),
        (package, "rtl/*.cpp"),
        (ROOT, "components/**/*.yaml"),
        (ROOT, "netlists/**/*.yaml"),
    )
    total = hashlib.sha256()
    for folder, pattern in groups:
        for name in sorted(path.relative_to(folder).as_posix() for path in folder.glob(pattern)):
            total.update(name.encode() + (folder / name).read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()


def attachments_of(scenario: Mapping[str, Any], plugins: Iterable[Path]) -> Iterator[Attachment]:
    """Yield the files that a resolved scenario reads.

    A published data set must be on this machine.
    """
    for role in _PATH_KEYS:
        section, key = role.split(".")
        if isinstance(scenario[section], dict) and key in scenario[section]:
            path = _plain(Path(scenario[section][key]))
            yield Attachment.of(role, path, _model_files(path) if key == "onnx" else _data(path))
    for plugin in plugins:
        yield Attachment.of(PLUGIN, plugin.absolute(), [plugin.absolute()])
    name = scenario["data"].get("name")
    if name in named.PUBLISHED and (files := named.find_local(name)):
        yield Attachment.of(PUBLISHED, files[0].parent, files)


def _plain(path: Path) -> Path:
    """Return `path` with a last part that is a name.

    A link keeps its name, which gives its format.
    """
    return path.resolve() if path.name == ".." else path


def _data(path: Path) -> list[Path]:
    if not idx.find_files(path) and (batches := cifar.find_files(path)):
        return batches
    if path.is_dir():
        near = [*path.glob("*"), *path.glob("raw/*"), *path.glob("*/raw/*")]
    elif idx.NAME.fullmatch(path.name):
        near = list(path.parent.glob("*"))
    else:
        return [path]
    return [file for file in near if idx.NAME.fullmatch(file.name) and file.is_file()]


def _model_files(path: Path) -> list[Path]:
    return [path, *_external_data(path, file_digest(path))]


@lru_cache(maxsize=64)
def _external_data(path: Path, content: str) -> list[Path]:
    import onnx

    tensors = onnx.load(str(path), "protobuf", load_external_data=False).graph.initializer
    entries = (entry for tensor in tensors for entry in tensor.external_data)
    return [path.parent / entry.value for entry in entries if entry.key == "location"]
