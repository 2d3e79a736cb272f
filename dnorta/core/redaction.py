"""Keeps credentials out of messages that quote an address or another library's error."""

import os
import re

_PASSWORD = re.compile(r"(?<=://)[^\s]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s]*")
_SECRET_NAME = re.compile("SECRET|TOKEN|PASSWORD|ACCESS_KEY|ACCOUNT_KEY|^FSSPEC_.*_KEY$")


def redact(text: str) -> str:
    """Mask the user and the query of any URL, and the value of any secret in the environment.

    >>> redact("s3://key:secret@bucket/out.zarr?token=abc")
    's3://***@bucket/out.zarr?***'
    """
    text = _QUERY.sub(r"\1?***", _PASSWORD.sub("***@", text))
    for name, value in os.environ.items():
        if len(value) >= 8 and _SECRET_NAME.search(name):
            text = text.replace(value, "***")
    return text
