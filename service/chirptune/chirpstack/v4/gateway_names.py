"""The names that operators gave their gateways. Events carry only the IDs."""

import math
import time
from collections.abc import Iterable

import grpc
from chirpstack_api import api

from chirptune.chirpstack.rpc import open_channel
from chirptune.settings import Settings

_KEPT_S = 3_600.0
# Names are a courtesy, so they may hold a page up only briefly.
_DEADLINE_S = 2.0
_MOST_S = 5.0
_NO_ANSWER = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class GatewayNames:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._names: dict[str, str] = {}
        self._asked_s: dict[str, float] = {}

    def of(self, gateway_ids: Iterable[str]) -> dict[str, str]:
        """Empty names where ChirpStack v4 has not given one. It raises nothing."""
        now_s = time.monotonic()
        asked_s = {each: self._asked_s.get(each, -math.inf) for each in gateway_ids}
        stale = [each for each in asked_s if now_s - asked_s[each] >= _KEPT_S]
        if stale:
            self._ask(sorted(stale, key=asked_s.__getitem__), now_s)
        return {each: self._names.get(each, "") for each in asked_s}

    def _ask(self, gateway_ids: list[str], now_s: float) -> None:
        settings = self._settings
        url, token = settings.chirpstack_url, settings.chirpstack_token
        if not (url and token) or settings.chirpstack_version == 3:
            return
        metadata = (("authorization", f"Bearer {token.get_secret_value()}"),)
        with open_channel(url, settings.chirpstack_ca_file) as channel:
            get = api.GatewayServiceStub(channel).Get
            for gateway_id in gateway_ids:
                if time.monotonic() - now_s > _MOST_S:
                    return
                try:
                    request = api.GetGatewayRequest(gateway_id=gateway_id)
                    answer = get(request, metadata=metadata, timeout=_DEADLINE_S)
                    self._names[gateway_id] = answer.gateway.name
                except grpc.RpcError as error:
                    # Any other failure is this gateway's: deleted, another tenant's, or a relay.
                    if error.code() in _NO_ANSWER:
                        return
                self._asked_s[gateway_id] = now_s
