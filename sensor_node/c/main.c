/* An example: the sensor on a computer, with standard input for its instrument and standard output
 * for its radio.
 *
 *     cc -o sensor *.c -lm
 *     cut -d, -f2 log.csv | ./sensor [NAME [START [BOOT]]]
 *
 * Each line is one step. It holds one field for each reading, between commas, semicolons or blanks.
 * A position is latitude and longitude in degrees, and a state with labels is one of them. An empty
 * line or field is a missing reading. A header line may name the columns in another order.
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
#define BLANKS " \t\r\n"
#define BYTE_ORDER_MARK "\xEF\xBB\xBF"

typedef struct {
    const char *texts[HUSHLINK_READINGS];
    double values[HUSHLINK_READINGS]; /* NaN for a word */
    uint32_t present;
    int fields, numbers, words;
    int refused; /* the last reading that the library refused */
} row;

static const char *const NAMES[HUSHLINK_READINGS] = HUSHLINK_READING_NAMES;

/* For each field of a line, the reading that it holds. */
static int reading_of[HUSHLINK_READINGS];

static int means_missing(double value) {
    const double sentinels[] = {HUSHLINK_SENTINELS NAN};
    for (const double *sentinel = sentinels; !isnan(*sentinel); sentinel++) {
        if (value == *sentinel) return 1;
    }
    return 0;
}

static int is_text(int column) {
    return column < HUSHLINK_READINGS && ((uint32_t)HUSHLINK_TEXT_MASK >> column & 1);
}

static void add_field(row *parsed, char *text, int has_decimal_comma) {
    const int field = parsed->fields++, i = field < HUSHLINK_READINGS ? reading_of[field] : field;
    char *end;
    if (*text == '\0') return;
    for (char *c = text; has_decimal_comma && !is_text(i) && *c; c++) {
        if (*c == ',') *c = '.';
    }
    const double value = strtod(text, &end);
    const int is_number = *end == '\0';
    parsed->numbers += is_number;
    parsed->words += !is_number;
    if (i >= HUSHLINK_READINGS || (is_number && !is_text(i) && means_missing(value))) return;
    parsed->texts[i] = text;
    parsed->values[i] = is_number ? value : (double)NAN;
    parsed->present |= (uint32_t)1 << i;
}

/* The first of some characters that is not between double quotes, or the end of the line. */
static char *outside_quotes(char *text, const char *characters) {
    for (int quoted = 0; *text && (quoted || !strchr(characters, *text)); text++) {
        quoted ^= HUSHLINK_TEXT_MASK && *text == '"'; /* only a label can hold a separator */
    }
    return text;
}

/* Strips a field of its blanks and its quotes, in place. Between quotes, "" stands for one. */
static char *unquoted(char *start, char *end) {
    while (start < end && strchr(BLANKS, *start)) start++;
    while (start < end && strchr(BLANKS, end[-1])) end--;
    char *to = end;
    if (start < end && *start == '"') {
        to = start;
        for (const char *from = start + 1; from < end; from++) {
            if (*from != '"' || (++from < end && *from == '"')) *to++ = *from;
        }
    }
    *to = '\0';
    return start;
}

/* Two tabs in a row enclose an empty field, as two commas do. Two spaces do not. */
static row parse(char *line) {
    row parsed = {{0}, {0}, 0, 0, 0, 0, 0};
    const int has_decimal_comma =
        HUSHLINK_DECIMAL_COMMA && (HUSHLINK_READINGS == 1 || *outside_quotes(line, ";\t"));
    const char *separators = has_decimal_comma ? ";" : ",;";
    if (!*outside_quotes(line, separators)) separators = *outside_quotes(line, "\t") ? "\t" : " ";
    if (HUSHLINK_READINGS == 1 && is_text(0)) separators = "";
    for (int last = 0; !last;) {
        if (*separators == ' ') line += strspn(line, " ");
        char *end = outside_quotes(line, separators);
        last = *end == '\0';
        char *text = unquoted(line, end);
        if (*text || *separators != ' ') add_field(&parsed, text, has_decimal_comma);
        line = end + 1;
    }
    return parsed;
}

/* Fields that the header names go to those readings, and the others keep their order. */
static void follow_header(const row *header) {
    int taken[HUSHLINK_READINGS] = {0};
    for (int field = 0; field < HUSHLINK_READINGS; field++) {
        reading_of[field] = -1;
        for (int i = 0; i < HUSHLINK_READINGS && header->texts[field] && reading_of[field] < 0;
             i++) {
            if (taken[i] || strcmp(header->texts[field], NAMES[i])) continue;
            reading_of[field] = i;
            taken[i] = 1;
        }
    }
    for (int field = 0, i = 0; field < HUSHLINK_READINGS; field++) {
        if (reading_of[field] >= 0) continue;
        while (taken[i]) i++;
        reading_of[field] = i++;
    }
}

