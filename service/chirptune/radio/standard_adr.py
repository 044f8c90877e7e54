"""ChirpStack's default ADR, as the baseline that operators already run.

Plain numbers in and out, so that Numba can compile it for the simulator.
"""

HISTORY_FRAMES = 20
INSTALLATION_MARGIN_DB = 10.0
STEP_DB = 3.0


def standard_adr(
    dr: int,
    tx_power_index: int,
    nb_trans: int,
    margin_db: float,
    history_frames: int,
    missed_frames: int,
    max_dr: int,
    max_tx_power_index: int,
) -> tuple[int, int, int]:
    """The next DR, power index and NbTrans.

    `margin_db` is the history's best SNR less the floor of `dr` and the installation margin.
    `missed_frames` counts the frame-counter gaps inside the history.
    """
    full_history = history_frames >= HISTORY_FRAMES
    loss_percent = 100 * missed_frames / history_frames if full_history else 0.0
    if loss_percent >= 30:
        nb_trans = 3
    else:
        change = -1 if loss_percent < 5 else 0 if loss_percent < 10 else 1
        nb_trans = min(max(min(max(nb_trans, 1), 3) + change, 1), 3)

    dr = min(dr, max_dr)
    steps = int(margin_db / STEP_DB)
    if steps < 0:
        # It never slows a device down, and waits for a full history before it adds power.
        return dr, max(tx_power_index + steps, 0) if full_history else tx_power_index, nb_trans
    dr_steps = min(steps, max_dr - dr)
    power_steps = min(steps - dr_steps, max(max_tx_power_index - tx_power_index, 0))
    return dr + dr_steps, tx_power_index + power_steps, nb_trans
