"""What a transmission costs the battery."""

SUPPLY_V = 3.0

# An SX1272's supply current from 2 to 20 dBm, as LoRaSim has it. The jump is the boost amplifier.
_LOWEST_DBM = 2
_CURRENT_MA = (24, 24, 24, 25, 25, 25, 25, 26, 31, 32, 34, 35, 44, 82, 85, 90, 105, 115, 125)


def tx_current_ma(tx_power_dbm: float) -> float:
    step = min(max(round(tx_power_dbm) - _LOWEST_DBM, 0), len(_CURRENT_MA) - 1)
    return _CURRENT_MA[step]


def tx_energy_j(airtime_s: float, tx_power_dbm: float) -> float:
    return airtime_s * tx_current_ma(tx_power_dbm) / 1000 * SUPPLY_V
