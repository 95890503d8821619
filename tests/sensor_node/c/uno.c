/* The driver for simulator.c's Uno, which has no room for scanf. A command is a letter and its
 * arguments in the board's own bytes. After each step it writes each packet with its length and its
 * age in front, and then a 0. A status other than OK ends the run. */

#include "hushlink.h"

#include <avr/io.h>

static hushlink_sensor sensor;

static void take(void *bytes, uint8_t count) {
    for (uint8_t *byte = bytes; count--;) *byte++ = GPIOR0;
}

static __attribute__((noinline)) hushlink_status set(uint8_t command) {
    union {
        double value;
        int64_t whole;
        int32_t fix[2];
        char label[8];
    } given;
    const uint8_t column = GPIOR0;
    take(&given, sizeof given);
    (void)column;
#if HUSHLINK_POSITION
    if (command == 'f') return hushlink_set_position(&sensor, given.fix[0], given.fix[1]);
#endif
#if HUSHLINK_NUMBERS
    if (command == 'v') return hushlink_set(&sensor, column, given.value);
    if (command == 'w') return hushlink_set_whole(&sensor, column, given.whole);
#endif
#if HUSHLINK_LABELS
    if (command == 'l') return hushlink_set_label(&sensor, column, given.label);
#endif
    return HUSHLINK_NO_COLUMN;
}

static hushlink_status transmit(hushlink_status status) {
    static uint8_t packet[HUSHLINK_MAX_PACKET];
    for (int length; (length = hushlink_packet(&sensor, packet, sizeof packet)) > 0;) {
        GPIOR0 = (uint8_t)length;
        GPIOR0 = (uint8_t)hushlink_age(&sensor);
        for (int i = 0; i < length; i++) GPIOR0 = packet[i];
    }
    GPIOR0 = 0;
    return status;
}

int main(void) {
    hushlink_status status = HUSHLINK_OK;
    hushlink_start(&sensor, 0);
    while (status == HUSHLINK_OK) {
        const uint8_t command = GPIOR0;
        if (command == 's') {
            status = transmit(hushlink_step(&sensor));
        } else {
            status = command == 'e' ? transmit(hushlink_finish(&sensor)) : set(command);
        }
    }
    for (;;) (void)GPIOR0;
}
