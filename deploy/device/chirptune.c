#include "chirptune.h"

#include <string.h>

enum {
    VERSION = 1,
    HEADER_SIZE = 3, /* version and token: the same in every version */
    FIXED_SIZE = 5,
    FREQUENCY_SIZE = 3,
    MAX_CHANNELS = 8,
    MAX_NB_TRANS = 15
};

/* The low bits are those of LinkADRAns. */
enum {
    CHANNELS_OK = 0x01,
    DR_OK = 0x02,
    TX_POWER_OK = 0x04,
    ALL_OK = 0x07,
    NOT_UNDERSTOOD = 0x80
};

static chirptune_mask current_mask(const chirptune_stack *stack)
{
    chirptune_mask mask = {{0}};
    stack->get_mask(stack->context, &mask);
    return mask;
}

static uint16_t default_channel_bits(const chirptune_stack *stack, size_t word)
{
    const size_t first = 16 * word;
    const size_t count = stack->default_channels > first ? stack->default_channels - first : 0;
    return count >= 16 ? UINT16_MAX : (uint16_t)((1u << count) - 1);
}

/* The network outranks a pin: once it has touched the mask, the pin is over. Few stacks report a
 * LinkADRReq, so look at the mask itself. */
static void yield_to_network(chirptune_state *state, const chirptune_stack *stack)
{
    chirptune_mask mask;
    size_t i;

    if (!state->pinned) {
        return;
    }
    mask = current_mask(stack);
    if (memcmp(mask.words, state->pinned_mask.words, sizeof mask.words) == 0) {
        return;
    }
    state->pinned = false;

    for (i = 0; i < CHIRPTUNE_MASK_WORDS; i++) {
        if (state->pinned_mask.words[i] & ~mask.words[i]) {
            return; /* The network has moved to other channels: the saved ones are stale. */
        }
    }
    /* It believes that the rest are still on, so give them back. But a default channel that is on
     * again shows a LinkADRReq, not a NewChannelReq, and that has the last say on its word. */
    for (i = 0; i < CHIRPTUNE_MASK_WORDS; i++) {
        uint16_t taken = (uint16_t)(state->network_mask.words[i] & ~state->pinned_mask.words[i]);
        if ((mask.words[i] & taken & default_channel_bits(stack, i)) == 0) {
            mask.words[i] |= taken;
        }
    }
    stack->set_mask(stack->context, &mask);
}

static bool is_well_formed(const uint8_t *message, size_t size)
{
    return message[0] == VERSION && size >= FIXED_SIZE
        && size <= FIXED_SIZE + MAX_CHANNELS * FREQUENCY_SIZE
        && (size - FIXED_SIZE) % FREQUENCY_SIZE == 0
        && message[4] >= 1 && message[4] <= MAX_NB_TRANS;
}

/* False unless the frequencies are enough distinct channels, all enabled by the network. */
static bool read_channels(const chirptune_stack *stack, const chirptune_mask *network_mask,
                          const uint8_t *field, size_t count, chirptune_mask *mask)
{
    size_t i;

    memset(mask, 0, sizeof *mask);
    for (i = 0; i < count; i++, field += FREQUENCY_SIZE) {
        uint32_t steps = field[0] | (uint32_t)field[1] << 8 | (uint32_t)field[2] << 16;
        /* Stacks mark an empty slot of their channel table with 0 Hz. */
        int index = steps ? stack->channel_index(stack->context, steps * 100) : -1;
        uint16_t bit;

        if (index < 0 || index >= 16 * CHIRPTUNE_MASK_WORDS) {
            return false;
        }
        bit = (uint16_t)(1u << index % 16);
        if (!(network_mask->words[index / 16] & bit) || (mask->words[index / 16] & bit)) {
            return false;
        }
        mask->words[index / 16] |= bit;
    }
    return count >= stack->min_channels;
}

static uint8_t apply(chirptune_state *state, const chirptune_stack *stack, const uint8_t *message,
                     size_t size)
{
    const uint8_t dr = (uint8_t)(message[3] >> 4);
    const uint8_t tx_power_index = (uint8_t)(message[3] & 0x0F);
    const size_t count = (size - FIXED_SIZE) / FREQUENCY_SIZE;
    const chirptune_mask network_mask = state->pinned ? state->network_mask : current_mask(stack);
    chirptune_mask mask = network_mask;
    uint8_t status = 0;

    if (count == 0 || read_channels(stack, &network_mask, message + FIXED_SIZE, count, &mask)) {
        status |= CHANNELS_OK;
    }
    if (stack->supports_dr(stack->context, dr)) {
        status |= DR_OK;
    }
    if (stack->supports_tx_power(stack->context, tx_power_index)) {
        status |= TX_POWER_OK;
    }
    if (status == ALL_OK) {
        stack->set_mask(stack->context, &mask);
        stack->set_rate(stack->context, dr, tx_power_index, message[4]);
        state->network_mask = network_mask;
        state->pinned_mask = mask;
        state->pinned = count > 0;
    }
    return status;
}

void chirptune_reset(chirptune_state *state)
{
    memset(state, 0, sizeof *state);
}

void chirptune_on_downlink(chirptune_state *state)
{
    state->quiet_uplinks = 0;
}

bool chirptune_on_message(chirptune_state *state, const chirptune_stack *stack,
                          const uint8_t *message, size_t size,
                          uint8_t answer[CHIRPTUNE_ANSWER_SIZE])
{
    uint8_t status;

    chirptune_on_downlink(state);
    if (size < HEADER_SIZE) {
        return false;
    }
    yield_to_network(state, stack);
    status = is_well_formed(message, size) ? apply(state, stack, message, size)
                                           : (uint8_t)NOT_UNDERSTOOD;
    answer[0] = VERSION;
    answer[1] = message[1];
    answer[2] = message[2];
    answer[3] = status;
    return true;
}

bool chirptune_before_uplink(chirptune_state *state, const chirptune_stack *stack)
{
    yield_to_network(state, stack);
    if (!state->pinned) {
        return false;
    }
    if (state->quiet_uplinks >= CHIRPTUNE_QUIET_UPLINKS + CHIRPTUNE_LINK_CHECKS) {
        stack->set_mask(stack->context, &state->network_mask);
        state->pinned = false;
        return false;
    }
    return ++state->quiet_uplinks > CHIRPTUNE_QUIET_UPLINKS;
}
