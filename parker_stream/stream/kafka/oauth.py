"""OAuth tokens for Kafka's clients. A flag or the environment names the function, since a spec never runs code."""

import os
import re
from collections.abc import Callable
from functools import cache, partial
from pkgutil import resolve_name

from parker_stream.errors import UsageError, quote
from parker_stream.extras import require_extra

AWS_MSK = "aws-msk"
_MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")

TokenSource = Callable[[str], tuple[str, float]]
"""From `sasl.oauthbearer.config` to a token and when it expires, in seconds since 1970."""


@cache
def token_source(name: str, servers: str, config: str) -> TokenSource:
    """Return the function that `--oauth` names, which gives Kafka's clients their tokens.

    It asks for one token, so that a broken source is named now. The clients would only time out.
    """
    source = _aws_msk(servers) if name == AWS_MSK else _imported(name)
    try:
        token, expiry, *_ = source(config)
    except Exception as error:
        raise UsageError(f"--oauth {quote(name)} gave no token: {type(error).__name__}: {error}") from None
    if not isinstance(token, str) or not isinstance(expiry, int | float) or not 1e9 < expiry < 1e11:
        raise UsageError(f"--oauth {quote(name)} must return the token's text, and its expiry in seconds since 1970.")
    return lambda stated: source(stated or "")


def _imported(name: str) -> TokenSource:
    try:
        source: TokenSource = resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise UsageError(
            f"--oauth {quote(name)}: {error}. Give {AWS_MSK}, or MODULE:FUNCTION with the module on PYTHONPATH."
        ) from None
    return source


def _aws_msk(servers: str) -> TokenSource:
    require_extra("msk", f"--oauth {AWS_MSK}", "aws_msk_iam_sasl_signer")
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

    in_address = _MSK_REGION.search(servers)
    region = in_address[1] if in_address else os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not region:
        raise UsageError(f"--oauth {AWS_MSK}: the brokers' address names no region. Set AWS_REGION.")
    sign = partial(MSKAuthTokenProvider.generate_auth_token, region)

    def token(config: str) -> tuple[str, float]:
        text, expiry_ms = sign()
        return text, expiry_ms / 1000

    return token