#if HUSHLINK_POSITION
/* What is no angle stays out of range, for the library to refuse. */
static int32_t in_units(double degrees) {
    return fabs(degrees) < 200 ? (int32_t)lround(degrees * 1e7) : INT32_MAX;
}
#endif

static hushlink_status set_field(hushlink_sensor *sensor, const row *parsed, int i) {
#if HUSHLINK_POSITION
    const double east = parsed->values[1];
    if (i < 2)
        return hushlink_set_position(sensor, in_units(parsed->values[0]),
                                     in_units(east > 180 && east <= 360 ? east - 360 : east));
#endif
#if HUSHLINK_LABELS
    const hushlink_status status = hushlink_set_label(sensor, i, parsed->texts[i]);
    if (status == HUSHLINK_OK || is_text(i)) return status;
#endif
#if HUSHLINK_NUMBERS
    const double value = parsed->values[i];
    if (fabs(value) < 1e15 && value == floor(value))
        return hushlink_set_whole(sensor, i, (int64_t)value);
    return hushlink_set(sensor, i, value);
#else
    return HUSHLINK_NO_COLUMN;
#endif
}

/* Sets the row's readings. Those that are refused leave `present`, and the last gives the status.
 */
static hushlink_status set_row(hushlink_sensor *sensor, row *parsed) {
    hushlink_status refusal = HUSHLINK_OK;
    if (HUSHLINK_POSITION && (parsed->present & 3) != 3) parsed->present &= ~3u; /* half a fix */
    for (int i = 0; i < HUSHLINK_READINGS; i++) {
        const hushlink_status status =
            parsed->present >> i & 1 ? set_field(sensor, parsed, i) : HUSHLINK_OK;
        if (status == HUSHLINK_OK) continue;
        parsed->present &= ~((uint32_t)1 << i);
        parsed->refused = i;
        refusal = status;
    }
    return refusal;
}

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
    if (status == HUSHLINK_UNKNOWN_LABEL) return "not a value that the config lists for its state";
    if (status == HUSHLINK_NOT_FINITE) return "not a finite number";
    if (!HUSHLINK_NUMBERS) return "not a latitude and a longitude in degrees";
    return HUSHLINK_NAMED ? "out of range" : "too large for the tolerance";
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

    for (int i = 0; i < HUSHLINK_READINGS; i++) reading_of[i] = i;
    hushlink_start(&sensor, (uint32_t)boot);
    while (fgets(line, sizeof line, stdin)) {
        const size_t mark = strncmp(line, BYTE_ORDER_MARK, 3) == 0 ? 3 : 0;
        lines++;
        if (!strchr(line, '\n') && !feof(stdin)) {
            fprintf(stderr, "line %lu is too long, or is not text\n", lines);
            failed = 1;
            break;
        }
        row parsed = parse(line + mark);
        const int fits = parsed.fields == HUSHLINK_READINGS;
        hushlink_status status = fits ? set_row(&sensor, &parsed) : HUSHLINK_OK;
        if (lines == 1 && parsed.words && !parsed.numbers && !(fits && parsed.present)) {
            fprintf(stderr, "line 1 holds no number, so it is taken for a header\n");
            if (fits) follow_header(&parsed);
            continue;
        }
        if (!fits && parsed.numbers + parsed.words) {
            fprintf(stderr, "line %lu has %d fields, but must have %d (%s): choose them with cut\n",
                    lines, parsed.fields, HUSHLINK_READINGS, HUSHLINK_COLUMNS);
            failed = 1;
            break;
        }

        step++;
        if (hushlink_step(&sensor) == HUSHLINK_TOO_LONG) {
            status = HUSHLINK_TOO_LONG;
            parsed.present = 0;
        }
        transmit(&sensor, name, start + step * HUSHLINK_PERIOD);

        readings += parsed.present != 0;
        if (status != HUSHLINK_OK && ++refused <= MOST_WARNINGS) {
            const int of_a_column =
                status != HUSHLINK_TOO_LONG && parsed.refused >= 2 * HUSHLINK_POSITION;
            fprintf(stderr, "line %lu: %s, so %s counts as missing\n", lines, explain(status),
                    of_a_column ? NAMES[parsed.refused] : "it");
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
