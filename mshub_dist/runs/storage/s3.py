"""A run folder on S3, or on a service that speaks its protocol."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode

import pyarrow as pa
from pyarrow import fs

from mshub_dist.problem.errors import InputError, StorageError

_OPTIONS = ("endpoint_override", "region", "scheme")
_SECRETS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class S3Store:
    path: Path | None = None

    def __init__(self, url: str) -> None:
        self._root, options = _parse(url)
        self.location = url
        with self._trying("reach", ""):
            self._files, _ = fs.FileSystem.from_uri(f"s3://{quote(self._root)}?{urlencode(options)}")
            bucket = self._root.partition("/")[0]
            if self._files.get_file_info(bucket).type == fs.FileType.NotFound:
                raise InputError(f"{url}: there is no bucket {bucket!r}")

    def names(self, folder: str = "") -> list[str]:
        with self._trying("list", folder):
            selector = fs.FileSelector(f"{self._root}/{folder}".rstrip("/"), allow_not_found=True)
            return sorted(info.base_name for info in self._files.get_file_info(selector))

    def read(self, name: str) -> bytes | None:
        with (
            self._trying("read", name),
            suppress(FileNotFoundError),
            self._files.open_input_file(f"{self._root}/{name}") as file,
        ):
            return file.read()
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        for name, data in files.items():
            with self._trying("write", name), self._files.open_output_stream(f"{self._root}/{name}") as file:
                file.write(data)

    def remove(self, name: str) -> None:
        target = f"{self._root}/{name}"
        with self._trying("remove", name):
            kind = self._files.get_file_info(target).type
            if kind == fs.FileType.Directory:
                self._files.delete_dir(target)
            elif kind == fs.FileType.File:
                self._files.delete_file(target)

    @contextmanager
    def _trying(self, verb: str, name: str) -> Iterator[None]:
        try:
            yield
        except (OSError, pa.ArrowException) as error:
            cause = str(error)
            for variable in _SECRETS:  # a service may quote the key that it rejects
                if secret := os.environ.get(variable):
                    cause = re.sub(rf"(?<![\w/-]){re.escape(secret)}(?![\w/-])", "***", cause)
            raise StorageError(
                f"cannot {verb} s3://{self._root}/{name}: {cause}. "
                "Check the credentials, AWS_REGION and AWS_ENDPOINT_URL"
            ) from None


def _parse(url: str) -> tuple[str, dict[str, str]]:
    """The bucket and prefix, and PyArrow's options. No message repeats the URL, which may hold a secret."""
    scheme, _, rest = url.partition("://")
    root, _, query = rest.partition("?")
    options = dict(parse_qsl(query))
    if scheme != "s3":
        raise InputError(f"{scheme}:// is not supported: a run folder is a local path or starts with s3://")
    if re.match(r"[^/]*[:@]", root) or "@" in query or not set(options) <= set(_OPTIONS):
        raise InputError(
            f"an s3:// location may have the options {', '.join(_OPTIONS)}, and no credentials: "
            "put those in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or in ~/.aws"
        )
    if not root.strip("/"):
        raise InputError("an s3:// location needs a bucket, as in s3://bucket/run")
    # Given neither of these, PyArrow asks AWS where the bucket is.
    if region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"):
        options.setdefault("region", region)
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        options.setdefault("endpoint_override", endpoint)
    if "endpoint_override" in options:
        options.setdefault("region", "us-east-1")
    return root.strip("/"), options
