/* Calls the library's own static functions, as the commands on standard input say. */

#include "hushlink.c"

#include <stdio.h>

#if HUSHLINK_POSITION
/* `LATITUDE_CELL LONGITUDE_CELL LATITUDE LONGITUDE` gives east, north and the bound on their error.
 */
int main(void) {
    hushlink_cell event[N] = {0};
    reading now;
    while (scanf("%d %d %d %d", &event[NORTH], &event[0], &now.latitude, &now.longitude) == 4) {
        locate(&now, event);
        const float bound = MAP_ERROR * (fabsf(now.y[0]) + fabsf(now.y[1]));
        printf("%.9g %.9g %.9g\n", (double)now.y[0], (double)now.y[1], (double)bound);
    }
    return 0;
}
#else
/* `golomb COUNT ORDER 0` and `sized COUNT 0 0` give bits, and `predict CELL CELL STEPS` cells. */
int main(void) {
    char command[16];
    long long a, b, c;
    while (scanf("%15s %lld %lld %lld", command, &a, &b, &c) == 4) {
        uint8_t bytes[HUSHLINK_QUEUE];
        writer out = {bytes, PACKET_BITS, 0};
        if (!strcmp(command, "golomb")) put_golomb(&out, (unsigned)b, (uint64_t)a);
        if (!strcmp(command, "sized")) put_sized(&out, (uint64_t)a);
        for (uint16_t at = 0; at < out.at;) printf("%d", (int)get_fixed(bytes, &at, 1));
        if (!strcmp(command, "predict")) {
            const hushlink_cursor cursor = {{a, b}, (uint32_t)c, 0, 0};
            uint64_t guess[N];
            guess_cells(&cursor, guess);
            printf("[%lld, %lld]", (long long)as_signed(guess[0]), (long long)as_signed(guess[1]));
        }
        putchar('\n');
    }
    return 0;
}
#endif
