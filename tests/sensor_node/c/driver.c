/* Calls the library as the commands on standard input say, one a line:
 *
 *     push MASK VALUE...    or, for a position, push LATITUDE LONGITUDE in its units
 *     skip COUNT
 *     finish
 *     start BOOT
 *     sleep                 the sensor moves to other memory, and the old is freed
 *     clockless             packets are no longer dated back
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

static void report(int status) {
    if (status < 0) printf("status %ld %d\n", step, status);
}

static void transmit(hushlink_status status) {
    const size_t size = HUSHLINK_MAX_PACKET - (size_t)(radio == SMALL);
    uint8_t *packet = malloc(size); /* so that the sanitiser sees a byte too many */
    int length = 0;
    report(status);
    while (radio != ABSENT && (length = hushlink_packet(sensor, packet, size)) > 0) {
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
#if HUSHLINK_POSITION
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

int main(void) {
    char command[16];
    sensor = calloc(1, sizeof *sensor);
    while (scanf("%15s", command) == 1) {
        if (!strcmp(command, "push")) {
            step++;
            transmit(push());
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
        } else if (!strcmp(command, "radio")) {
            radio = (int)number();
        } else {
            abort();
        }
    }
    free(sensor);
    return 0;
}
