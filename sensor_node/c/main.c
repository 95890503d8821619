/* An example: the sensor on a computer, with standard input for its instrument and standard output
 * for its radio.
 *
 *     cc -o sensor *.c -lm
 *     cut -d, -f2 log.csv | ./sensor [NAME [START [BOOT]]]
 *
 * Each line is one step. It holds one number for each reading, or latitude and longitude in
 * degrees, between commas, semicolons or blanks. An empty line or field is a missing reading.
 *
 * Each packet is printed as `NAME UNIX_TIME HEX`, which `hushlink center --listen -` reads. START
 * is the Unix time of the first line, and by default now. BOOT is for hushlink_start(). */

#ifndef ARDUINO /* whose builder compiles every file of a library, and has a main() of its own */

#include "hushlink.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define LONGEST_LINE 4096
#define MOST_WARNINGS 10
#define BLANKS " \t\r\n\""
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

typedef struct {
    double values[HUSHLINK_READINGS]; /* NaN for a word */
    uint32_t present;
    int fields, numbers, words;
} row;

static int means_missing(double value) {
    const double sentinels[] = {HUSHLINK_SENTINELS NAN};
    for (const double *sentinel = sentinels; !isnan(*sentinel); sentinel++) {
        if (value == *sentinel) return 1;
    }
    return 0;
}

static void add_field(row *parsed, const char *text, size_t length) {
    const int i = parsed->fields++;
    char *end;
    if (length == 0) return;
    const double value = strtod(text, &end);
    const int is_number = end == text + length;
    parsed->numbers += is_number;
    parsed->words += !is_number;
    if (i >= HUSHLINK_READINGS || (is_number && means_missing(value))) return;
    parsed->values[i] = is_number ? value : (double)NAN;
    parsed->present |= (uint32_t)1 << i;
}

/* Two tabs in a row enclose an empty field, as two commas do. Two spaces do not. */
static row parse(char *line) {
    row parsed = {{0}, 0, 0, 0, 0};
    const int parts_by_comma = HUSHLINK_READINGS > 1 && !strpbrk(line, ";\t");
    for (char *c = line; HUSHLINK_DECIMAL_COMMA && !parts_by_comma && *c; c++) {
        if (*c == ',') *c = '.';
    }
    const char *separators = strpbrk(line, ",;") ? ",;" : strchr(line, '\t') ? "\t" : " ";
    for (;; line++) {
        if (*separators == ' ') line += strspn(line, " ");
        const char *start = line, *end = line += strcspn(line, separators);
        while (start < end && strchr(BLANKS, *start)) start++;
        while (start < end && strchr(BLANKS, end[-1])) end--;
        if (start < end || *separators != ' ') add_field(&parsed, start, (size_t)(end - start));
        if (*line == '\0') return parsed;
    }
}

#if HUSHLINK_POSITION
/* What is no angle stays out of range, for the library to refuse. */
static int32_t in_units(double degrees) {
    return fabs(degrees) < 200 ? (int32_t)lround(degrees * 1e7) : INT32_MAX;
}

static hushlink_status push(hushlink_sensor *sensor, row *parsed) {
    double *degrees = parsed->values;
    if (parsed->present != HUSHLINK_ALL) parsed->present = 0; /* half a fix is none */
    if (!parsed->present) return hushlink_skip(sensor);
    if (degrees[1] > 180 && degrees[1] <= 360) degrees[1] -= 360;
    return hushlink_push_position(sensor, in_units(degrees[0]), in_units(degrees[1]));
}
#else
static hushlink_status push(hushlink_sensor *sensor, row *parsed) {
    return hushlink_push(sensor, parsed->values, parsed->present);
}
#endif

