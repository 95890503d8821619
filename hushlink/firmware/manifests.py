"""What Arduino and PlatformIO need to take the folder for a library."""

import json
from importlib.metadata import version

_SENTENCE = "Send only the sensor readings that the receiver could not have predicted."
_PARAGRAPH = "Written by `hushlink firmware` for one config, which the center must hold too."
_AUTHOR = "The hushlink maintainers"

# The usual families whose double has 64 bits, by the names of Arduino and of PlatformIO.
_WIDE_ARCHITECTURES = "esp32,esp8266,sam,samd,stm32,nrf52,rp2040,mbed,mbed_nano,renesas_uno"
_WIDE_PLATFORMS = "espressif32, espressif8266, atmelsam, ststm32, nordicnrf52, raspberrypi, native"


def arduino(*, on_avr: bool) -> str:
    properties = {
        "name": "hushlink",
        "version": version("hushlink"),
        "author": _AUTHOR,
        "maintainer": _AUTHOR,
        "sentence": _SENTENCE,
        "paragraph": _PARAGRAPH,
        "category": "Communication",
        "url": "",  # the builder insists on the key
        "architectures": "*" if on_avr else _WIDE_ARCHITECTURES,
        "includes": "hushlink.h",
    }
    return "".join(f"{key}={value}\n" for key, value in properties.items())


def platformio(*, on_avr: bool) -> str:
    manifest = {
        "name": "hushlink",
        "version": version("hushlink"),
        "description": f"{_SENTENCE} {_PARAGRAPH}",
        "keywords": ["sensor", "lorawan", "kalman"],
        "authors": [{"name": _AUTHOR}],
        "license": "MIT",
        "frameworks": "*",
        "platforms": "*" if on_avr else _WIDE_PLATFORMS,
        "headers": ["hushlink.h"],
        "build": {"srcDir": ".", "includeDir": ".", "srcFilter": ["-<*>", "+<hushlink.c>"]},
    }
    return json.dumps(manifest, indent=2) + "\n"
