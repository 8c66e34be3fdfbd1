"""URLs may carry passwords and tokens, which must reach no message, output or work folder."""

import re
from urllib.parse import unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]+(?:::[A-Za-z0-9+.-]+)*://"
_WHOLE = re.compile(rf"({_SCHEME})([^/]*@)?([^?]*)(\?.*)?", re.DOTALL)
# In running text a URL ends at white space, less the punctuation that follows it.
_IN_TEXT = re.compile(rf"({_SCHEME})(?:[^/\s]*@)?([^?\s]*)(?:\?\S*?(?=['\".,:)]*(?:\s|$)))?")
_SHORTEST_SECRET = 4


def is_url(name: str) -> bool:
    return _WHOLE.fullmatch(name) is not None


def shown(name: str) -> str:
    """A path as it is, and a URL without its user, password and query."""
    parts = _WHOLE.fullmatch(name)
    return parts[1] + parts[3] if parts else name


def without_secrets(text: str, url: str = "") -> str:
    """Every URL in `text` as it is shown, and no secret of `url` even on its own."""
    text = _IN_TEXT.sub(r"\1\2", text)
    if parts := _WHOLE.fullmatch(url):
        values = [field.partition("=")[2] or field for field in (parts[4] or "?")[1:].split("&")]
        secrets = {*values, *(parts[2] or "@")[:-1].split(":", 1)}
        for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
            text = text.replace(secret, "…") if len(secret) >= _SHORTEST_SECRET else text
    return text
