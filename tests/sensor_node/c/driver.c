/* Calls the library as the commands on standard input say, one a line:
 *
 *     push MASK VALUE...    or, for a position, push LATITUDE LONGITUDE in its units
 *     set COLUMN VALUE, whole COLUMN VALUE, label COLUMN TEXT, fix LATITUDE LONGITUDE
 *     step
 *     skip COUNT
 *     finish
 *     start BOOT
 *     sleep                 the sensor moves to other memory, and the old is freed
 *     clockless             packets are no longer dated back
 *     datagrams NAME        packets are wrapped for UDP, with step 0 at the Unix time 1.7e9
 *     radio STATE           0 works, 1 refuses, 2 has too small a buffer, 3 asks for no packets
 *
 * It prints `status STEP STATUS` for each but OK, and `packet STEP HEX`. */

#include "hushlink.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { WORKS, REFUSES, SMALL, ABSENT };

static hushlink_sensor *sensor;
static long step = -1;
static int radio = WORKS, dated = 1;

static char name[200];

static int take(uint8_t *bytes, size_t size) {
    const int64_t now = INT64_C(1700000000000) + step * (int64_t)HUSHLINK_PERIOD_MS;
    return *name ? hushlink_datagram(sensor, name, now, bytes, size)
                 : hushlink_packet(sensor, bytes, size);
}

static void report(int status) {
    if (status < 0) printf("status %ld %d\n", step, status);
}

static void transmit(hushlink_status status) {
    const size_t longest = *name ? HUSHLINK_MAX_DATAGRAM(strlen(name)) : HUSHLINK_MAX_PACKET;
    const size_t size = longest - (size_t)(radio == SMALL);
    uint8_t *packet = malloc(size); /* so that the sanitiser sees a byte too many */
    int length = 0;
    report(status);
    while (radio != ABSENT && (length = take(packet, size)) > 0) {
        if (radio == REFUSES) {
            hushlink_refused(sensor);
            continue;
        }
        printf("packet %ld ", step - dated * hushlink_age(sensor));
        for (int i = 0; i < length; i++) printf("%02x", (unsigned)packet[i]);
        putchar('\n');
    }
    report(length);
    free(packet);
}

static long long number(void) {
    long long value;
    if (scanf("%lld", &value) != 1) abort();
    return value;
}

static hushlink_status push(void) {
#if !HUSHLINK_NUMBERS
    const int32_t latitude = (int32_t)number();
    return hushlink_push_position(sensor, latitude, (int32_t)number());
#else
    double values[HUSHLINK_READINGS];
    const uint32_t present = (uint32_t)number();
    for (int i = 0; i < HUSHLINK_READINGS; i++) {
        if (scanf("%lf", &values[i]) != 1) abort();
    }
    return hushlink_push(sensor, values, present);
#endif
}

/* Runs one of the commands that set a reading. */
static hushlink_status set(const char *command) {
    const int32_t first = (int32_t)number();
    char text[600];
    if (scanf("%599s", text) != 1) abort();
#if HUSHLINK_POSITION
    if (!strcmp(command, "fix")) return hushlink_set_position(sensor, first, atoi(text));
#endif
#if HUSHLINK_NUMBERS
    if (!strcmp(command, "set")) return hushlink_set(sensor, first, atof(text));
    if (!strcmp(command, "whole")) return hushlink_set_whole(sensor, first, atoll(text));
#endif
#if HUSHLINK_LABELS
    if (!strcmp(command, "label")) return hushlink_set_label(sensor, first, text);
#endif
    abort();
}

int main(void) {
    char command[16];
    sensor = calloc(1, sizeof *sensor);
    while (scanf("%15s", command) == 1) {
        if (!strcmp(command, "push")) {
            step++;
            transmit(push());
        } else if (!strcmp(command, "step")) {
            step++;
            transmit(hushlink_step(sensor));
        } else if (!strcmp(command, "skip")) {
            for (long long count = number(); count; count--) {
                step++;
                transmit(hushlink_skip(sensor));
            }
        } else if (!strcmp(command, "finish")) {
            transmit(hushlink_finish(sensor));
        } else if (!strcmp(command, "start")) {
            hushlink_start(sensor, (uint32_t)number());
        } else if (!strcmp(command, "sleep")) {
            hushlink_sensor *retained = memcpy(malloc(sizeof *sensor), sensor, sizeof *sensor);
            free(sensor);
            sensor = retained;
        } else if (!strcmp(command, "clockless")) {
            dated = 0;
        } else if (!strcmp(command, "datagrams")) {
            if (scanf("%199s", name) != 1) abort();
        } else if (!strcmp(command, "radio")) {
            radio = (int)number();
        } else {
            const hushlink_status status = set(command);
            if (status < 0) printf("status %ld %d\n", step + 1, status);
        }
    }
    free(sensor);
    return 0;
}
