"""When one frame survives another.

Each table gives the least signal-to-interference ratio in dB. The row is the wanted frame's SF
and the column the interferer's, both from 7 to 12.
"""

SirTable = tuple[tuple[float, ...], ...]

DEMODULATORS = 8
CAPTURE_DB = 6.0

# Goursaud and Gorce's figures, as ns-3's lorawan module uses them.
GOURSAUD: SirTable = (
    (6, -16, -18, -19, -19, -20),
    (-24, 6, -20, -22, -22, -22),
    (-27, -27, 6, -23, -25, -25),
    (-30, -30, -30, 6, -26, -28),
    (-33, -33, -33, -33, 6, -29),
    (-36, -36, -36, -36, -36, 6),
)

# Croce and others' figures, as FLoRa and ELoRa use them.
CROCE: SirTable = (
    (1, -8, -9, -9, -9, -9),
    (-11, 1, -11, -12, -13, -13),
    (-15, -13, 1, -13, -14, -15),
    (-19, -18, -17, 1, -17, -18),
    (-22, -22, -21, -20, 1, -20),
    (-25, -25, -25, -24, -23, 1),
)

# The harsher of the two everywhere: Croce between SFs, 6 dB on the same SF.
CAUTIOUS: SirTable = tuple(
    tuple(map(max, goursaud_row, croce_row))
    for goursaud_row, croce_row in zip(GOURSAUD, CROCE, strict=True)
)

SIR_TABLES = {"cautious": CAUTIOUS, "goursaud": GOURSAUD, "croce": CROCE}
