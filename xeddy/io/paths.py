"""Paths as users give them: one on this machine to write to, or a URL whose secrets must never be shown."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

from xeddy.errors import InputError, without_secrets

# A parameter of a query is shown only to tell files apart, and then only if it looks like a plain name or number.
_SECRET_NAME = re.compile(r"auth|code|cred|jwt|key|pass|pw|secret|sess|sig|ticket|token", re.IGNORECASE)
_PLAIN_VALUE = re.compile(r"[\w.:-]{1,12}|[\w./-]+\.(nc4?|csv|zarr)")


def is_url(path: str) -> bool:
    """Say whether a path is an fsspec URL, which may be a chain such as "zip://a.nc::all.zip"."""
    return "://" in path or "::" in path


def local_path(path: str | os.PathLike[str], name: str = "The output") -> Path:
    """Return a path to write to, with `~` as the home folder. A URL is refused, under the path's `name`."""
    text = os.fspath(path)
    if "://" in text:
        raise InputError(f"{name} must be on this machine, but is '{without_secrets(text)}'. Copy it there afterwards.")
    # `Path.expanduser` would fail on a name such as "~draft.csv", which the readers take as it is.
    return Path(os.path.expanduser(text))  # noqa: PTH111


class Url(str):
    """A path or URL whose text is safe to show, since it lacks any login and query.

    Messages, labels and attributes take the text. Only the `address` and the storage `options` can reach the file.
    """

    address: str
    options: Mapping[str, Any]

    @classmethod
    def of(cls, path: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Self:
        """Return `path` as a `Url`. One that is a `Url` already keeps its options, unless others are given."""
        if isinstance(path, cls):
            return cls._shown_as(path, path.address, options or path.options)
        address = str(path)
        shown = "::".join(without_secrets(link) for link in address.split("::"))
        return cls._shown_as(shown, address, options or {})

    @classmethod
    def _shown_as(cls, text: str, address: str, options: Mapping[str, Any]) -> Self:
        url = cls(text)
        url.address = address
        url.options = dict(options) if is_url(address) else {}
        return url

    @property
    def server(self) -> tuple[str, str]:
        """The protocol that reaches the file and, on the web, its host. A login is good for only one of these."""
        parts = urlsplit(self.rpartition("::")[2])
        return parts.scheme, parts.netloc if parts.scheme in ("http", "https") else ""

    def with_inner_path(self, inner_path: str) -> Self:
        """Return the URL of another file of the same file system.

        In a chain such as "zip://a.nc::all.zip", the first link that has a path of its own names the file.
        """
        links = self.address.split("::")
        file_link = next((index for index, link in enumerate(links) if "://" in link), len(links) - 1)
        protocol = links[file_link].rpartition("://")[0]
        if protocol and "://" not in inner_path:
            links[file_link] = f"{protocol}://{inner_path}"
        else:
            links[file_link] = inner_path
        return self.of("::".join(links), self.options)


def distinct(paths: Iterable[Url]) -> list[Url]:
    """Return each file once. URLs that differ only in their queries get texts that tell them apart."""
    urls = list({url.address: url for url in paths}.values())
    text_counts = Counter(urls)
    parameter_counts = Counter((url, parameter) for url in urls for parameter in _plain_parameters(url))
    by_text: dict[str, Url] = {}
    for url in urls:
        differing = [item for item in _plain_parameters(url) if parameter_counts[url, item] < text_counts[url]]
        text = f"{url}?{'&'.join(differing)}" if differing else str(url)
        if text in by_text:
            text = f"{text}#{len(by_text)}"
        by_text[text] = Url._shown_as(text, url.address, url.options)
    return list(by_text.values())


def _plain_parameters(url: Url) -> list[str]:
    """Return those parameters of a URL's query that are safe to show, each as "name=value"."""
    parameters = parse_qsl(url.address.partition("?")[2]) if is_url(url) else []
    return [
        f"{name}={value}"
        for name, value in parameters
        if _PLAIN_VALUE.fullmatch(value) and not _SECRET_NAME.search(name)
    ]
