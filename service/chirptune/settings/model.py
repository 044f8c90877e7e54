"""Every setting, with its default and the reason for that default."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from chirptune.errors import InputError
from chirptune.planning.planner import DEFAULT_POLICY
from chirptune.settings import validators
from chirptune.settings.sources import PREFIX, TomlFile, Variables
from chirptune.urls import grpc_url, parse_mqtt_url

_Names = Annotated[list[str], BeforeValidator(validators.as_list)]
_File = Annotated[Path, AfterValidator(validators.existing_file)]
_Token = Annotated[SecretStr, AfterValidator(validators.token)]
_ChannelPlans = Annotated[dict[str, list[int]], BeforeValidator(validators.channel_plans)]
_AnyCase = BeforeValidator(validators.lower_case)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        enable_decoding=False,
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        hide_input_in_errors=True,
    )

    config: Path | None = None
    """The TOML file that gives whatever no variable does."""

    # URLs may hold passwords, so they are secrets too.
    database_url: Annotated[SecretStr, AfterValidator(validators.database_url)] = SecretStr(
        "sqlite:///chirptune.db"
    )
    mqtt_url: Annotated[SecretStr, AfterValidator(validators.mqtt_url)] = SecretStr(
        "mqtt://localhost:1883"
    )
    mqtt_topic: Annotated[str, AfterValidator(validators.topic_filter)] = "application/+/device/+/#"
    mqtt_client_id: Annotated[str, AfterValidator(validators.mqtt_name)] = "chirptune"
    """Names the persistent session. Further workers on the same database add `-2` and so on."""
    mqtt_share_group: Annotated[str, AfterValidator(validators.mqtt_name)] | None = None
    """Set on several workers, it splits the events between them."""
    mqtt_ca_file: _File | None = None
    mqtt_cert_file: _File | None = None
    mqtt_key_file: _File | None = None

    chirpstack_url: Annotated[str, AfterValidator(grpc_url)] | None = None
    """Unset: learn and plan only."""
    chirpstack_token: _Token | None = None
    chirpstack_ca_file: _File | None = None
    chirpstack_version: int = Field(default=4, ge=3, le=4)
    v3_mode: Annotated[Literal["default", "disable_adr", "disable_mac_commands"], _AnyCase] = (
        "default"
    )
    """What the v3 network server is set to. Its API does not tell."""

    api_token: _Token | None = None
    """Unset: serve on loopback only."""

    region: Annotated[str, AfterValidator(validators.region)] | None = None
    """For devices whose events do not show their region."""
    channels_hz: _ChannelPlans = {}
    """Channel plans by region, in the server's order. Unset: learned from the events."""
    dwell_time: bool = True
    """Whether AU915 and AS923 devices keep to 400 ms. Assuming so is safe either way."""
    tenants: _Names = []
    applications: _Names = []
    """IDs or names of what may be changed. Empty: everything. The rest still counts as load."""

    policy: Annotated[str, AfterValidator(validators.policy)] = DEFAULT_POLICY
    energy_budget: float | None = Field(default=None, gt=0)
    """Times the present battery use, sending and listening. Unset: what ChirpStack's ADR uses."""
    radio_chip: Annotated[Literal["sx127x", "sx126x"], _AnyCase] = "sx127x"
    """Whose receive current the battery model uses. The SX127x draws more, so it is safe."""
    margin_db: float | None = Field(default=None, ge=0, le=40)
    max_changes: int | None = Field(default=None, ge=0)
    pin_channels: bool = False
    """Off, because one jammed channel silences a pinned device and the gain is small."""

    rebalance_interval: float = Field(default=86_400, ge=0)
    """Seconds; 0 is never. A day holds each device's whole daily pattern."""
    auto_apply: bool = False
    """Off: nothing is written to ChirpStack unless an operator asks."""
    solve_deadline: float = Field(default=1800, gt=0)
    """Seconds after which a solve is stopped, so that it cannot hold up later plans."""
    control_share: float = Field(default=0, ge=0, le=0.5)
    """The share of devices kept on ChirpStack's ADR as a control group. They forgo the gain."""
    forget_after_days: float = Field(default=90, gt=0)
    """A device that is silent for this long is pruned. A season outlasts any repair."""
    downlink_duty_cycle: float = Field(default=0.005, gt=0, le=0.1)
    """Each gateway's time for our downlinks: half of a 1% band, the rest being the network's."""
    include_fuota_devices: bool = False
    """Off, because a device update zeroes the counters of a TS004 v2 FUOTA session."""
    survey_frame_logs: bool = True
    """Learn power from the frame logs of devices under standard ADR. Off spares the reads."""

    downlink_f_port: int = Field(default=199, ge=1, le=223)
    """The application downlink's FPort, below those that LoRaWAN's own packages use."""
    downlink_device_profiles: _Names = []
    """IDs or names of the device profiles whose firmware speaks the application downlink."""

    clock_speed: float = Field(default=1.0, gt=0, le=100_000)
    """Above 1 only for demos and tests in time lapse."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _AnyCase] = "info"

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        return init_settings, Variables(settings_cls), TomlFile(settings_cls, {})

    @model_validator(mode="after")
    def _tls_files_are_used(self) -> Self:
        """Whoever gives a certificate must not get a plain connection instead."""
        if self.mqtt_key_file and not self.mqtt_cert_file:
            raise InputError("mqtt_key_file needs mqtt_cert_file")
        mqtt_tls = parse_mqtt_url(self.mqtt_url.get_secret_value()).tls
        if (self.mqtt_ca_file or self.mqtt_cert_file) and not mqtt_tls:
            raise InputError("mqtt_ca_file and mqtt_cert_file need an mqtt_url with mqtts://")
        scheme = (self.chirpstack_url or "").lower().partition(":")[0]
        if self.chirpstack_ca_file and scheme in ("http", "grpc"):
            raise InputError("chirpstack_ca_file needs a chirpstack_url with https://")
        return self


def load_settings(config_file: Path | None = None) -> Settings:
    """Raises an `InputError` that says where each wrong value stands, and quotes none."""
    variables = Variables(Settings)
    variables.check_names()
    try:
        return Settings(config=config_file) if config_file else Settings()
    except ValidationError as error:
        from_variables, problems = variables(), []
        path = config_file or from_variables.get("config")
        for problem in error.errors(include_input=False):
            text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            for name in map(str, problem["loc"][:1]):
                place = PREFIX + name.upper() if name in from_variables else f"{name} in {path}"
                text = f"{place}: {text}"
            problems.append(text)
        raise InputError("; ".join(problems)) from None
