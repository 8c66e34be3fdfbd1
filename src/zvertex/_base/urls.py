"""URLs may carry passwords and tokens, which must reach no message, output or work folder."""

import hashlib
import re
from collections import defaultdict
from urllib.parse import unquote

_SCHEME = r"[A-Za-z][A-Za-z0-9+.-]+(?:::[A-Za-z0-9+.-]+)*://"
_WHOLE = re.compile(rf"({_SCHEME})([^/]*@)?([^?]*)(\?.*)?", re.DOTALL)
# In running text a URL ends at white space, less the punctuation that follows it.
_IN_TEXT = re.compile(rf"({_SCHEME})(?:[^/\s]*@)?([^?\s]*)(?:\?\S*?(?=['\".,:)]*(?:\s|$)))?")
_SHORTEST_SECRET = 4
# The fields of a query that grant access and are renewed: of WLCG, S3, Google, CloudFront, Azure.
_CREDENTIAL = re.compile(
    r"(authz|\w*token|x-amz-.*|x-goog-.*|awsaccesskeyid|googleaccessid|signature|expires|policy"
    r"|key-pair-id|sig|s[etpvr]|spr|sk\w+)",
    re.IGNORECASE,
)


def is_url(name: str) -> bool:
    return _WHOLE.fullmatch(name) is not None


def shown(name: str) -> str:
    """A path as it is, and a URL without its user, password and query."""
    parts = _WHOLE.fullmatch(name)
    return parts[1] + parts[3] if parts else name


def query_digest(name: str, *, with_credentials: bool) -> str:
    """Tells queries apart without showing them. Empty for a path, or if there is no query."""
    parts = _WHOLE.fullmatch(name)
    fields = parts[4][1:].split("&") if parts and parts[4] else []
    kept = [f for f in fields if with_credentials or not _CREDENTIAL.fullmatch(f.partition("=")[0])]
    return hashlib.sha256(ascii(kept).encode()).hexdigest()[:12] if kept else ""


def told_apart(names: list[str]) -> list[str]:
    """Each as it is shown, and with a digest of its query where only that sets it apart."""
    alike: dict[str, set[str]] = defaultdict(set)
    for name in names:
        alike[shown(name)].add(name)
    labels: dict[str, str] = {}
    for bare, group in alike.items():
        # If possible without the credentials, so that a renewed token changes no name.
        digests = {name: query_digest(name, with_credentials=False) for name in group}
        if len(set(digests.values())) < len(group):
            digests = {name: query_digest(name, with_credentials=True) for name in group}
        labels |= {n: f"{bare}#{d}" if d and len(group) > 1 else bare for n, d in digests.items()}
    return [labels[name] for name in names]


def without_secrets(text: str, url: str = "") -> str:
    """Every URL in `text` as it is shown, and no secret of `url` even on its own."""
    text = _IN_TEXT.sub(r"\1\2", text)
    if parts := _WHOLE.fullmatch(url):
        values = [field.partition("=")[2] or field for field in (parts[4] or "?")[1:].split("&")]
        secrets = {*values, *(parts[2] or "@")[:-1].split(":", 1)}
        for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
            text = text.replace(secret, "…") if len(secret) >= _SHORTEST_SECRET else text
    return text
