/* The device's side of chirptune's application downlink. C99; no allocation, no globals.
 * docs/operate/channels.md gives the message format and the steps of a port. */
#ifndef CHIRPTUNE_H
#define CHIRPTUNE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define CHIRPTUNE_ANSWER_SIZE 4

/* 96 channels: CN470 has the most. */
#define CHIRPTUNE_MASK_WORDS 6

/* A healthy Class A device may get no downlink for days, so silence alone proves nothing. After
 * this many uplinks without one, a pinned device asks for a sign of life... */
#ifndef CHIRPTUNE_QUIET_UPLINKS
#define CHIRPTUNE_QUIET_UPLINKS 32
#endif

/* ...and after asking this many times in vain, it returns to all channels. */
#ifndef CHIRPTUNE_LINK_CHECKS
#define CHIRPTUNE_LINK_CHECKS 8
#endif

/* ChirpStack v4 sends the whole channel plan again when it sees ADRACKReq, which ends a pin. */
#if CHIRPTUNE_QUIET_UPLINKS + CHIRPTUNE_LINK_CHECKS >= 64
#error "the link checks must end before ADR_ACK_LIMIT"
#endif

/* Channel i is bit i % 16 of word i / 16. */
typedef struct {
    uint16_t words[CHIRPTUNE_MASK_WORDS];
} chirptune_mask;

/* What the handler needs from the LoRaWAN stack. Each function gets `context` first. */
typedef struct {
    void *context;
    /* The fewest channels that the region allows: 2 in US915 and AU915, else 1. */
    uint8_t min_channels;
    /* How many channels a device is born with: 3 in EU868, 72 in US915, 96 in CN470. */
    uint8_t default_channels;
    /* The index of the 125 kHz uplink channel at this frequency, or -1. */
    int (*channel_index)(void *context, uint32_t frequency_hz);
    bool (*supports_dr)(void *context, uint8_t dr);
    bool (*supports_tx_power)(void *context, uint8_t tx_power_index);
    /* `mask` is zeroed: fill the words that the region has. */
    void (*get_mask)(void *context, chirptune_mask *mask);
    /* The setters get only values that were checked above, and must not fail. */
    void (*set_mask)(void *context, const chirptune_mask *mask);
    void (*set_rate)(void *context, uint8_t dr, uint8_t tx_power_index, uint8_t nb_trans);
} chirptune_stack;

/* Private. It holds no pointer: save and restore it together with the session. */
typedef struct {
    chirptune_mask network_mask;
    chirptune_mask pinned_mask;
    uint16_t quiet_uplinks;
    bool pinned;
} chirptune_state;

/* Call at the start of each session. */
void chirptune_reset(chirptune_state *state);

/* Call for each downlink of any kind, also one with no payload. */
void chirptune_on_downlink(chirptune_state *state);

/* Call for a payload on chirptune's FPort, after the stack has handled the frame's MAC commands.
 * Applies all of it or nothing. If it returns true, send `answer` on the same FPort. */
bool chirptune_on_message(chirptune_state *state, const chirptune_stack *stack,
                          const uint8_t *message, size_t size,
                          uint8_t answer[CHIRPTUNE_ANSWER_SIZE]);

/* Call before each new uplink, not before its repeats. If it returns true, add a LinkCheckReq. */
bool chirptune_before_uplink(chirptune_state *state, const chirptune_stack *stack);

#ifdef __cplusplus
}
#endif

#endif
