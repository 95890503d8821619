"""What Arduino and PlatformIO need to take the folder for a library."""

import json
from importlib.metadata import version

_SENTENCE = "Send only the sensor readings that the receiver could not have predicted."
_PARAGRAPH = "Written by `hushlink firmware` for one config, which the center must hold too."
_AUTHOR = "The hushlink maintainers"


def arduino() -> str:
    properties = {
        "name": "hushlink",
        "version": version("hushlink"),
        "author": _AUTHOR,
        "maintainer": _AUTHOR,
        "sentence": _SENTENCE,
        "paragraph": _PARAGRAPH,
        "category": "Communication",
        "url": "",  # the builder insists on the key
        "architectures": "*",
        "includes": "hushlink.h",
    }
    return "".join(f"{key}={value}\n" for key, value in properties.items())


def platformio() -> str:
    manifest = {
        "name": "hushlink",
        "version": version("hushlink"),
        "description": f"{_SENTENCE} {_PARAGRAPH}",
        "keywords": ["sensor", "lorawan", "kalman"],
        "authors": [{"name": _AUTHOR}],
        "license": "MIT",
        "frameworks": "*",
        "platforms": "*",
        "headers": ["hushlink.h"],
        "build": {"srcDir": ".", "includeDir": ".", "srcFilter": ["-<*>", "+<hushlink.c>"]},
    }
    return json.dumps(manifest, indent=2) + "\n"