/* On a device, each packet goes to the radio's send function. */
static void transmit(hushlink_sensor *sensor, const char *name, double when) {
    uint8_t packet[HUSHLINK_MAX_PACKET];
    int length;
    while ((length = hushlink_packet(sensor, packet, sizeof packet)) > 0) {
        printf("%s %.3f ", name, when - hushlink_age(sensor) * HUSHLINK_PERIOD);
        for (int i = 0; i < length; i++) printf("%02x", (unsigned)packet[i]);
        if (putchar('\n') == EOF || fflush(stdout) == EOF) {
            perror("cannot write a packet");
            exit(EXIT_FAILURE);
        }
    }
}

static const char *explain(hushlink_status status) {
    if (status == HUSHLINK_TOO_LONG) return "the reading does not fit sensor.max_payload";
    if (HUSHLINK_POSITION) return "not a latitude and a longitude in degrees";
    return status == HUSHLINK_NOT_FINITE ? "not a finite number" : "too large for the tolerance";
}

static double argument(const char *text, double largest) {
    char *end;
    const double value = strtod(text, &end);
    if (end == text || *end != '\0' || !(value >= 0 && value <= largest)) {
        fprintf(stderr, "'%s' is not a number from 0 to %.0f\n", text, largest);
        exit(2);
    }
    return value;
}

int main(int argc, char **argv) {
    if (argc > 4 || (argc > 1 && (argv[1][0] == '-' || argv[1][0] == '\0'))) {
        fprintf(stderr, "usage: %s [NAME [START [BOOT]]] < READINGS\n", argv[0]);
        fprintf(stderr, "Each line is a step of %g s, and holds: %s\n", HUSHLINK_PERIOD,
                HUSHLINK_COLUMNS);
        return 2;
    }
    const char *name = argc > 1 ? argv[1] : HUSHLINK_NAME;
    const double start = argc > 2 ? argument(argv[2], 1e11) : (double)time(NULL);
    const double boot = argc > 3 ? argument(argv[3], UINT32_MAX) : fmod(start, UINT32_MAX);

    hushlink_sensor sensor;
    char line[LONGEST_LINE];
    unsigned long lines = 0, readings = 0, refused = 0;
    double step = -1;
    int failed = 0;

    hushlink_start(&sensor, (uint32_t)boot);
    while (fgets(line, sizeof line, stdin)) {
        const size_t mark = strncmp(line, BYTE_ORDER_MARK, 3) == 0 ? 3 : 0;
        row parsed = parse(line + mark);
        lines++;
        if (!strchr(line, '\n') && !feof(stdin)) {
            fprintf(stderr, "line %lu is too long, or is not text\n", lines);
            failed = 1;
            break;
        }
        if (lines == 1 && parsed.words && !parsed.numbers) {
            fprintf(stderr, "line 1 holds no number, so it is taken for a header\n");
            continue;
        }
        if (parsed.fields != HUSHLINK_READINGS && parsed.numbers + parsed.words) {
            fprintf(stderr, "line %lu has %d fields, but must have %d (%s): choose them with cut\n",
                    lines, parsed.fields, HUSHLINK_READINGS, HUSHLINK_COLUMNS);
            failed = 1;
            break;
        }

        step++;
        const hushlink_status status = push(&sensor, &parsed);
        transmit(&sensor, name, start + step * HUSHLINK_PERIOD);

        if (status == HUSHLINK_OK) {
            readings += parsed.present != 0;
        } else if (++refused <= MOST_WARNINGS) {
            fprintf(stderr, "line %lu: %s, so it counts as missing\n", lines, explain(status));
        }
    }
    hushlink_finish(&sensor);
    if (readings) transmit(&sensor, name, start + step * HUSHLINK_PERIOD);

    if (refused > MOST_WARNINGS) fprintf(stderr, "%lu such lines in all\n", refused);
    if (ferror(stdin)) perror("cannot read the input");
    if (!readings && !failed) fprintf(stderr, "no line held a reading (%s)\n", HUSHLINK_COLUMNS);
    return failed || !readings || ferror(stdin) ? EXIT_FAILURE : EXIT_SUCCESS;
}

#endif
