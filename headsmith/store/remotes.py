"""How buckets and web servers are reached, and what must never be said of them."""

import functools
import os
import re
from collections.abc import Mapping
from typing import Any

import fsspec.config

S3_ATTEMPTS = 7
"""With botocore's back-off these take up to 51 s. If a tenth of all requests fail, one request in
ten million is given up."""
SECRET_VARIABLES = ("AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "PREFECT_API_KEY")
SHORTEST_SECRET = 12
"""A shorter one, such as `test`, could be any word of a message."""


def without_secrets(text: str) -> str:
    """Text whose URLs have lost their passwords and queries."""
    # An AWS secret may hold slashes, which a host and its port are not followed by in this way.
    text = re.sub(r"(?<=://)(?:[^/\s:@\[]+:(?!\d*/)[^\s@]*@)?(?:[^/\s]*@)?", "", text)
    return re.sub(r"(https?://[^?\s]*)\?[^\s'\"]*", r"\1", text)


def safe_cause(error: BaseException) -> str:
    """An error's words. A server may repeat the credentials that it refuses."""
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    for secret in (os.environ.get(name, "") for name in SECRET_VARIABLES):
        if len(secret) >= SHORTEST_SECRET:
            text = text.replace(secret, "...")
    return without_secrets(text)


def options_for(scheme: str) -> dict[str, Any]:
    # Listings are not cached, because other processes write to the same bucket.
    options: dict[str, Any] = {"use_listings_cache": False}
    if scheme in ("http", "https"):
        options["client_kwargs"] = {"trust_env": True}
    elif scheme in ("s3", "s3a"):
        own = fsspec.config.conf.get("s3", {})
        options["config_kwargs"] = _retries() | own.get("config_kwargs", {})
        # With more, s3fs asks for an object's size before each read.
        options["max_concurrency"] = own.get("max_concurrency", 1)
    return options


def entity_tag(info: Mapping[str, Any] | None) -> str | None:
    """From fsspec's description of an object: what changes whenever its content does."""
    tag = info and (info.get("ETag") or info.get("etag"))
    return "{}:{}".format(tag.strip('"'), info["size"]) if info and tag else None


def is_missing_bucket(error: BaseException) -> bool:
    """s3fs raises the same class for this as for a missing object."""
    response = getattr(error.__cause__, "response", None)
    return isinstance(response, dict) and response.get("Error", {}).get("Code") == "NoSuchBucket"


@functools.cache
def _retries() -> dict[str, Any]:
    """Nothing, if the user's AWS settings say how to retry."""
    from botocore.session import Session

    session = Session()
    chosen = {name.removeprefix("AWS_").lower() for name in os.environ}
    if {"max_attempts", "retry_mode"} & (chosen | set(_profile(session))):
        return {}
    return {"retries": {"mode": "standard", "total_max_attempts": S3_ATTEMPTS}}


def _profile(session: Any) -> Mapping[str, Any]:
    from botocore.exceptions import BotoCoreError

    try:
        return session.get_scoped_config()
    except BotoCoreError:  # the first request reports it, with the bucket's name
        return {}
