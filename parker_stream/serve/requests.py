"""Reading the parts of a request. What is malformed raises HTTPException or InputError."""

from typing import Any
from urllib.parse import unquote_to_bytes

from starlette.exceptions import HTTPException
from starlette.requests import Request

from parker_stream.errors import InputError, quote, suggest
from parker_stream.formats.overrides import decode_json
from parker_stream.limits import KEY_CHARACTERS, OVERRIDE_BYTES

_USUAL_PAGE, _LARGEST_PAGE = 50, 500


def path_text(request: Request, name: str) -> str:
    try:
        text = unquote_to_bytes(request.path_params[name].encode("latin-1")).decode()
    except UnicodeError:
        raise HTTPException(400, f"the {name} is not UTF-8.") from None
    if len(text) > 2 * KEY_CHARACTERS:
        raise HTTPException(414, f"the {name} is too long.")
    return text


def key_in(request: Request) -> bytes:
    return path_text(request, "key").encode()


def record_in(request: Request) -> bytes:
    """Return the name of the record in the path."""
    return f"{path_text(request, 'source')}:{path_text(request, 'id')}".encode()


def page_size(request: Request) -> int:
    text = request.query_params.get("limit", str(_USUAL_PAGE))
    if not (text.isdecimal() and len(text) < 12 and 1 <= int(text) <= _LARGEST_PAGE):
        raise InputError(f"limit must be a number from 1 to {_LARGEST_PAGE:,}.")
    return int(text)


def choice(request: Request, name: str, known: tuple[str, ...]) -> str:
    """Return a parameter that must be one of some words, or the first of those if it is absent."""
    if (word := request.query_params.get(name, known[0])) not in known:
        raise InputError(f"{name} {quote(word)} is not known. {suggest(word, known)}")
    return word


def flag(request: Request, name: str) -> bool | None:
    """Return a parameter that is true or false, or None if it is absent."""
    if (word := request.query_params.get(name)) not in (None, "true", "false"):
        raise HTTPException(400, f"{name} must be true or false.")
    return None if word is None else word == "true"


async def body_of(request: Request) -> Any:
    """Return the JSON in the body. An empty one is an empty object."""
    body = b""
    async for piece in request.stream():
        if len(body := body + piece) > OVERRIDE_BYTES:
            raise HTTPException(413, f"the body may have at most {OVERRIDE_BYTES:,} bytes.")
    return decode_json(body or b"{}")


def no_entity() -> HTTPException:
    return HTTPException(404, "no entity has this key.")
