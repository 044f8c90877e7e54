"""Reading and checking single settings. No message here quotes a value that may be a secret."""

import json
import re
from pathlib import Path

from pydantic import SecretStr, ValidationInfo

from chirptune.errors import InputError
from chirptune.planning.planner import check_policy
from chirptune.radio.regions import region_named
from chirptune.text_files import with_home
from chirptune.urls import parse_mqtt_url, sqlalchemy_url

_TOPIC_FILTER = re.compile(r"(?:(?:\+|[^/+#]*)/)*(?:#|\+|[^/+#]*)")
_REGION_LABEL = re.compile(r"\b([A-Za-z][\w-]*)[\s\"']*[=:]")
_HIGHEST_MHZ = 10_000


def lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def as_list(value: object) -> object:
    """`a,b`, `["a", "b"]` and `[a, b]` alike. Names may hold spaces, so those do not separate."""
    if isinstance(value, int):
        return [value]
    if not isinstance(value, str):
        return value
    if value.startswith("[") and value.endswith("]"):
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            value = value[1:-1]
    items = (item.strip().strip("\"'") for item in re.split(r"[,;\n]", value))
    return [item for item in items if item]


def channel_plans(value: object, info: ValidationInfo) -> dict[str, list[int]]:
    """A table by region, `EU868=867.1,867.3; US915=...`, or one list for the `region` setting."""
    if isinstance(value, str):
        unlabelled, *parts = _REGION_LABEL.split(value)
        if parts and not _frequencies_hz(unlabelled):
            value = dict(zip(parts[::2], parts[1::2], strict=True))
    if not isinstance(value, dict):
        if not info.data.get("region"):
            raise InputError("name the region, as in EU868=867100000,867300000")
        value = {info.data["region"]: value}
    plans = {}
    for name, frequencies in value.items():
        band = region_named(name)
        plans[band.name] = _frequencies_hz(frequencies)
        band.with_channels(plans[band.name])
    return plans


def _frequencies_hz(value: object) -> list[int]:
    items = (
        value if isinstance(value, list | tuple) else re.findall(r"[^\s,;\[\]{}\"']+", str(value))
    )
    try:
        numbers = [float(item) for item in items]
        return [round(number * 1e6 if number < _HIGHEST_MHZ else number) for number in numbers]
    except (TypeError, ValueError, OverflowError):
        raise InputError("each frequency must be a number, in Hz or MHz") from None


def database_url(url: SecretStr) -> SecretStr:
    sqlalchemy_url(url.get_secret_value())
    return url


def mqtt_url(url: SecretStr) -> SecretStr:
    parse_mqtt_url(url.get_secret_value())
    return url


def token(secret: SecretStr) -> SecretStr:
    text = secret.get_secret_value().removeprefix("Bearer ").strip()
    if not (text and text.isascii() and text.isprintable()):
        raise InputError("it travels in a header, so it must be one line of ASCII")
    return SecretStr(text)


def topic_filter(text: str) -> str:
    if text.startswith("$share/"):
        raise InputError("give the plain topic here, and the group in mqtt_share_group")
    if not (text and text.isprintable() and _TOPIC_FILTER.fullmatch(text)):
        raise InputError("`+` must be a whole level of the topic, and `#` the last one")
    return text


def mqtt_name(text: str) -> str:
    if not re.fullmatch(r"[^/+#]{1,100}", text) or not text.isprintable():
        raise InputError("it must be 1 to 100 characters, without `/`, `+` or `#`")
    return text


def existing_file(path: Path) -> Path:
    path = with_home(path)
    try:
        path.open("rb").close()
    except OSError as error:
        # People paste the key itself here, so the path is not quoted.
        raise InputError(f"cannot read that file: {error.strerror}") from None
    return path


def region(name: str) -> str:
    return region_named(name).name


def policy(name: str) -> str:
    name = name.lower().replace("_", "-")
    check_policy(name)
    return name
