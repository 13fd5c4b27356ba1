"""What the monitor's and the WebSocket's servers share in handing out their pages."""

from importlib.resources import files

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


def read_static(package: str) -> dict[str, bytes]:
    """Return each file of a package's folder `static`, by the path of its URL."""
    folder = files(package).joinpath("static")
    return {f"/{file.name}": file.read_bytes() for file in folder.iterdir()}


def media_type(name: str) -> str:
    """Return a static file's media type, without a charset."""
    return _MEDIA_TYPES[name.rpartition(".")[2]]
