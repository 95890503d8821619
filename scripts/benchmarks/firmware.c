/* Reads fixes from standard input, and prints the packets and CPU seconds of one run over them. */

#include "hushlink.h"

#include <stdio.h>
#include <time.h>

enum { MOST_FIXES = 100000, RUNS = 20 };

int main(void) {
    static long fixes[MOST_FIXES][2];
    int count = 0, packets = 0;
    while (count < MOST_FIXES && scanf("%ld %ld", &fixes[count][0], &fixes[count][1]) == 2) count++;

    const clock_t begun = clock();
    for (int run = 0; run < RUNS; run++) {
        hushlink_sensor sensor;
        uint8_t packet[HUSHLINK_MAX_PACKET];
        hushlink_start(&sensor, 0);
        for (int i = 0; i < count; i++) {
            hushlink_push_position(&sensor, (int32_t)fixes[i][0], (int32_t)fixes[i][1]);
            while (hushlink_packet(&sensor, packet, sizeof packet) > 0) packets++;
        }
    }
    printf("%d %g\n", packets / RUNS, (double)(clock() - begun) / CLOCKS_PER_SEC / RUNS);
    return 0;
}
