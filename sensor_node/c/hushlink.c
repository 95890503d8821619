/* The sensor of docs/one-way-packets.md. Equation numbers are those of Schmitt and Noack, "A
 * Unified Framework for Innovation-based Stochastic and Deterministic Event Triggers".
 *
 * Its parts, each using only those above it:
 *
 *   tables     the config's constants, which on AVR stay in flash
 *   bits       the codes for whole numbers
 *   queue      the entries that are held or will be repeated, and the packets made of them
 *   globe      the map about an event
 *   filter     the Kalman filter
 *   position   how a position is filtered and compared with a prediction
 *   numbers    the same for all other readings
 *   columns    the promises of named columns: ranges, limits, states and counters
 *   polylines  the held history as connected segments
 *   events     the trigger, and rounding within the tolerance
 *   steps      when to make an entry and when to send a packet
 *   interface  the functions of hushlink.h
 *
 * All that the center must reproduce to the bit is integers. The covariance is float, as it only
 * chooses the gain. Readings, states and distances are `real`, which is double or float.
 *
 * A float cannot hold a latitude to a metre, or a counter near 1e9. So those states are "origins":
 * the last event has them in whole cells, and a float holds only the distance from there. A bound
 * on what the floats lose comes off the tolerance. */

#include "hushlink.h"

#include <float.h>
#include <math.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "hushlink must see NaN to refuse it: build hushlink.c without -ffast-math"
#endif

typedef hushlink_real real;
#if HUSHLINK_FLOAT
#define FABS fabsf
#define SQRT sqrtf
#define EPSILON FLT_EPSILON
#define LOG logf
#define CEIL ceilf
#define ROUND(x) floorf((x) + 0.5f)
#else
#define FABS fabs
#define SQRT sqrt
#define EPSILON DBL_EPSILON
#define LOG log
#define CEIL ceil
#define ROUND rint
#endif

#if HUSHLINK_NUMBERS
typedef uint64_t word; /* as wide as a cell */
#else
typedef uint32_t word;
#endif

#define FLOAT_NUMBERS (HUSHLINK_FLOAT && HUSHLINK_NUMBERS)

enum { N = HUSHLINK_STATES, M = HUSHLINK_READINGS };

/* A position comes first. Its states are an east half and then a north half. */
enum { NORTH = HUSHLINK_NORTH, FIRST_NUMBER = M - HUSHLINK_NUMBERS };

/* ---- tables --------------------------------------------------------------------------------- */

/* An AVR would copy every constant into its RAM, unless it is marked for the flash. It must then
 * be read with other instructions, so every table is read through the functions below. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define TABLE static const PROGMEM
#define copy_table memcpy_P
#define byte_at(entry) pgm_read_byte(entry)
#define index_at(entry) pgm_read_word(entry)
#define float_at(entry) pgm_read_float(entry)
#define motion_at(entry) \
    (sizeof *(entry) == 4 ? (int32_t)pgm_read_dword(entry) : whole_at((const void *)(entry)))

/* Its compiler would inline these functions, which there makes their callers far larger. */
#define OUT_OF_LINE static __attribute__((noinline, noclone, unused))

OUT_OF_LINE int64_t whole_at(const int64_t *entry) {
    int64_t whole;
    memcpy_P(&whole, entry, sizeof whole);
    return whole;
}

OUT_OF_LINE real real_at(const real *entry) {
#if HUSHLINK_FLOAT
    return float_at(entry);
#else
    real number;
    memcpy_P(&number, entry, sizeof number);
    return number;
#endif
}
#else
#define TABLE static const
#define copy_table memcpy
#define byte_at(entry) (*(entry))
#define index_at(entry) (*(entry))
#define float_at(entry) (*(entry))
#define whole_at(entry) (*(entry))
#define motion_at(entry) (*(entry))
#define real_at(entry) (*(entry))
#endif

/* The model falls into blocks that do not affect each other, as a rule one for each column. A row
 * of a matrix holds only the entries of its own block, so time and memory grow with the blocks. */
enum { BLOCKS = HUSHLINK_BLOCKS, BLOCK_N = HUSHLINK_BLOCK_STATES };
enum { BLOCK_M = HUSHLINK_BLOCK_READINGS };

TABLE uint8_t FIRST_STATE[BLOCKS + 1] = HUSHLINK_FIRST_STATE;
TABLE uint8_t FIRST_READING[BLOCKS + 1] = HUSHLINK_FIRST_READING;
TABLE uint16_t FIRST_FACTOR[BLOCKS + 1] = HUSHLINK_FIRST_FACTOR;

/* With one block these are constants, and the compiler leaves the tables out. */
#define STATE_0(b) (BLOCKS > 1 ? byte_at(&FIRST_STATE[b]) : 0)
#define READING_0(b) (BLOCK_M == 1 ? (b) : BLOCKS > 1 ? byte_at(&FIRST_READING[b]) : 0)
#define FACTOR_0(b) (BLOCKS > 1 ? index_at(&FIRST_FACTOR[b]) : 0)
#define STATES_IN(b) (BLOCKS > 1 ? at_most(STATE_0(b + 1) - STATE_0(b), BLOCK_N) : N)
#define READINGS_IN(b) \
    (BLOCK_M == 1 ? 1 : BLOCKS > 1 ? at_most(READING_0(b + 1) - READING_0(b), BLOCK_M) : M)

/* It changes no count, but shows the compiler that no array is overrun. */
static inline int at_most(int count, int most) { return count < most ? count : most; }

TABLE real CHANGE[N][BLOCK_N] = HUSHLINK_A_MINUS_I;
TABLE real GRID[N] = HUSHLINK_GRID;
TABLE uint8_t ORDERS[N] = HUSHLINK_ORDERS;

static real grid(int state) { return real_at(&GRID[state]); }

/* A row of a table, times a vector. */
static real row_times(const real *row, const real *x, int count) {
    real sum = 0;
    for (int i = 0; i < count; i++) sum += real_at(&row[i]) * x[i];
    return sum;
}

/* ---- bits ----------------------------------------------------------------------------------- */

#define WORD_BITS (8 * sizeof(word))
#define QUEUE_BITS (8u * HUSHLINK_QUEUE)
#define PACKET_BITS (8 * HUSHLINK_MAX_PACKET)

/* With no `bytes` it only counts. Once `room` is below 0, what was written is incomplete. */
typedef struct {
    uint8_t *bytes;
    int32_t room;
    uint16_t at;
} writer;

/* The queue is a ring. A packet is shorter than it, so writing one never wraps round. */
static uint16_t after(uint16_t at) { return at + 1u == QUEUE_BITS ? 0 : (uint16_t)(at + 1u); }

static int32_t bits_between(uint16_t from, uint16_t to) {
    return (int32_t)(to >= from ? 0 : QUEUE_BITS) + to - from;
}

static void put_bit(writer *out, bool bit) {
    if (--out->room < 0 || !out->bytes) return;
    uint8_t *byte = &out->bytes[out->at / 8];
    const unsigned mask = 0x80u >> out->at % 8;
    *byte = (uint8_t)(bit ? *byte | mask : *byte & ~mask);
    out->at = after(out->at);
}

static void put_fixed(writer *out, unsigned width, word count) {
    while (width--) put_bit(out, count >> width & 1);
}

static unsigned width_of(word count) {
    unsigned width = 0;
    for (; count; count >>= 1) width++;
    return width;
}

static void put_golomb(writer *out, unsigned order, word count) {
    const word shifted = count + ((uint32_t)1 << order);
    const unsigned tail =
        shifted < count ? WORD_BITS : width_of(shifted) - 1; /* bits after the first 1 */
    put_fixed(out, tail - order, 0);
    put_bit(out, 1);
    put_fixed(out, tail, shifted);
}

static word get_fixed(const uint8_t *queue, uint16_t *at, unsigned width) {
    word count = 0;
    for (; width; width--, *at = after(*at)) {
        count = count << 1 | ((unsigned)queue[*at / 8] >> (7 - *at % 8) & 1u);
    }
    return count;
}

static word get_golomb(const uint8_t *queue, uint16_t *at, unsigned order) {
    unsigned tail = order;
    while (tail <= WORD_BITS && !get_fixed(queue, at, 1)) tail++;
    const word first = tail < WORD_BITS ? (word)1 << tail : 0;
    return first + get_fixed(queue, at, tail) - ((uint32_t)1 << order);
}

#if HUSHLINK_LINES
static void copy_bits(const uint8_t *bytes, uint16_t *at, word count, writer *out) {
    while (count--) put_bit(out, get_fixed(bytes, at, 1));
}
#endif

/* Signed numbers are held unsigned, in two's complement, where overflow is defined. */
static word zigzag(word number) { return number << 1 ^ (0 - (number >> (WORD_BITS - 1))); }
static word unzigzag(word count) { return count >> 1 ^ (0 - (count & 1)); }

static hushlink_cell as_signed(word number) {
    return number >> (WORD_BITS - 1) ? -(hushlink_cell)~number - 1 : (hushlink_cell)number;
}

/* Divided by 2^bits, to the nearest whole number. */
static uint64_t scaled(uint64_t number, unsigned bits) {
    number += (uint64_t)1 << (bits - 1);
    return number >> 63 ? ~(~number >> bits) : number >> bits;
}

static uint32_t crc32_of(const uint8_t *bytes, int length) {
    uint32_t crc = UINT32_MAX;
    for (int i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? UINT32_C(0xEDB88320) : 0);
    }
    return ~crc;
}

/* ---- queue ---------------------------------------------------------------------------------- */

/* In the queue, an entry is: for each dropout, a 1 and its three codes; a 0; the kind; the gap; and
 * for an event, its differences from the prediction, and with polylines their length in bits and
 * then those bits. So it takes little more than in a packet. */
typedef enum { ALIVE, PAUSED, ENDED, EVENT, NO_ENTRY } kind;

enum { KIND_BITS = 2, RUN_ORDER = 1, MOTION_FRACTION = 20, MOST_ENTRIES = 1000 };
enum { MARK_BITS = 8, COUNTER_BITS = 3, START_MARKS = 96, MARK_CYCLE = 160, BOOTS = 32 };
enum { LENGTH_ORDER = 0 };
enum { CHECK_BITS = 16, TIGHT_CHECK_BITS = 8 };

#define LONGEST_GAP UINT32_C(1000000)
#define TOO_FAR_APART (UINT32_C(1) << HUSHLINK_LEAPS) /* events so far apart share no packet */

#if HUSHLINK_POSITION
/* 256 / cos(latitude), as the packet defines it. */
static uint32_t secant(hushlink_cell latitude) {
    const uint32_t units = (uint32_t)(latitude < 0 ? -latitude : latitude) * HUSHLINK_CELL;
    const uint32_t arc = 4 * units / 3515625; /* 1024 at a pole */
    const uint32_t u = arc < 1023 ? arc : 1023, pole = UINT32_C(1024) * 1024;
    return 64 * (4 * pole + u * u) / (pole - u * u);
}
#endif

#if HUSHLINK_MOTION_BITS == 32
typedef int32_t motion_entry;
#else
typedef int64_t motion_entry;
#endif

/* The integer prediction that an event is coded against: about A^steps times the last event's
 * cells. MOTION has A - I over 1, 2, 4, ... steps, and one of them is applied for each bit of the
 * steps. */
static void guess_cells(const hushlink_cursor *cursor, uint64_t guess[N]) {
    /* Of each element that is ever not 0: its row and column, and which values it takes. */
    TABLE uint8_t PLACES[][2] = HUSHLINK_MOTION_PLACES;
    TABLE uint16_t WHICH[] = HUSHLINK_MOTION_WHICH;
    TABLE motion_entry MOTION[][HUSHLINK_MOTION_LEAPS] = HUSHLINK_MOTION;

    for (int i = 0; i < N; i++) guess[i] = (uint64_t)cursor->cells[i];
    for (int leap = 0; leap < HUSHLINK_LEAPS; leap++) {
        if (!(cursor->since_event >> leap & 1)) continue;
        uint64_t change[N] = {0};
        for (size_t k = 0; k < sizeof WHICH / sizeof *WHICH; k++) {
            /* A damped motion comes to rest, so the table leaves out the leaps after that. */
            const int column = at_most(leap, HUSHLINK_MOTION_LEAPS - 1);
            const uint64_t motion = (uint64_t)motion_at(&MOTION[index_at(&WHICH[k])][column]);
            change[byte_at(&PLACES[k][0])] += motion * guess[byte_at(&PLACES[k][1])];
        }
        for (int i = 0; i < N; i++) guess[i] += scaled(change[i], MOTION_FRACTION);
    }
#if HUSHLINK_POSITION
    const uint64_t start = (uint64_t)cursor->cells[0];
    guess[0] = start + scaled((guess[0] - start) * secant(cursor->cells[NORTH]), 8);
#endif
}

#if HUSHLINK_POSITION
static void put_rates(writer *out, unsigned order, const hushlink_cell cells[N]) {
    for (int i = 1; i < 2 * NORTH; i++) {
        if (i != NORTH) put_golomb(out, order, zigzag((word)cells[i]));
    }
}

static void put_first_position(writer *out, const hushlink_cell cells[N]) {
    enum { SLOW_ORDER = 3 };
    writer slow = {NULL, 0, 0}, fast = {NULL, 0, 0};
    put_rates(&slow, SLOW_ORDER, cells);
    put_rates(&fast, HUSHLINK_RATE_ORDER, cells);
    const bool is_slow = slow.room >= fast.room;
    put_fixed(out, HUSHLINK_LATITUDE_BITS + 1, zigzag((word)cells[0]));
    put_fixed(out, HUSHLINK_LATITUDE_BITS, zigzag((word)cells[NORTH]));
    put_bit(out, is_slow);
    put_rates(out, is_slow ? SLOW_ORDER : HUSHLINK_RATE_ORDER, cells);
}
#endif

#if HUSHLINK_NUMBERS
static void put_sized(writer *out, word count) {
    const unsigned width = width_of(count);
    put_golomb(out, 3, width);
    if (width) put_fixed(out, width - 1, count);
}

static void put_first_numbers(writer *out, const hushlink_cell cells[N]) {
    TABLE int64_t BASE[N] = HUSHLINK_BASE;
    TABLE uint8_t IS_READ[N] = HUSHLINK_IS_READ;
    for (int i = 2 * NORTH; i < N; i++) {
        const word count = zigzag((word)cells[i] - (word)whole_at(&BASE[i]));
        if (byte_at(&IS_READ[i])) {
            put_sized(out, count);
        } else {
            put_golomb(out, byte_at(&ORDERS[i]), count);
        }
    }
}
#endif

/* A packet stands alone, so its first event is not coded against an earlier one. */
static void put_first_event(writer *out, const hushlink_cell cells[N]) {
#if HUSHLINK_POSITION
    put_first_position(out, cells);
#endif
#if HUSHLINK_NUMBERS
    put_first_numbers(out, cells);
#endif
}

static void skip_steps(hushlink_cursor *cursor, uint32_t steps) {
    const uint32_t count = cursor->mark + steps, since = cursor->since_event + steps;
    cursor->mark =
        (uint8_t)(count < START_MARKS ? count : START_MARKS + (count - START_MARKS) % MARK_CYCLE);
    cursor->since_event = since < TOO_FAR_APART ? since : TOO_FAR_APART;
}

/* Reads an entry's dropouts, copies them to `out` if there is one, and returns their count. */
static unsigned read_dropouts(const uint8_t *queue, uint16_t *at, writer *out) {
    unsigned dropouts = 0;
    for (; get_fixed(queue, at, 1); dropouts++) {
        for (int code = 0; code < 3; code++) {
            const unsigned order = code < 2 ? RUN_ORDER : 0;
            const word count = get_golomb(queue, at, order);
            if (out) put_golomb(out, order, count);
        }
    }
    return dropouts;
}

static void put_long_head(writer *out, kind what, uint32_t gap, unsigned dropouts) {
    put_golomb(out, HUSHLINK_STEP_ORDER, 0);
    put_fixed(out, KIND_BITS, what);
    put_golomb(out, HUSHLINK_STEP_ORDER, gap);
    put_golomb(out, 0, dropouts);
}

/* Reads an entry up to its cells, and writes that to `out` as a packet has it. */
static kind read_head(const uint8_t *queue, hushlink_cursor *cursor, writer *out) {
    uint16_t start = cursor->at;
    const unsigned dropouts = read_dropouts(queue, &cursor->at, NULL);
    const kind what = (kind)get_fixed(queue, &cursor->at, KIND_BITS);
    const uint32_t gap = (uint32_t)get_golomb(queue, &cursor->at, HUSHLINK_STEP_ORDER);
    skip_steps(cursor, gap);
    if (out && (dropouts || what != EVENT)) {
        put_long_head(out, what, gap, dropouts);
        read_dropouts(queue, &start, out);
    } else if (out) {
        put_golomb(out, HUSHLINK_STEP_ORDER, gap);
    }
    return what;
}

/* Reads an event's cells into the cursor, and copies their codes to `out` if there is one. If the
 * center would decode other cells from them, as after an overflow, `out` is marked as full. */
static void read_cells(const uint8_t *queue, hushlink_cursor *cursor, writer *out) {
    uint64_t guess[N];
    const bool guessable = cursor->since_event < TOO_FAR_APART;
    guess_cells(cursor, guess);
    for (int i = 0; i < N; i++) {
        const word count = get_golomb(queue, &cursor->at, byte_at(&ORDERS[i]));
        const hushlink_cell difference = as_signed(unzigzag(count));
        cursor->cells[i] = as_signed((word)guess[i] + (word)difference);
        if (!out) continue;
        put_golomb(out, byte_at(&ORDERS[i]), count);
        if (!guessable || (uint64_t)cursor->cells[i] - guess[i] != (uint64_t)difference) {
            out->room = -PACKET_BITS;
        }
    }
    cursor->since_event = 0;
}

static void skip_entries(const uint8_t *queue, hushlink_cursor *cursor, unsigned entries) {
    while (entries--) {
        if (read_head(queue, cursor, NULL) != EVENT) continue;
        read_cells(queue, cursor, NULL);
#if HUSHLINK_LINES
        writer nowhere = {NULL, 0, 0};
        copy_bits(queue, &cursor->at, get_golomb(queue, &cursor->at, LENGTH_ORDER), &nowhere);
#endif
    }
}

/* A packet's length with its check, which is shortened if the packet then fits 8 or 11 bytes. */
static int bytes_for(int32_t bits) {
    const int tight = (int)(bits + TIGHT_CHECK_BITS + 7) / 8;
    return tight == 8 || tight == 11 ? tight : (int)(bits + CHECK_BITS + 7) / 8;
}

#if HUSHLINK_LINES
/* Copies an event's polylines to `fields`, as a packet has them. `head` is where its entry begins.
 * Returns whether it has any. */
static bool read_polylines(const uint8_t *queue, uint16_t head, uint16_t *at, writer *fields) {
    const word bits = get_golomb(queue, at, LENGTH_ORDER);
    read_dropouts(queue, &head, NULL);
    get_fixed(queue, &head, KIND_BITS);
    if (get_golomb(queue, &head, HUSHLINK_STEP_ORDER) > 1) put_bit(fields, !bits);
    copy_bits(queue, at, bits, fields);
    return bits;
}
#endif

/* Writes the queue's entries from `first` to before `end` to `out`, with a packet's head. Their
 * polylines go to `fields`. Returns whether there are any. */
static bool put_entries(const hushlink_sensor *sensor, unsigned first, unsigned end, writer *out,
                        writer *fields) {
    hushlink_cursor cursor = sensor->oldest;
    bool has_event = false, has_polylines = false;
    skip_entries(sensor->queue, &cursor, first);
#if HUSHLINK_LINES
    has_event = sensor->history.lead_in;
#endif
    put_fixed(out, MARK_BITS, (word)(cursor.mark - has_event));
    put_fixed(out, COUNTER_BITS, sensor->counter);
    if (has_event) { /* the event before the first entry, with a gap of 1 */
        put_golomb(out, HUSHLINK_STEP_ORDER, 1);
        put_first_event(out, cursor.cells);
        put_bit(out, 1);
    }
    while (first++ < end) {
        const uint16_t head = cursor.at;
        if (read_head(sensor->queue, &cursor, out) == EVENT) {
            read_cells(sensor->queue, &cursor, has_event ? out : NULL);
            if (!has_event) put_first_event(out, cursor.cells);
            has_event = true;
#if HUSHLINK_LINES
            has_polylines |= read_polylines(sensor->queue, head, &cursor.at, fields);
#endif
        }
        (void)head, (void)fields;
        put_bit(out, first < end);
    }
    return has_polylines;
}

/* Writes those entries as a packet, up to its check, and returns the bits. With no `packet` it only
 * counts them. `length` gets the packet's bytes, unless it is NULL. */
static int32_t write_packet(const hushlink_sensor *sensor, unsigned first, unsigned end,
                            uint8_t *packet, int *length) {
    writer out = {packet, PACKET_BITS, 0};
    if (end - first > MOST_ENTRIES) return PACKET_BITS;
#if HUSHLINK_LINES
    writer fields = {NULL, 0, 0};
    const bool has_polylines = put_entries(sensor, first, end, &out, &fields);
    const int32_t entry_bits = PACKET_BITS - out.room, bits = entry_bits - fields.room;
    if (packet) {
        fields = (writer){packet, PACKET_BITS, (uint16_t)entry_bits};
        out = (writer){NULL, 0, 0};
        put_entries(sensor, first, end, &out, &fields);
    }
    if (bits > PACKET_BITS) return bits;
    /* Longer than its entries alone would make it, so a center that knows no polylines drops it. */
    const int least = has_polylines ? bytes_for(entry_bits) + 1 : 0;
    if (length) *length = bytes_for(bits) > least ? bytes_for(bits) : least;
    return least > HUSHLINK_MAX_PACKET ? PACKET_BITS : bits;
#else
    put_entries(sensor, first, end, &out, NULL);
    if (length) *length = bytes_for(PACKET_BITS - out.room);
    return PACKET_BITS - out.room;
#endif
}

static int32_t packet_bits(const hushlink_sensor *sensor, unsigned first, unsigned end) {
    return write_packet(sensor, first, end, NULL, NULL);
}

/* The most bits before the check. */
enum { TIGHT = HUSHLINK_MAX_PACKET == 8 || HUSHLINK_MAX_PACKET == 11 };
enum { USABLE_BITS = PACKET_BITS - (TIGHT ? TIGHT_CHECK_BITS : CHECK_BITS) };
enum { EMPTY_ROOM = USABLE_BITS - MARK_BITS - COUNTER_BITS };

/* The queue has the entries that were sent, and then those that are held. */
static unsigned queued(const hushlink_sensor *sensor) {
    unsigned entries = sensor->held;
    for (int i = 0; i <= HUSHLINK_REPEAT; i++) entries += sensor->sent[i];
    return entries;
}

/* Dropping an unsent entry is safe: the center sees the gap, and calls those steps unknown. */
static void drop_oldest(hushlink_sensor *sensor, unsigned entries) {
    skip_entries(sensor->queue, &sensor->oldest, entries);
    for (int i = HUSHLINK_REPEAT; i >= 0; i--) {
        for (; entries && sensor->sent[i]; entries--) sensor->sent[i]--;
    }
    sensor->held = (uint16_t)(sensor->held - entries);
#if HUSHLINK_LINES
    if (entries) sensor->history.sent_full_event = false;
#endif
}

static void end_dropout(hushlink_gap *pending, writer *out) {
    if (!pending->length) return;
    put_bit(out, 1);
    put_golomb(out, RUN_ORDER, pending->full);
    put_golomb(out, RUN_ORDER, pending->length - 1);
    put_golomb(out, 0, pending->present);
    pending->full = pending->length = 0;
    pending->dropouts++;
}

static void put_step(hushlink_gap *pending, writer *out, uint32_t present) {
    if (present != pending->present) end_dropout(pending, out);
    if (present == HUSHLINK_ALL) {
        pending->full++;
    } else {
        pending->length++;
    }
    pending->present = present;
    pending->steps++;
}

static void put_anchor(const hushlink_sensor *sensor, writer *out, uint32_t gap) {
    hushlink_cursor newest = sensor->oldest;
    uint64_t guess[N];
    skip_entries(sensor->queue, &newest, queued(sensor));
    skip_steps(&newest, gap);
    guess_cells(&newest, guess);
    for (int i = 0; i < N; i++) {
        put_golomb(out, byte_at(&ORDERS[i]),
                   zigzag((word)sensor->anchor.cells[i] - (word)guess[i]));
    }
}

/* Adds a step with the components `*present`, unless that is NULL, and then the entry `what`. It
 * returns false if the queue is too short for them even when empty. */
static bool append(hushlink_sensor *sensor, const uint32_t *present, kind what) {
    for (;; drop_oldest(sensor, 1)) {
        hushlink_gap pending = sensor->pending;
        const int32_t room = (int32_t)QUEUE_BITS - 1 - bits_between(sensor->oldest.at, pending.at);
        writer out = {sensor->queue, room, pending.at};
        if (present) put_step(&pending, &out, *present);
        if (what != NO_ENTRY) {
            end_dropout(&pending, &out);
            put_bit(&out, 0);
            put_fixed(&out, KIND_BITS, what);
            put_golomb(&out, HUSHLINK_STEP_ORDER, pending.steps);
            if (what == EVENT) put_anchor(sensor, &out, pending.steps);
            if (HUSHLINK_LINES && what == EVENT) put_golomb(&out, LENGTH_ORDER, 0);
            pending = (hushlink_gap){.start = out.at};
        }
        if (out.room >= 0) {
            pending.at = out.at;
            sensor->pending = pending;
            if (what != NO_ENTRY) sensor->held++;
            return true;
        }
        if (!queued(sensor)) return false;
    }
}

/* `append`, but undone if the entry and the `others` before it do not fit one packet. */
static bool append_fitting(hushlink_sensor *sensor, const uint32_t *present, kind what,
                           unsigned others) {
    const hushlink_gap before = sensor->pending;
    if (!append(sensor, present, what)) return false;
    const unsigned end = queued(sensor);
    if (others < end && packet_bits(sensor, end - 1 - others, end) <= USABLE_BITS) return true;
    sensor->pending = before;
    sensor->held--;
    return false;
}

/* If the entry does not fit the packet, a heartbeat first closes the steps before it, and goes in a
 * packet of its own. With a min_interval only one packet may go, so the oldest entries are dropped
 * instead. It returns false only for an event that does not fit a packet even alone. */
static bool add_entry(hushlink_sensor *sensor, const uint32_t *present, kind what) {
    sensor->split = false;
    if (append_fitting(sensor, present, what, HUSHLINK_MIN_INTERVAL ? 0 : sensor->held))
        return true;
    if (sensor->pending.steps) append(sensor, NULL, sensor->paused ? PAUSED : ALIVE);
    if (!append_fitting(sensor, present, what, 0)) return false;
    sensor->split = !HUSHLINK_MIN_INTERVAL && sensor->held > 1;
    return true;
}

/* With a min_interval, what overflows a packet is lost, and with polylines that is a whole draft.
 * So once a packet may leave, such a sensor watches its room, and sends a little early. */
#define SENDS_EARLY (HUSHLINK_LINES && HUSHLINK_MIN_INTERVAL)
enum { SPARE_BITS = SENDS_EARLY ? 24 : 0 };

/* Whether this step must be an entry, because a heartbeat might not fit the packet a step later. */
static bool nearly_full(const hushlink_sensor *sensor, uint32_t present) {
    hushlink_gap pending = sensor->pending;
    const int32_t room = SENDS_EARLY && sensor->allowed_in ? EMPTY_ROOM : sensor->room;
    writer out = {NULL, room - bits_between(pending.start, pending.at), 0};
    put_step(&pending, &out, present);
    end_dropout(&pending, &out);
    put_long_head(&out, ALIVE, pending.steps, pending.dropouts);
    put_bit(&out, 0);
    return out.room < 0 || pending.dropouts >= HUSHLINK_MOST_DROPOUTS;
}

/* Updates `sensor->room`. Returns whether one more entry might not fit the next packet, or the
 * packets that will repeat it. */
static bool held_fill_packet(hushlink_sensor *sensor) {
    const unsigned end = queued(sensor), first = end - sensor->held;
    int32_t opening = packet_bits(sensor, first, first + 1);
#if HUSHLINK_LINES
    if (sensor->held == 1) opening -= sensor->history.draft_bits; /* a repeat carries them again */
#endif
    const int32_t bits = packet_bits(sensor, first, end);
    if (!HUSHLINK_MIN_INTERVAL || SENDS_EARLY) sensor->room = (int16_t)(USABLE_BITS - bits);
    const int32_t further = (bits - opening + HUSHLINK_ENTRY_BITS) * (1 + HUSHLINK_REPEAT);
    return opening + further + SPARE_BITS + CHECK_BITS > PACKET_BITS ||
           sensor->held >= MOST_ENTRIES;
}

#if HUSHLINK_LINES
/* Silent steps need the event before them. If the first of these entries has such steps, the packet
 * repeats that event where it fits, so that a lost packet leaves only its own steps unknown. */
static void choose_lead_in(hushlink_sensor *sensor, unsigned entries) {
    hushlink_history *history = &sensor->history;
    writer out = {NULL, 0, 0}, fields = {NULL, 0, 0};
    hushlink_cursor after = sensor->oldest;
    read_head(sensor->queue, &after, NULL);
    /* At START_MARKS, the mark of the step before could be either of two. */
    history->lead_in = history->sent_full_event && queued(sensor) == sensor->held &&
                       sensor->oldest.mark != START_MARKS && after.since_event > 1 &&
                       !put_entries(sensor, 0, 1, &out, &fields);
    if (packet_bits(sensor, 0, entries) > USABLE_BITS) history->lead_in = false;
}
#endif

/* Writes the newest entries that fit, repeats included, and drops the older ones. */
static int take_packet(hushlink_sensor *sensor, uint8_t *packet) {
    const unsigned left = sensor->split;
    drop_oldest(sensor, sensor->sent[HUSHLINK_REPEAT]);
    while (packet_bits(sensor, 0, queued(sensor) - left) > USABLE_BITS) drop_oldest(sensor, 1);
    sensor->split = false;
#if HUSHLINK_LINES
    choose_lead_in(sensor, queued(sensor) - left);
#endif
    memset(packet, 0, HUSHLINK_MAX_PACKET);
    int length = 0;
    const int32_t bits = write_packet(sensor, 0, queued(sensor) - left, packet, &length);
    writer check = {packet, 8 * length - bits, (uint16_t)bits};
    put_fixed(&check, (unsigned)check.room, crc32_of(packet, length) ^ HUSHLINK_FINGERPRINT);

    for (int i = HUSHLINK_REPEAT; i > 0; i--) sensor->sent[i] = sensor->sent[i - 1];
    sensor->sent[0] = (uint16_t)(sensor->held - left);
    sensor->held = (uint16_t)left;
    sensor->counter++;
    return length;
}

/* ---- globe ---------------------------------------------------------------------------------- */

/* A step's readings. Like the estimate, y counts from the origins of an event, which `locate` sets.
 * For a position that is in metres on the map about the event. */
typedef struct {
    real y[M];
    uint32_t present;
#if HUSHLINK_POSITION
    int32_t latitude, longitude;
#endif
#if HUSHLINK_NUMBERS
    const hushlink_input *input;
#endif
} reading;

#if HUSHLINK_POSITION
#define POLE INT32_C(900000000) /* in units */
#define CELL ((int32_t)HUSHLINK_CELL)
#define RADIANS 1.7453292519943295e-9f /* in a unit */
#define SEMI_MAJOR_AXIS 6378137.0f
#define E2 0.00669438f /* the square of the eccentricity of WGS 84 */

/* The map is stereographic, from the ellipsoid's conformal sphere. Every formula starts from whole
 * differences, and none cancels, so it errs by at most this share of the distance from its origin.
 */
#define MAP_ERROR (8 * FLT_EPSILON)

typedef struct {
    float cos, sin;
} angle;

static int32_t on_earth(int32_t latitude) {
    return latitude > POLE ? POLE : latitude < -POLE ? -POLE : latitude;
}

static int32_t within_half_a_turn(int64_t longitude) {
    const int64_t turn = (int64_t)4 * POLE;
    if (longitude >= turn / 2) return (int32_t)(longitude - turn);
    return (int32_t)(longitude < -turn / 2 ? longitude + turn : longitude);
}

static int32_t nearest_cell(int32_t units) {
    const int32_t below = 2 * POLE / CELL + 1; /* cells, to divide a number that is not negative */
    const uint32_t raised = (uint32_t)units + (uint32_t)(below * CELL + CELL / 2);
    return (int32_t)((int64_t)(raised / (uint32_t)CELL) - below);
}

/* Gives the conformal latitude χ, and returns the radius that makes the scale 1 there. */
static float to_sphere(int32_t latitude, angle *chi) {
    const float s = sinf(RADIANS * (float)latitude), t = E2 * s * s;
    const float sinh_shift = E2 * s * (1 + t * (1 / 3.f + E2 / 6 + t / 5));
    const float cosh_shift = 1 + sinh_shift * sinh_shift / 2, norm = cosh_shift - s * sinh_shift;
    chi->sin = (s * cosh_shift - sinh_shift) / norm;
    chi->cos = sinf(RADIANS * (float)(POLE - (latitude < 0 ? -latitude : latitude))) / norm;
    return SEMI_MAJOR_AXIS * norm / sqrtf(1 - t);
}

/* By how much less χ changes than the latitude does, from χ = φ - a sin 2φ + b sin 4φ. */
static float conformal_lag(int32_t latitude, float change) {
    const float a = 3.3565546e-3f, b = 4.694573e-6f;
    const float mean = cosf(2 * RADIANS * (float)latitude + change);
    return 2 * sinf(change) * (a * mean - 2 * b * (2 * mean * mean - 1) * cosf(change));
}

/* Gives a place's east and north on the map about an event, or NaN if it is on the far side of the
 * Earth. `turn` takes a vector there from that map to the ground. */
static void to_map(const hushlink_cell event[N], int32_t latitude, int32_t longitude,
                   float point[2], angle *turn) {
    const int32_t origin = on_earth((int32_t)event[NORTH] * CELL);
    angle chi0, chi;
    const float radius = to_sphere(origin, &chi0), stretch = to_sphere(latitude, &chi) / radius;
    const float lambda =
        RADIANS * (float)within_half_a_turn((int64_t)longitude - (int32_t)event[0] * CELL);
    const float s = sinf(lambda), half = sinf(lambda / 2), versine = 2 * half * half;
    const float northward = RADIANS * (float)(latitude - origin);
    const float sines = chi.sin * chi0.sin, cosines = chi.cos * chi0.cos;
    const float up = sines + cosines * (1 - versine);
    const float scale = up > 0 ? 2 * radius / (1 + up) : NAN;
    point[0] = scale * chi.cos * s;
    point[1] = sinf(northward - conformal_lag(origin, northward)) + chi0.sin * chi.cos * versine;
    point[1] *= scale;
    if (!turn) return;
    turn->cos = stretch * ((1 - versine) * (1 + sines) + cosines) / 2;
    turn->sin = stretch * s * (chi.sin + chi0.sin) / 2;
}

/* The inverse, in place: from east and north to the changes of longitude and latitude. */
static void from_map(const hushlink_cell event[N], float point[2]) {
    const int32_t origin = on_earth((int32_t)event[NORTH] * CELL);
    angle chi0;
    const float radius = to_sphere(origin, &chi0);
    const float u = point[0] / radius, v = point[1] / radius, up = 1 - (u * u + v * v) / 4;
    const float x = up * chi0.cos - v * chi0.sin, from_axis = sqrtf(x * x + u * u);
    const float excess = x > 0 ? u * u / (from_axis + x) : from_axis - x;
    const float northward = atan2f(v - chi0.sin * excess, up + chi0.cos * excess);
    point[0] = atan2f(u, x);
    point[1] = northward;
    for (int pass = 0; pass < 3; pass++) { /* each shrinks the error about 150 times */
        point[1] = northward + conformal_lag(origin, point[1]);
    }
}

/* Rounded so that the cell nearest to the result is the cell nearest to the angle. */
static int32_t in_units(float radians) {
    return (int32_t)floorf(radians / RADIANS + (CELL % 2 ? 0.5f : 0));
}

static void locate_position(reading *now, const hushlink_cell event[N]) {
    float point[2];
    to_map(event, now->latitude, now->longitude, point, NULL);
    now->y[0] = (real)point[0];
    now->y[1] = (real)point[1];
}

/* Moves the map's origin to the cells nearest a point on it, and the estimate onto the new map. */
static bool move_map(hushlink_sensor *sensor, real east, real north) {
    hushlink_cell *cells = sensor->anchor.cells;
    real *x = sensor->estimate;
    float point[2] = {(float)east, (float)north};
    angle turn;
    from_map(cells, point);
    if (!(fabsf(point[0]) < 3.2f && fabsf(point[1]) < 2.1f)) return false; /* no overflow */
    const int32_t longitude =
        nearest_cell(within_half_a_turn((int64_t)((int32_t)cells[0] * CELL) + in_units(point[0])));
    const int32_t latitude =
        nearest_cell(on_earth(on_earth((int32_t)cells[NORTH] * CELL) + in_units(point[1])));
    to_map(cells, on_earth(latitude * CELL), longitude * CELL, point, &turn);
    cells[0] = longitude;
    cells[NORTH] = latitude;
    x[0] -= (real)point[0];
    x[NORTH] -= (real)point[1];
    for (int i = 0; i < NORTH; i++) {
        const real along = x[i], across = x[NORTH + i];
        x[i] = (real)turn.cos * along + (real)turn.sin * across;
        x[NORTH + i] = (real)turn.cos * across - (real)turn.sin * along;
    }
    return true;
}
#endif

/* ---- filter --------------------------------------------------------------------------------- */

/* A block's covariance is U D U', in cells, with U unit upper triangular and D on its diagonal. In
 * that form float is enough, as no rounding can make a variance negative. */
#define AT(row, column) ((column) * ((column) + 1) / 2 + (row))

static inline real dot(const real *a, const real *b, int count) {
    real sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* U D U' += c a a', by Givens rotations without square roots. */
static void add_rank_one(float *UD, int n, float c, float *a) {
    for (int j = n - 1; j >= 0; j--) {
        const float s = a[j], d = UD[AT(j, j)] + c * s * s;
        if (d == 0) continue;
        const float kept = UD[AT(j, j)] / d, added = c * s / d;
        for (int i = 0; i < j; i++) {
            const float u = UD[AT(i, j)];
            UD[AT(i, j)] = kept * u + added * a[i];
            a[i] -= s * u;
        }
        UD[AT(j, j)] = d;
        c *= kept;
    }
}

/* P = Q + A P A', eq. (10b) */
static void predict_covariance(hushlink_sensor *sensor, int b) {
    TABLE float A_IN_CELLS[N][BLOCK_N] = HUSHLINK_A_IN_CELLS;
    TABLE float Q[HUSHLINK_FACTORS] = HUSHLINK_Q_FACTORS;
    const int n = STATES_IN(b);
    float *UD = &sensor->covariance[FACTOR_0(b)], before[AT(0, BLOCK_N)], column[BLOCK_N];
    memcpy(before, UD, sizeof(float) * (size_t)AT(0, n));
    copy_table(UD, &Q[FACTOR_0(b)], sizeof(float) * (size_t)AT(0, n));
    for (int j = 0; j < n; j++) {
        for (int i = 0; i < n; i++) {
            const float *row = A_IN_CELLS[STATE_0(b) + i];
            column[i] = float_at(&row[j]);
            for (int k = 0; k < j; k++) column[i] += float_at(&row[k]) * before[AT(k, j)];
        }
        add_rank_one(UD, n, before[AT(j, j)], column);
    }
}

/* x += (A - I) `from`, for a block's own states. With x for `from`, that is eq. (10a). */
static void add_change(int b, const real from[BLOCK_N], real *x) {
    for (int i = 0; i < STATES_IN(b); i++) {
        x[i] += row_times(CHANGE[STATE_0(b) + i], from, STATES_IN(b));
    }
}

static void predict(hushlink_sensor *sensor, int b) {
    real *x = &sensor->estimate[STATE_0(b)], before[BLOCK_N];
    memcpy(before, x, sizeof(real) * (size_t)STATES_IN(b));
    add_change(b, before, x);
    predict_covariance(sensor, b);
}

/* Bierman's update, for a reading h x whose noise has variance 1. Gives k = P h'. */
static void update_covariance(float *UD, int n, const float *h, float *k) {
    float variance = 1;
    for (int j = 0; j < n; j++) {
        float f = h[j];
        for (int i = 0; i < j; i++) f += UD[AT(i, j)] * h[i];
        k[j] = UD[AT(j, j)] * f;
        for (int i = 0; i < j; i++) {
            const float u = UD[AT(i, j)];
            UD[AT(i, j)] -= k[i] / variance * f;
            k[i] += u * k[j];
        }
        const float before = variance;
        variance += f * k[j];
        UD[AT(j, j)] *= before / variance;
    }
}

/* x += K z, eq. (11), for the innovation z of a reading h x whose noise has variance 1. */
static void update_with(hushlink_sensor *sensor, int b, const real h[BLOCK_N], real z) {
    const int first = STATE_0(b), n = STATES_IN(b);
    float in_cells[BLOCK_N] = {0}, k[BLOCK_N] = {0};
    for (int j = 0; j < n; j++) in_cells[j] = (float)(h[j] * grid(first + j));
    update_covariance(&sensor->covariance[FACTOR_0(b)], n, in_cells, k);
    /* Summed again as `real`, or a jump of 1e9 would leave float's error of 100 behind. */
    real variance = 1;
    for (int j = 0; j < n; j++) variance += h[j] * grid(first + j) * (real)k[j];
    for (int j = 0; j < n; j++) {
        sensor->estimate[first + j] += grid(first + j) * (real)k[j] / variance * z;
    }
}

static void reset_filter(hushlink_sensor *sensor, int b) {
    TABLE real X0[N] = HUSHLINK_X0;
    TABLE float P0[HUSHLINK_FACTORS] = HUSHLINK_P0_FACTORS;
    const size_t n = (size_t)STATES_IN(b);
    copy_table(&sensor->estimate[STATE_0(b)], &X0[STATE_0(b)], sizeof(real) * n);
    copy_table(&sensor->covariance[FACTOR_0(b)], &P0[FACTOR_0(b)], sizeof(float) * AT(0, n));
}

static bool is_origin(int state) {
#if FLOAT_NUMBERS
    TABLE uint8_t IS_ORIGIN[N] = HUSHLINK_IS_ORIGIN;
    return byte_at(&IS_ORIGIN[state]);
#else
    return HUSHLINK_POSITION && (state == 0 || state == NORTH);
#endif
}

static real event_state(const hushlink_prediction *from, int i) {
    return is_origin(i) ? 0 : (real)from->cells[i] * grid(i);
}

/* An estimate that is too far from its reading is pulled towards it before it is rounded. This is
 * the share of the way, from that distance and the most that rounding can add, in tolerances. */
static real pull_share(real far, real slack) {
    real left = (real)0.9 * (2 - far);
    if (left > (real)0.99 - slack) left = (real)0.99 - slack;
    if (left < 0) left = 0;
    return far > left ? 1 - left / far : 0;
}

/* ---- position ------------------------------------------------------------------------------- */

/* This part and the next each have these four. Z is the table of a tolerance.
 *
 *   update    takes the reading into the filter
 *   within    whether it is within a tolerance of a prediction, eq. (3). It is false for NaN, so
 *             that no fault can pass for silence
 *   pull      moves a state towards it, so far that no rounding can take it outside the tolerance
 *   start     moves the estimate right onto it */

typedef real tolerance_table[M][BLOCK_M];

TABLE tolerance_table TOLERANCE = HUSHLINK_Z;

#if HUSHLINK_POSITION
#define HAS_FIX(now) (!HUSHLINK_NUMBERS || ((now)->present & 1))

static void update_position(hushlink_sensor *sensor, const reading *now) {
    TABLE real W[2][2] = HUSHLINK_R_WHITENER;
    for (int i = 0; i < 2; i++) {
        const real h[BLOCK_N] = {[0] = real_at(&W[i][0]), [NORTH] = real_at(&W[i][1])};
        update_with(sensor, 0, h, row_times(W[i], now->y, 2) - dot(h, sensor->estimate, 2 * NORTH));
    }
}

static bool position_within(const tolerance_table Z, const hushlink_prediction *from,
                            const reading *now) {
    const real error = (real)from->error[0] + (real)MAP_ERROR * (FABS(now->y[0]) + FABS(now->y[1]));
    const real east = FABS(now->y[0] - from->drift[0]) + error;
    const real north = FABS(now->y[1] - from->drift[NORTH]) + error;
    return east * east + north * north <= real_at(&Z[0][0]);
}

static void pull_position(const reading *now, real x[N]) {
    const real east = now->y[0] - x[0], north = now->y[1] - x[NORTH];
    const real slack2 = (grid(0) * grid(0) + grid(NORTH) * grid(NORTH)) / 4;
    const real Z = real_at(&TOLERANCE[0][0]);
    const real share = pull_share(SQRT((east * east + north * north) / Z), SQRT(slack2 / Z));
    x[0] += share * east;
    x[NORTH] += share * north;
}

#if HUSHLINK_PARKS
static void note_fix(hushlink_fixes *last, const reading *now) {
    last->steps[last->oldest] = last->step;
    last->fixes[last->oldest][0] = now->latitude;
    last->fixes[last->oldest][1] = now->longitude;
    last->oldest = (uint8_t)((last->oldest + 1u) % HUSHLINK_FIXES);
    if (last->count < HUSHLINK_FIXES) last->count++;
}

/* A model that was tuned on a drive takes the wander of a parked receiver for motion. If the last
 * fixes look like wander, this moves x to their mean, and the event gets no velocity. The rule is
 * that of sensor_node/parking.py, which gives the reasons. */
static bool stands_still(const hushlink_sensor *sensor, const reading *now, real x[N]) {
    enum { MOVES = HUSHLINK_FIXES - 1 };
    const hushlink_fixes *last = &sensor->last;
    real moves[2 * HUSHLINK_FIXES], net[2], sum[2] = {0, 0}, length = 0, astray = 0;
    if (last->count < HUSHLINK_FIXES) return false;

    /* Each fix takes its place in `moves`, until the next turns it into the move between them. */
    for (unsigned k = 0; k < HUSHLINK_FIXES; k++) {
        const int32_t *fix = last->fixes[(last->oldest + k) % HUSHLINK_FIXES];
        float point[2];
        to_map(sensor->anchor.cells, fix[0], fix[1], point, NULL);
        for (unsigned axis = 0, at = 2 * k; axis < 2; axis++, at++) {
            sum[axis] += moves[at] = (real)point[axis];
            real *difference = k ? &moves[at - 2] : &net[axis];
            *difference = k ? moves[at] - *difference : now->y[axis] - moves[at];
        }
        if (k) length += SQRT(dot(&moves[2 * k - 2], &moves[2 * k - 2], 2));
        if (!(dot(net, net, 2) < 4 * real_at(&TOLERANCE[0][0]))) return false;
    }
    const bool winding = 4 * dot(net, net, 2) < length * length;
    const bool jagged = 3 * dot(moves, moves + 2, 2 * MOVES - 2) < dot(moves, moves, 2 * MOVES);

    /* Above 0 if the filter's velocity is further from the fixes' drift than standing still is. */
    const real steps = (uint16_t)(last->step - last->steps[last->oldest]);
    for (int axis = 0; axis < 2; axis++) {
        const real velocity = row_times(CHANGE[axis * NORTH], x, 2 * NORTH);
        astray += velocity * (velocity * steps - 2 * net[axis]);
    }
    if (!(winding && jagged && astray > 0)) return false;
    x[0] = sum[0] / HUSHLINK_FIXES;
    x[NORTH] = sum[1] / HUSHLINK_FIXES;
    return true;
}
#endif

static void start_position(hushlink_sensor *sensor, reading *now) {
    sensor->anchor.cells[0] = nearest_cell(now->longitude);
    sensor->anchor.cells[NORTH] = nearest_cell(now->latitude);
    locate_position(now, sensor->anchor.cells);
    sensor->estimate[0] = now->y[0];
    sensor->estimate[NORTH] = now->y[1];
}
#endif

/* ---- numbers -------------------------------------------------------------------------------- */

#if HUSHLINK_NUMBERS
#define FOR_NUMBER_BLOCKS(b) for (int b = HUSHLINK_POSITION; b < BLOCKS; b++)

TABLE real H[M][BLOCK_N] = HUSHLINK_H;

static bool has(const reading *now, int i) { return now->present >> i & 1; }

#if HUSHLINK_FLOAT
/* A reading is held as a whole number of units, each a power of ten so small that a cell of its
 * origin is a whole number of them too. Its distance from an event is then found exactly. */
TABLE int64_t UNITS_IN_ONE[M] = HUSHLINK_UNITS_IN_ONE;
TABLE int64_t UNITS_IN_CELL[M] = HUSHLINK_UNITS_IN_CELL; /* 0 for a reading with no origin */
TABLE uint8_t ORIGIN[M] = HUSHLINK_ORIGIN;

static real from_origin(const hushlink_cell event[N], int i, hushlink_number number) {
    const word origin = (word)event[byte_at(&ORIGIN[i])] * (word)whole_at(&UNITS_IN_CELL[i]);
    return (real)as_signed((word)number.units - origin) / (real)whole_at(&UNITS_IN_ONE[i]);
}
#else
static real from_origin(const hushlink_cell event[N], int i, hushlink_number number) {
    (void)event, (void)i;
    return number;
}
#endif

static void locate_numbers(reading *now, const hushlink_cell event[N]) {
    for (int i = FIRST_NUMBER; i < M; i++) {
        now->y[i] = has(now, i) ? from_origin(event, i, now->input->numbers[i]) : 0;
    }
}

/* What a prediction gives for reading i, of block b. */
static real predicted(const hushlink_prediction *from, int b, int i) {
    real sum = 0;
    for (int j = 0; j < STATES_IN(b); j++) {
        sum += real_at(&H[i][j]) * event_state(from, STATE_0(b) + j);
    }
    return sum + row_times(H[i], &from->drift[STATE_0(b)], STATES_IN(b));
}

/* The most by which floats may have moved that from what the center computes. */
static real prediction_error(const hushlink_prediction *from, int b, int i) {
#if HUSHLINK_FLOAT
    float size = 0;
    for (int j = 0, state = STATE_0(b); j < STATES_IN(b); j++, state++) {
        const float part = fabsf(event_state(from, state)) + fabsf(from->drift[state]);
        size += fabsf(real_at(&H[i][j])) * part;
    }
    return from->error[i] + (BLOCK_N / 2 + 4) * FLT_EPSILON * size;
#else
    (void)from, (void)b, (void)i;
    return 0;
#endif
}

/* The most by which floats may have moved y from the true reading. */
static real reading_error(const reading *now, int i) {
#if HUSHLINK_FLOAT
    return has(now, i) ? now->input->numbers[i].error + 3 * FLT_EPSILON * fabsf(now->y[i]) : 0;
#else
    (void)now, (void)i;
    return 0;
#endif
}

/* W with W C W' = I over the block's present readings, and zeros for the others. */
static void whitener(const tolerance_table C, int b, const reading *now, real W[][BLOCK_M]) {
    memset(W, 0, sizeof(real[BLOCK_M][BLOCK_M]));
    for (int i = 0; i < READINGS_IN(b); i++) {
        const real *row = C[READING_0(b) + i];
        if (!has(now, READING_0(b) + i)) continue;
        real variance = real_at(&row[i]);
        W[i][i] = 1;
        for (int k = 0; k < i; k++) {
            const real shared = row_times(row, W[k], i);
            variance -= shared * shared;
            for (int j = 0; j < i; j++) W[i][j] -= shared * W[k][j];
        }
        for (int j = 0; j <= i; j++) W[i][j] /= SQRT(variance);
    }
}

/* h = w H, for a row w of a block's whitener. Returns w (y - H x). */
static real whitened(int b, const real *w, const reading *now, const real x[N], real h[BLOCK_N]) {
    real z = 0;
    memset(h, 0, sizeof(real[BLOCK_N]));
    for (int i = READING_0(b), k = 0; k < READINGS_IN(b); i++, k++) {
        for (int j = 0; j < BLOCK_N; j++) h[j] += w[k] * real_at(&H[i][j]);
        z += w[k] * (now->y[i] - row_times(H[i], &x[STATE_0(b)], STATES_IN(b)));
    }
    return z;
}

static void update_numbers(hushlink_sensor *sensor, const reading *now) {
    TABLE real R[M][BLOCK_M] = HUSHLINK_R;
    real W[BLOCK_M][BLOCK_M], h[BLOCK_N];
    FOR_NUMBER_BLOCKS(b) {
        whitener(R, b, now, W);
        for (int i = 0; i < READINGS_IN(b); i++) {
            if (!has(now, READING_0(b) + i)) continue;
            update_with(sensor, b, h, whitened(b, W[i], now, sensor->estimate, h));
        }
    }
}

/* Moves a block of x by a share of the least change that would make it read as y. */
static void move_towards(int b, const reading *now, real share, real x[N]) {
    TABLE real H_HT[M][BLOCK_M] = HUSHLINK_H_HT;
    real W[BLOCK_M][BLOCK_M], h[BLOCK_N];
    whitener(H_HT, b, now, W);
    /* The h are orthonormal, so no move disturbs another. */
    for (int i = 0; i < READINGS_IN(b); i++) {
        const real z = whitened(b, W[i], now, x, h);
        for (int j = 0; j < STATES_IN(b); j++) x[STATE_0(b) + j] += share * z * h[j];
    }
}

static void start_numbers(hushlink_sensor *sensor, int b, reading *now) {
#if HUSHLINK_FLOAT
    for (int i = READING_0(b); i < READING_0(b) + READINGS_IN(b); i++) {
        const int64_t cell = whole_at(&UNITS_IN_CELL[i]);
        if (has(now, i) && cell)
            sensor->anchor.cells[byte_at(&ORIGIN[i])] = now->input->numbers[i].units / cell;
    }
    locate_numbers(now, sensor->anchor.cells);
#endif
    move_towards(b, now, 1, sensor->estimate);
}

#if !HUSHLINK_NAMED
/* Without names, the readings share one tolerance: their errors add up as east and north do. */
static bool numbers_within(const tolerance_table Z, const hushlink_prediction *from,
                           const reading *now) {
    real W[BLOCK_M][BLOCK_M], far2 = 0;
    FOR_NUMBER_BLOCKS(b) {
        real z[BLOCK_M] = {0}, error[BLOCK_M] = {0};
        for (int i = READING_0(b), k = 0; k < READINGS_IN(b); i++, k++) {
            z[k] = now->y[i] - predicted(from, b, i);
            if (has(now, i)) error[k] = prediction_error(from, b, i) + reading_error(now, i);
        }
        whitener(Z, b, now, W);
        for (int i = 0; i < BLOCK_M; i++) {
            real far = FABS(dot(W[i], z, BLOCK_M));
            for (int k = 0; k < BLOCK_M; k++) far += FABS(W[i][k]) * error[k];
            far2 += far * far;
        }
    }
    return far2 <= HUSHLINK_EDGE;
}

static void pull_numbers(const reading *now, real x[N]) {
    real W[BLOCK_M][BLOCK_M], h[BLOCK_N], far2 = 0, slack2 = 0;
    FOR_NUMBER_BLOCKS(b) {
        whitener(TOLERANCE, b, now, W);
        for (int i = 0; i < READINGS_IN(b); i++) {
            const real z = whitened(b, W[i], now, x, h);
            real moved = 0;
            for (int j = 0; j < STATES_IN(b); j++) moved += FABS(h[j]) * grid(STATE_0(b) + j) / 2;
            for (int k = 0; k <= i; k++)
                moved += FABS(W[i][k]) * reading_error(now, READING_0(b) + k);
            far2 += z * z;
            slack2 += moved * moved;
        }
    }
    FOR_NUMBER_BLOCKS(b) move_towards(b, now, pull_share(SQRT(far2), SQRT(slack2)), x);
}
#endif
#endif

/* ---- columns -------------------------------------------------------------------------------- */

/* The twin of protocol/columns/. A column's value becomes a number when it is set, so the filter
 * sees only numbers. Each number allows an interval of estimates, whatever the other columns do. */

#if HUSHLINK_NAMED
#define FOR_COLUMNS(b, i) \
    FOR_NUMBER_BLOCKS(b) for (int i = READING_0(b); i < READING_0(b) + READINGS_IN(b); i++)
#define IN_MASK(mask, i) ((uint32_t)(mask) >> (i) & 1)

#define ROOM ((real)0.99) /* the furthest that an event lies from its reading, in tolerances */

/* A column's states run from its level, which the reading reads, to the next column's level. */
TABLE uint8_t LEVEL[M + 1] = HUSHLINK_LEVEL;

typedef struct {
    real low, high;
} interval;

static real size_in(const tolerance_table Z, int b, int i) {
    return SQRT(real_at(&Z[i][i - READING_0(b)]));
}

#if HUSHLINK_LIMITS
TABLE uint16_t FIRST_LIMIT[M + 1] = HUSHLINK_FIRST_LIMIT;

/* A column's limits cut its values into zones: 0 is below the first limit, 1 on it, 2 above it, 3
 * on the second, and so on. This gives the zone of a value, with each limit moved down (`edge` 0)
 * or up (1) by the hysteresis. */
static uint8_t zone_of(int i, int edge, real value, const int64_t *exact) {
    TABLE real EDGES[HUSHLINK_LIMITS][2] = HUSHLINK_LIMIT_EDGES;
    /* Twice the edge if it is whole, and otherwise the odd number nearest to that. */
    TABLE int64_t DOUBLED[HUSHLINK_LIMITS][2] = HUSHLINK_LIMIT_EDGES_DOUBLED;
    int zone = 0;
    for (unsigned k = index_at(&FIRST_LIMIT[i]); k < index_at(&FIRST_LIMIT[i + 1]); k++) {
        const real beyond = exact ? (real)(2 * *exact - whole_at(&DOUBLED[k][edge]))
                                  : value - real_at(&EDGES[k][edge]);
        zone += (beyond >= 0) + (beyond > 0);
    }
    return (uint8_t)zone;
}

/* The number that lies `offset` from limit k, counted from an event's origins. It is moved on
 * towards `inward`, which is 1 or -1, by what floats may have lost. */
static real beside_limit(const hushlink_cell event[N], int i, unsigned k, real offset, int inward) {
#if HUSHLINK_FLOAT
    TABLE int64_t NUMBERS[HUSHLINK_LIMITS] = HUSHLINK_LIMIT_NUMBERS;
    const float limit = from_origin(event, i, (hushlink_number){whole_at(&NUMBERS[k]), 0});
    return limit + offset + (float)inward * 3 * FLT_EPSILON * fabsf(limit);
#else
    TABLE double NUMBERS[HUSHLINK_LIMITS] = HUSHLINK_LIMIT_NUMBERS;
    (void)event, (void)i, (void)inward;
    return real_at(&NUMBERS[k]) + offset;
#endif
}
#endif

/* The estimates that are on the reading's side of every limit. */
static interval same_side(const hushlink_cell event[N], int i, const reading *now) {
    interval side = {-(real)INFINITY, (real)INFINITY};
#if HUSHLINK_LIMITS
    /* An estimate this near to a limit is shown as on it; and one this far, as off it. */
    TABLE real ON_AND_OFF[M][2] = HUSHLINK_ON_AND_OFF_LIMIT;
    const real on = real_at(&ON_AND_OFF[i][0]), off = real_at(&ON_AND_OFF[i][1]);
    const unsigned first = index_at(&FIRST_LIMIT[i]), end = index_at(&FIRST_LIMIT[i + 1]);
    const unsigned lowest = now->input->zones[i][1], highest = now->input->zones[i][0];
    if (lowest > 0) {
        side.low = beside_limit(event, i, first + (lowest - 1) / 2, lowest % 2 ? -on : off, 1);
    }
    if (highest < 2 * (end - first)) {
        side.high = beside_limit(event, i, first + highest / 2, highest % 2 ? on : -off, -1);
    }
#else
    (void)event, (void)i, (void)now;
#endif
    return side;
}

static bool inside(interval side, real estimate, real error) {
    return estimate - error >= side.low && estimate + error <= side.high;
}

/* Whether a prediction is on the reading's side of every limit. */
static bool limits_kept(const hushlink_prediction *from, const reading *now) {
    FOR_COLUMNS(b, i) {
        if (!HUSHLINK_LIMITS || !has(now, i)) continue;
        const interval side = same_side(from->cells, i, now);
        if (!inside(side, predicted(from, b, i), prediction_error(from, b, i))) return false;
    }
    return true;
}

static bool numbers_within(const tolerance_table Z, const hushlink_prediction *from,
                           const reading *now) {
    FOR_COLUMNS(b, i) {
        if (!has(now, i)) continue;
        const real error = prediction_error(from, b, i) + reading_error(now, i);
        const real far = (FABS(now->y[i] - predicted(from, b, i)) + error) / size_in(Z, b, i);
        if (!(far * far <= HUSHLINK_EDGE)) return false;
    }
    return limits_kept(from, now);
}

/* Whether a reading has passed a limit since the last one. That is sent at once, even where the
 * center would have predicted it, because an alarm should not wait to be confirmed. */
static bool crossed_a_limit(hushlink_sensor *sensor, const reading *now) {
    bool crossed = false;
#if HUSHLINK_LIMITS
    for (int i = FIRST_NUMBER; i < M; i++) {
        const uint8_t *zones = now->input->zones[i], last = sensor->zones[i];
        if (!has(now, i) || (last >= zones[1] && last <= zones[0])) continue;
        sensor->zones[i] = last < zones[1] ? zones[1] : zones[0];
        crossed = true;
    }
#endif
    (void)sensor, (void)now;
    return crossed;
}

/* The lowest point of the grid at or above a number. The center evens out a fall of 1e-3 cells. */
static real grid_above(real number, real cell) { return CEIL(number / cell - (real)1e-3) * cell; }

#if HUSHLINK_COUNTERS
TABLE uint8_t COUNTER[M] = HUSHLINK_COUNTER; /* each counter's place in `sensor->counters` */
#endif

/* The least that a column may show. For a counter that has not fallen, it is what it showed last.
 */
static real least_to_show(const hushlink_sensor *sensor, int i) {
#if HUSHLINK_COUNTERS
    const hushlink_counter *counter = &sensor->counters[byte_at(&COUNTER[i])];
    const int level = byte_at(&LEVEL[i]);
    if (IN_MASK(HUSHLINK_COUNTER_MASK, i) && counter->rising) {
        if (!is_origin(level)) return counter->shown;
        return counter->shown + (real)(counter->origin - sensor->anchor.cells[level]) * grid(level);
    }
#endif
    (void)sensor, (void)i;
    return -(real)INFINITY;
}

/* Whether no counter's prediction falls, or rises so far that the next event would have to. */
static bool counters_kept(const hushlink_sensor *sensor, const reading *now) {
    FOR_COLUMNS(b, i) {
        if (!IN_MASK(HUSHLINK_COUNTER_MASK, i) || !has(now, i)) continue;
        const real shown = predicted(&sensor->anchor, b, i), least = least_to_show(sensor, i);
        const real error = prediction_error(&sensor->anchor, b, i);
        if (shown == least && error == 0) continue;
        const real next = grid_above(shown + error, grid(byte_at(&LEVEL[i])));
        const real most = now->y[i] - reading_error(now, i) + ROOM * size_in(TOLERANCE, b, i);
        if (!(shown - error > least && next <= most)) return false;
        if (!inside(same_side(sensor->anchor.cells, i, now), next, 0)) return false;
    }
    return true;
}

/* Notes what the center will show for each counter on this step. */
static void note_counters(hushlink_sensor *sensor, const reading *now) {
#if HUSHLINK_COUNTERS
    FOR_COLUMNS(b, i) {
        if (!IN_MASK(HUSHLINK_COUNTER_MASK, i) || !has(now, i)) continue;
        hushlink_counter *counter = &sensor->counters[byte_at(&COUNTER[i])];
        counter->shown = predicted(&sensor->anchor, b, i) + prediction_error(&sensor->anchor, b, i);
        counter->origin = sensor->anchor.cells[byte_at(&LEVEL[i])];
        counter->rising = true;
    }
#endif
    (void)sensor, (void)now;
}

/* The point of the grid nearest to the estimate that keeps the column's promise. */
static real level_to_send(int b, int i, const reading *now, real estimate, interval side) {
    const real y = now->y[i], size = size_in(TOLERANCE, b, i), cell = grid(byte_at(&LEVEL[i]));
    const real far = FABS(y - estimate) / size, reach = ROOM * size - reading_error(now, i);
    real wanted = far > 1 ? estimate + pull_share(far, 0) * (y - estimate) : estimate;
    if (!inside(side, wanted, 0) || IN_MASK(HUSHLINK_COUNTER_MASK | HUSHLINK_STATE_MASK, i))
        wanted = y;
    const real lowest = CEIL((side.low > y - reach ? side.low : y - reach) / cell);
    const real highest = -CEIL(-(side.high < y + reach ? side.high : y + reach) / cell);
    real cells = ROUND(wanted / cell);
    if (cells < lowest) cells = lowest;
    return (cells > highest ? highest : cells) * cell;
}

/* Puts the columns' states in x on the grid, each moved as far as its promise needs. */
static void place_columns(const hushlink_sensor *sensor, const reading *now, real x[N]) {
    for (int j = 2 * NORTH; j < N; j++) x[j] = ROUND(x[j] / grid(j)) * grid(j);
    FOR_COLUMNS(b, i) {
        const int level = byte_at(&LEVEL[i]);
        if (!has(now, i)) {
            /* The filter's estimate of a state may lie between two labels. */
            if (IN_MASK(HUSHLINK_STATE_MASK, i)) x[level] = event_state(&sensor->anchor, level);
            continue;
        }
        const interval side = same_side(sensor->anchor.cells, i, now);
        const real estimate = sensor->estimate[level], least = least_to_show(sensor, i);
        x[level] = level_to_send(b, i, now, estimate, side);
        if (x[level] < least) x[level] = grid_above(least, grid(level));

        /* A filter that lags would push over a limit again, or make a counter fall, at once. */
        const real change = row_times(CHANGE[level], &x[STATE_0(b)], STATES_IN(b));
        const bool stalled = least > now->y[i] && least > estimate;
        const bool falls = IN_MASK(HUSHLINK_COUNTER_MASK, i) && change < 0;
        if (stalled || falls || !inside(side, x[level] + change, 0)) {
            for (int j = level + 1; j < byte_at(&LEVEL[i + 1]); j++) x[j] = 0;
        }
    }
}

#if HUSHLINK_LABELS
TABLE uint16_t FIRST_LABEL[M + 1] = HUSHLINK_FIRST_LABEL;
TABLE real LABEL_VALUES[HUSHLINK_LABELS] = HUSHLINK_LABEL_VALUES; /* that hushlink_set() takes */

static bool is_spelled(unsigned label, const char *text) {
    TABLE uint8_t SPELLINGS[] = HUSHLINK_LABEL_SPELLINGS;
    TABLE uint16_t START[HUSHLINK_LABELS + 1] = HUSHLINK_LABEL_STARTS;
    for (unsigned at = index_at(&START[label]); at < index_at(&START[label + 1]); at++, text++) {
        if (!*text || (uint8_t)*text != byte_at(&SPELLINGS[at])) return false;
    }
    return !*text;
}
#endif

/* A state's code: the index of its label, or without labels the whole number itself. */
static hushlink_status to_code(int i, real *value, const int64_t **exact) {
#if HUSHLINK_LABELS
    const unsigned first = index_at(&FIRST_LABEL[i]), end = index_at(&FIRST_LABEL[i + 1]);
    for (unsigned label = first; label < end; label++) {
        if (real_at(&LABEL_VALUES[label]) != *value) continue;
        *value = (real)(label - first);
        *exact = NULL;
        return HUSHLINK_OK;
    }
    if (first < end) return HUSHLINK_UNKNOWN_LABEL;
#endif
    (void)i, (void)exact;
    return *value == CEIL(*value) ? HUSHLINK_OK : HUSHLINK_UNKNOWN_LABEL;
}

/* Turns a column's value into its number. `exact` becomes NULL if the two differ. */
static hushlink_status to_scale(hushlink_sensor *sensor, int i, real *value,
                                const int64_t **exact) {
    /* The lowest value that is accepted, the range, and the highest value that is accepted. */
    TABLE real RANGE[M][4] = HUSHLINK_RANGE;
    if (*value < real_at(&RANGE[i][0]) || *value > real_at(&RANGE[i][3])) {
        return HUSHLINK_OUT_OF_RANGE;
    }
    if (*value < real_at(&RANGE[i][1]) || *value > real_at(&RANGE[i][2])) {
        *value = real_at(&RANGE[i][*value < real_at(&RANGE[i][1]) ? 1 : 2]);
        *exact = NULL;
    }
#if HUSHLINK_LIMITS
    for (int edge = 0; edge < 2; edge++)
        sensor->input.zones[i][edge] = zone_of(i, edge, *value, *exact);
#endif
#if HUSHLINK_COUNTERS
    if (IN_MASK(HUSHLINK_COUNTER_MASK, i)) {
        hushlink_counter *counter = &sensor->counters[byte_at(&COUNTER[i])];
        const bool fell = *exact && *value == counter->last ? **exact < counter->last_whole
                                                            : *value < counter->last;
        if (fell) counter->rising = false;
        counter->last = *value;
        counter->last_whole = *exact ? **exact : INT64_MIN;
    }
#endif
#if HUSHLINK_RELATIVE_MASK
    /* With a relative tolerance, the scale is linear up to the knee and logarithmic beyond. */
    TABLE real KNEE[M] = HUSHLINK_KNEE;
    if (IN_MASK(HUSHLINK_RELATIVE_MASK, i)) {
        const real ratio = FABS(*value) / real_at(&KNEE[i]);
        const real number = ratio > 1 ? 1 + LOG(ratio) : ratio;
        *value = *value < 0 ? -number : number;
        *exact = NULL;
    }
#endif
    (void)sensor;
    return IN_MASK(HUSHLINK_STATE_MASK, i) ? to_code(i, value, exact) : HUSHLINK_OK;
}
#endif

/* ---- polylines ------------------------------------------------------------------------------ */

/* docs/polyline-packets.md has the format. The trigger fires as it always does, but each event
 * replaces the one before, and carries polylines for all steps since the last final entry. Where
 * that is not possible it follows as an ordinary event, which is always sound.
 *
 * The search is greedy. From the last vertex it narrows the range of slopes that fit the readings,
 * and notes the latest reading that has a lattice point within that range. When no slope is left,
 * or the window of readings after that point is full, the point becomes the next vertex. */

#if HUSHLINK_LINES
enum { LINES = HUSHLINK_LINES, WINDOW = HUSHLINK_WINDOW };
enum { SUBCELLS = 16, UNSTRETCHED = 8, OFFSET_ORDER = 1 };
enum { STRAIGHT, SMOOTH, RISING, SMOOTH_RISING, STEPS }; /* RISING is for a counter */

#define FURTHEST_POINT 500000.0f /* up to which a float holds a point to a sixteenth */
#define LOG_BITS (8 * HUSHLINK_LOG)
#define IS_POSITION(line) (HUSHLINK_POSITION && (LINES == 1 || (line) == 0))
#define AXES_OF(line) (1 + IS_POSITION(line))

TABLE uint8_t LINE_KIND[LINES] = HUSHLINK_LINE_KIND;
TABLE uint8_t LINE_STATE[LINES] = HUSHLINK_LINE_STATE;
TABLE uint8_t LINE_ORDERS[LINES][2] = HUSHLINK_LINE_ORDERS; /* of steps, and of differences */
TABLE float LINE_SPACING[LINES] = HUSHLINK_LINE_SPACING;
TABLE real LINE_TOLERANCE[LINES] = HUSHLINK_LINE_TOLERANCE;

static hushlink_cell floor_divide(hushlink_cell number, hushlink_cell by) {
    return number / by - (number % by < 0);
}

/* Of an axis of the lattice, in sixteenths of a cell. */
static int32_t spacing_of(const hushlink_line *line, int axis) {
    const int32_t spacing = (int32_t)float_at(&LINE_SPACING[line->search.line]);
    return axis ? spacing : spacing * line->stretch / UNSTRETCHED;
}

static hushlink_cell nearest_point(hushlink_cell cell, int32_t spacing) {
    const hushlink_cell whole = floor_divide(cell, spacing), rest = cell - whole * spacing;
    return SUBCELLS * whole + (2 * SUBCELLS * rest + spacing) / (2 * spacing);
}

/* The point of the lattice, as a region counts them, that lies `cells` from the line's base. */
static float on_lattice(const hushlink_line *line, int axis, float cells) {
    const int32_t spacing = spacing_of(line, axis);
    const word nearest = (word)nearest_point(line->base[axis], spacing);
    const int32_t offset =
        (int32_t)as_signed(SUBCELLS * (word)line->base[axis] - nearest * (word)spacing);
    return ((float)offset + SUBCELLS * cells) / (float)spacing;
}

/* The segment from the search's start to `end`. The last one of a polyline has 0 for its steps. */
static void put_segment(const hushlink_search *search, const hushlink_vertex *end, bool last,
                        writer *out) {
    const int32_t steps = end->step - search->start.step,
                  earlier = search->start.step - search->before.step;
    put_golomb(out, byte_at(&LINE_ORDERS[search->line][0]), last ? 0 : (word)steps);
    for (int axis = 0; axis < AXES_OF(search->line); axis++) {
        hushlink_cell difference = end->point[axis] - search->start.point[axis];
        if (earlier && byte_at(&LINE_KIND[search->line]) & SMOOTH) {
            const hushlink_cell moved = search->start.point[axis] - search->before.point[axis];
            if (fabsf((float)(int32_t)moved) * (float)steps > 5e8f) {
                out->room = -LOG_BITS; /* it would overflow */
                return;
            }
            difference -= floor_divide(2 * moved * steps + earlier, 2 * earlier);
        }
        put_golomb(out, byte_at(&LINE_ORDERS[search->line][1]), zigzag((word)difference));
    }
}

static void begin_segment(hushlink_search *search) {
    search->before = search->start;
    search->start = search->end;
    search->next = search->after_end;
    for (int k = 0; k < HUSHLINK_DIRECTIONS; k++) {
        search->slopes[k][0] = -INFINITY;
        search->slopes[k][1] = INFINITY;
    }
}

/* Makes the search's end a vertex. In the log, a segment has a 0 and its line in front. */
static void end_segment(hushlink_search *search, writer *out, bool to_log) {
    if (to_log) put_fixed(out, 1 + HUSHLINK_LINE_BITS, search->line);
    put_segment(search, &search->end, false, out);
    begin_segment(search);
}

/* How far a move of (x, y) goes in the k-th direction. A position's disc becomes a polygon of 16
 * sides, each pair of which bounds the slope in one direction. */
static float along(int k, const float move[2]) {
    TABLE float SINES[12] = {0, 0.38268343f,  0.70710678f,  0.92387953f,
                             1, 0.92387953f,  0.70710678f,  0.38268343f,
                             0, -0.38268343f, -0.70710678f, -0.92387953f};
    return float_at(&SINES[k + 4]) * move[0] + float_at(&SINES[k]) * move[1];
}

/* The move from a vertex to a point, with both axes to one scale. */
static void move_from(const hushlink_line *line, const hushlink_vertex *from, const float *to,
                      float move[2]) {
    move[0] = (to[0] - (float)from->point[0]) * line->aspect;
    move[1] = 0;
#if HUSHLINK_POSITION
    move[1] = to[1] - (float)from->point[1];
#endif
}

/* Makes the search end at the lattice point nearest to a reading that its slopes allow, if any. */
static bool reach(const hushlink_line *line, hushlink_search *search,
                  const hushlink_region *region) {
    const float steps = (float)(region->step - search->start.step);
    const bool rising = byte_at(&LINE_KIND[search->line]) & RISING;
    float least = INFINITY;
    for (int around = 0; around < (IS_POSITION(search->line) ? 9 : 3); around++) {
        hushlink_vertex vertex = {{0}, region->step};
        float point[HUSHLINK_AXES] = {0}, move[2], off[2];
        for (int axis = 0; axis < AXES_OF(search->line); axis++) {
            vertex.point[axis] =
                (int32_t)floorf(region->centre[axis] - 0.5f) + (axis ? around / 3 : around % 3);
            if (rising && vertex.point[0] < search->start.point[0])
                vertex.point[0] = search->start.point[0];
            point[axis] = (float)vertex.point[axis];
        }
        move_from(line, &vertex, region->centre, off);
        move_from(line, &search->start, point, move);
        const float far2 = off[0] * off[0] + off[1] * off[1];
        bool fits = region->radius > 0 && far2 <= region->radius * region->radius;
        for (int k = 0; fits && steps > 0 && k < HUSHLINK_DIRECTIONS; k++) {
            const float slope = along(k, move) / steps;
            fits = slope >= search->slopes[k][0] && slope <= search->slopes[k][1];
        }
        if (!fits || far2 >= least) continue;
        least = far2;
        search->end = vertex;
    }
    return least < INFINITY;
}

/* Narrows the slopes to those that pass a reading. Returns whether any is left. */
static bool narrow(const hushlink_line *line, hushlink_search *search,
                   const hushlink_region *region) {
    const float steps = (float)(region->step - search->start.step);
    float move[2];
    bool open = true;
    move_from(line, &search->start, region->centre, move);
    const float polygon = IS_POSITION(search->line) ? 0.98078f : 1; /* cos(pi / 16) */
    const float radius =
        polygon * region->radius - 8 * FLT_EPSILON * (fabsf(move[0]) + fabsf(move[1]));
    for (int k = 0; k < (IS_POSITION(search->line) ? HUSHLINK_DIRECTIONS : 1); k++) {
        float *slopes = search->slopes[k];
        const float low = (along(k, move) - radius) / steps,
                    high = (along(k, move) + radius) / steps;
        if (low > slopes[0]) slopes[0] = low;
        if (high < slopes[1]) slopes[1] = high;
        open = open && slopes[0] <= slopes[1];
    }
    return open;
}

/* Takes the window's new readings into a search, and writes each segment that ends. When `closing`,
 * it goes on until its end is at the last reading. Returns false if no polyline passes them. */
static bool search_on(const hushlink_line *line, hushlink_search *search, bool closing,
                      writer *out) {
    while (search->after_end != search->stored) {
        bool open = true;
        while (open && search->next != search->stored) {
            const hushlink_region *region = &line->window[search->next++ % WINDOW];
            if (reach(line, search, region)) search->after_end = search->next;
            open = narrow(line, search, region);
        }
        const uint8_t waiting = (uint8_t)(search->stored - search->after_end);
        if (!waiting || (open && !closing && waiting < WINDOW)) break;
        if (search->end.step == search->start.step) return false;
        end_segment(search, out, !closing);
    }
    return true;
}

#if HUSHLINK_POSITION
/* A segment is straight in latitude and longitude, so a fix's disc is measured at its own latitude.
 */
static bool region_of_fix(hushlink_line *line, const reading *now, hushlink_region *region) {
    const int32_t fix[2] = {now->longitude, now->latitude};
    const float tolerance = (float)real_at(&LINE_TOLERANCE[0]);
    const bool first = !line->stretch;
    if (first) {
        line->base[0] = nearest_cell(fix[0]);
        line->base[1] = nearest_cell(fix[1]);
        line->stretch = (int32_t)(secant(line->base[1]) / 32);
    }
    for (int axis = 0; axis < 2; axis++) {
        const int32_t base = (int32_t)line->base[axis] * CELL, half = fix[axis] / 2 - base / 2;
        if (half < -POLE / 2 || half > POLE / 2) return false; /* over the antimeridian */
        region->centre[axis] = on_lattice(line, axis, (float)(fix[axis] - base) / (float)CELL);
    }
    /* The most that a unit of each axis measures within a tolerance of the fix, in metres. */
    const float cosine = cosf(RADIANS * (float)fix[1]), t = E2 * (1 - cosine * cosine);
    const float unit = SEMI_MAJOR_AXIS * RADIANS * (float)CELL / SUBCELLS;
    const float north = unit * (float)spacing_of(line, 1) * (1 - E2 + 1.52f * t);
    const float east =
        unit * (float)spacing_of(line, 0) * (cosine + tolerance / 6.3e6f + 2e-7f) * (1 + 0.51f * t);
    if (first) line->aspect = east / north;
    region->radius = tolerance / (east > north * line->aspect ? east / line->aspect : north);
    return true;
}
#endif

#if HUSHLINK_NUMBERS
/* The point of the lattice for a number that counts from the anchor's origins. */
static float lattice_point(const hushlink_sensor *sensor, const hushlink_line *line, real number) {
    const int state = byte_at(&LINE_STATE[line->search.line]);
    const hushlink_cell origin = is_origin(state) ? sensor->anchor.cells[state] : 0;
    return on_lattice(line, 0, (float)(number / grid(state) + (real)(origin - line->base[0])));
}

static bool region_of_number(const hushlink_sensor *sensor, hushlink_line *line, const reading *now,
                             hushlink_region *region) {
    const int i = line->search.line + HUSHLINK_POSITION,
              state = byte_at(&LINE_STATE[line->search.line]);
    const real y = now->y[i], cells = ROUND(y / grid(state));
    const real reach =
        real_at(&LINE_TOLERANCE[line->search.line]) - reading_error(now, i) - 4 * EPSILON * FABS(y);
    real low = y - reach, high = y + reach;
    if (!(FABS(cells) < (real)1e10)) return false; /* a point must stay below 2^40 */
    if (!line->stretch) {
        line->base[0] = (hushlink_cell)cells + (is_origin(state) ? sensor->anchor.cells[state] : 0);
        line->stretch = UNSTRETCHED;
        line->aspect = 1;
        if (!(FABS((real)line->base[0]) < (real)6e10)) return false;
    }
#if HUSHLINK_NAMED
    const interval side = same_side(sensor->anchor.cells, i, now);
    if (side.low > low) low = side.low;
    if (side.high < high) high = side.high;
#endif
    const float from = lattice_point(sensor, line, low), to = lattice_point(sensor, line, high);
    region->centre[0] = (from + to) / 2;
    region->radius = (to - from) / 2;
    return true;
}
#endif

/* Adds a step's reading to one line. Returns false if the line cannot pass it. */
static bool extend_line(hushlink_sensor *sensor, int index, const reading *now, writer *log) {
    hushlink_line *line = &sensor->history.lines[index];
    hushlink_search *search = &line->search;
    hushlink_region *region = &line->window[search->stored % WINDOW];
    const bool first = !line->stretch;
    if (first) *search = (hushlink_search){.line = (uint8_t)index, .stored = search->stored};
    *region = (hushlink_region){.step = (uint16_t)sensor->history.gap.steps};
#if HUSHLINK_POSITION
    if (IS_POSITION(index) && !region_of_fix(line, now, region)) return false;
#endif
#if HUSHLINK_NUMBERS
    if (!IS_POSITION(index) && !region_of_number(sensor, line, now, region)) return false;
#endif
    const float size = fabsf(region->centre[0]) + fabsf(region->centre[HUSHLINK_AXES - 1]);
    if (!(size < FURTHEST_POINT)) return false;
    region->radius = 0.999f * region->radius - 4 * FLT_EPSILON * (size + 1);
    search->stored++;

    if (first) {
        search->start = (hushlink_vertex){{INT32_MIN}, region->step};
#if HUSHLINK_NAMED
        /* A counter's line starts no lower than what was shown before it. */
        const real least =
            IS_POSITION(index) ? -(real)INFINITY : least_to_show(sensor, index + HUSHLINK_POSITION);
        const float lowest = ceilf(lattice_point(sensor, line, least) - 1e-3f);
        if (lowest > FURTHEST_POINT) return false;
        if (lowest > -FURTHEST_POINT) search->start.point[0] = (int32_t)lowest;
#endif
        if (!reach(line, search, region)) return false;
        search->after_end = search->stored;
        search->start = search->end;
        begin_segment(search);
        return true;
    }
    if (!HUSHLINK_STATE_MASK || byte_at(&LINE_KIND[index]) != STEPS)
        return search_on(line, search, false, log);

    /* A state needs a vertex at each change. That is written a reading later, as it may be the
     * last. */
    if (search->end.point[0] != search->start.point[0]) end_segment(search, log, true);
    search->end = (hushlink_vertex){{(int32_t)floorf(region->centre[0] + 0.5f)}, region->step};
    search->after_end = search->stored;
    return true;
}

static writer log_writer(hushlink_history *history) {
    return (writer){history->log, LOG_BITS - history->gap.at, history->gap.at};
}

/* Adds a step to the history, before it is known whether the step is an event. */
static void trace_step(hushlink_history *history, uint32_t present) {
    writer log = log_writer(history);
    put_step(&history->gap, &log, present);
    history->gap.at = log.at;
    if (log.room < 0 || history->gap.steps >= UINT16_MAX || history->gap.dropouts > 255)
        history->failed = true;
}

/* Adds the step's readings, unless it has become a final entry. */
static void trace_readings(hushlink_sensor *sensor, const reading *now) {
    hushlink_history *history = &sensor->history;
    writer log = log_writer(history);
    for (int index = 0; index < LINES && history->gap.steps && !history->failed; index++) {
        if (!(now->present >> (index + HUSHLINK_POSITION) & 1)) continue;
        history->failed = !extend_line(sensor, index, now, &log) || log.room < 0;
    }
    history->gap.at = log.at;
}

/* Makes the newest entry final, and begins the history after it. */
static void restart_history(hushlink_sensor *sensor) {
    hushlink_history *history = &sensor->history;
    memset(history, 0, offsetof(hushlink_history, full_event));
    history->gap.start = sensor->pending.start;
    history->failed = sensor->pending.steps > 0;
    for (int index = 0; index < LINES; index++) history->lines[index].stretch = 0;
}

/* Copies one line's segments from the log to `out`; or for the line -1, the dropouts. */
static void copy_from_log(const hushlink_history *history, int wanted, writer *out) {
    for (uint16_t at = 0; at < history->gap.at;) {
        uint16_t start = at;
        int line = -1;
        if (get_fixed(history->log, &at, 1)) {
            for (int code = 0; code < 3; code++)
                get_golomb(history->log, &at, code < 2 ? RUN_ORDER : 0);
        } else {
            line = (int)get_fixed(history->log, &at, HUSHLINK_LINE_BITS);
            start = at;
            for (int code = 0; code <= AXES_OF(line); code++) {
                get_golomb(history->log, &at, byte_at(&LINE_ORDERS[line][code > 0]));
            }
        }
        if (line == wanted) copy_bits(history->log, &start, (word)(at - start), out);
    }
}

/* Writes the polylines that lead up to the anchor's event. Returns false if there are none. */
static bool put_polylines(const hushlink_sensor *sensor, const reading *now, writer *out) {
    for (int index = 0; index < LINES; index++) {
        const hushlink_line *line = &sensor->history.lines[index];
        const hushlink_cell *cells = &sensor->anchor.cells[byte_at(&LINE_STATE[index])];
        hushlink_search search = line->search; /* a copy, as further readings may follow */
        if (!line->stretch) continue;
#if HUSHLINK_POSITION
        if (IS_POSITION(index))
            put_golomb(out, 0, zigzag((word)line->stretch - secant(cells[NORTH]) / 32));
#endif
        copy_from_log(&sensor->history, index, out);
        if (!search_on(line, &search, true, out)) return false;
        if (search.end.step != search.start.step) put_segment(&search, &search.end, true, out);
        for (int axis = 0; axis < AXES_OF(index); axis++) {
            const int32_t spacing = spacing_of(line, axis);
            if (HUSHLINK_NUMBERS && width_of(zigzag((word)cells[axis * NORTH])) > 50) return false;
            const hushlink_cell moved = nearest_point(cells[axis * NORTH], spacing) -
                                        nearest_point(line->base[axis], spacing);
            put_golomb(out, OFFSET_ORDER, zigzag((word)search.end.point[axis] - (word)moved));
        }
#if HUSHLINK_COUNTERS
        /* A counter's line ends no higher than what will be shown after it. */
        const int i = index + HUSHLINK_POSITION;
        if (!IN_MASK(HUSHLINK_COUNTER_MASK, i)) continue;
        const real next = has(now, i) ? event_state(&sensor->anchor, byte_at(&LEVEL[i]))
                                      : least_to_show(sensor, i);
        if (!((float)search.end.point[0] <= lattice_point(sensor, line, next) + 1e-3f))
            return false;
#endif
    }
    (void)now;
    return true;
}

/* Writes the dropouts of the whole history as the queue has them, and returns their count. */
static unsigned put_history_dropouts(const hushlink_history *history, writer *out) {
    hushlink_gap gap = history->gap;
    copy_from_log(history, -1, out);
    end_dropout(&gap, out);
    return gap.dropouts;
}

/* Whether a draft with so many bits of polylines fits a packet with the other held entries. */
static bool draft_fits(const hushlink_sensor *sensor, int32_t polyline_bits) {
    const unsigned end = queued(sensor),
                   others = SENDS_EARLY && sensor->allowed_in ? 0 : sensor->held;
    const uint32_t gap = sensor->history.gap.steps;
    writer out = {NULL, USABLE_BITS - packet_bits(sensor, end - others, end) - 2, 0};
    const unsigned dropouts = put_history_dropouts(&sensor->history, &out);
    out.room += (int32_t)dropouts; /* a packet has no 1 in front of each */
    if (dropouts) {
        put_long_head(&out, EVENT, gap, dropouts);
    } else {
        put_golomb(&out, HUSHLINK_STEP_ORDER, gap);
    }
    writer later = out;
    put_first_event(&out, sensor->anchor.cells);
    if (others) put_anchor(sensor, &later, gap);
    /* Polylines make a packet at least a byte longer, which 16 bits always allow for. */
    if (polyline_bits && polyline_bits < 16) polyline_bits = 16;
    return out.room >= polyline_bits && later.room >= polyline_bits;
}

/* Puts the anchor's event into the queue as the draft, in place of the last one, if that can be. */
static bool replace_draft(hushlink_sensor *sensor, const reading *now) {
    hushlink_history *history = &sensor->history;
    writer out = {NULL, 0, 0};
    if (history->failed || history->has_draft > sensor->held || !put_polylines(sensor, now, &out))
        return false;
    const int32_t bits = -out.room;
    sensor->held = (uint16_t)(sensor->held - history->has_draft);
    if (!draft_fits(sensor, bits)) {
        sensor->held = (uint16_t)(sensor->held + history->has_draft);
        return false;
    }
    /* The queue is long enough for any entry that fits a packet, so this loop ends. */
    for (;; drop_oldest(sensor, 1)) {
        const int32_t room =
            (int32_t)QUEUE_BITS - 1 - bits_between(sensor->oldest.at, history->gap.start);
        out = (writer){sensor->queue, room, history->gap.start};
        put_history_dropouts(history, &out);
        put_fixed(&out, 1 + KIND_BITS, EVENT);
        put_golomb(&out, HUSHLINK_STEP_ORDER, history->gap.steps);
        put_anchor(sensor, &out, history->gap.steps);
        put_golomb(&out, LENGTH_ORDER, (word)bits);
        put_polylines(sensor, now, &out);
        if (out.room >= 0) break;
    }
    sensor->pending = (hushlink_gap){.start = out.at, .at = out.at};
    sensor->held++;
    sensor->split = false;
    history->draft_bits = (uint16_t)bits;
    if (SENDS_EARLY) history->drafted_at = history->gap.at;
    history->full_event = now->present == HUSHLINK_ALL;
    return history->has_draft = true;
}
#endif

/* `add_entry`, after which no earlier event can be replaced. */
static bool add_final_entry(hushlink_sensor *sensor, const uint32_t *present, kind what) {
    const bool added = add_entry(sensor, present, what);
#if HUSHLINK_LINES
    restart_history(sensor);
    if (!added) sensor->history.failed = true;
    sensor->history.full_event = added && what == EVENT && *present == HUSHLINK_ALL;
#endif
    return added;
}

/* ---- events --------------------------------------------------------------------------------- */

static void locate(reading *now, const hushlink_cell event[N]) {
#if HUSHLINK_POSITION
    if (HAS_FIX(now)) locate_position(now, event);
#endif
#if HUSHLINK_NUMBERS
    locate_numbers(now, event);
#endif
}

static void update(hushlink_sensor *sensor, const reading *now) {
#if HUSHLINK_POSITION
    if (HAS_FIX(now)) update_position(sensor, now);
#endif
#if HUSHLINK_NUMBERS
    update_numbers(sensor, now);
#endif
}

static bool within(const tolerance_table Z, const hushlink_prediction *from, const reading *now) {
#if HUSHLINK_POSITION
    if (HAS_FIX(now) && !position_within(Z, from, now)) return false;
#endif
#if HUSHLINK_NUMBERS
    if (!numbers_within(Z, from, now)) return false;
#endif
    return true;
}

/* As if the block's filter had been switched on at this reading, one step ago. */
static void start_filter_at(hushlink_sensor *sensor, int b, reading *now) {
    reset_filter(sensor, b);
#if HUSHLINK_POSITION
    if (b == 0 && HAS_FIX(now)) start_position(sensor, now);
#endif
#if HUSHLINK_NUMBERS
    if (b >= HUSHLINK_POSITION) start_numbers(sensor, b, now);
#endif
    predict(sensor, b);
}

/* Takes a step's readings into the filter. A block starts at its first, unless it has an x0. */
static void filter(hushlink_sensor *sensor, reading *now) {
    for (int b = 0; b < BLOCKS; b++) {
        const uint32_t own = UINT32_MAX >> (32 - READINGS_IN(b)) << READING_0(b);
        if (!(now->present & ~sensor->has_read & own)) continue;
        start_filter_at(sensor, b, now);
        sensor->has_read |= own;
        /* The anchor's origins have moved, so it no longer says what the center shows. */
        if (HUSHLINK_FLOAT || b < HUSHLINK_POSITION) sensor->must_send = true;
    }
    update(sensor, now);
}

#if FLOAT_NUMBERS
/* Adds what this step's rounding can do to each reading of the block, now or on any later step. */
static void add_float_error(hushlink_prediction *prediction, int b) {
    TABLE float REACH[M][BLOCK_N] = HUSHLINK_REACH;
    const int first = STATE_0(b), n = STATES_IN(b);
    for (int j = 0; j < n; j++) {
        float terms = 0;
        for (int k = 0; k < n; k++) {
            const float size =
                fabsf(event_state(prediction, first + k)) + fabsf(prediction->drift[first + k]);
            terms += fabsf(real_at(&CHANGE[first + j][k])) * size;
        }
        const float lost =
            FLT_EPSILON * (fabsf(prediction->drift[first + j]) + (BLOCK_N / 2 + 5) * terms);
        for (int i = READING_0(b); i < READING_0(b) + READINGS_IN(b); i++) {
            prediction->error[i] += float_at(&REACH[i][j]) * lost;
            if (prediction->age > HUSHLINK_REACH_STEPS) prediction->error[i] = INFINITY;
        }
    }
}
#endif

/* drift += (A - I) (x + drift). Kept apart from x, it gathers no error from a level near 1e9. */
static void advance(hushlink_prediction *prediction) {
    for (int b = 0; b < BLOCKS; b++) {
        real *drift = &prediction->drift[STATE_0(b)], x[BLOCK_N];
#if FLOAT_NUMBERS
        if (b >= HUSHLINK_POSITION) add_float_error(prediction, b);
#endif
        for (int j = 0; j < STATES_IN(b); j++)
            x[j] = event_state(prediction, STATE_0(b) + j) + drift[j];
        add_change(b, x, drift);
    }
#if HUSHLINK_POSITION
    const real gone = FABS(prediction->drift[0]) + FABS(prediction->drift[NORTH]);
    prediction->error[0] += 3 * FLT_EPSILON * (float)gone;
#endif
#if FLOAT_NUMBERS
    prediction->age++;
#endif
}

/* Whether the center may go on showing the anchor's prediction for this reading. */
static bool may_stay_silent(const hushlink_sensor *sensor, const reading *now) {
#if SENDS_EARLY
    /* A new draft for each new segment or dropout, so that none outgrows the room by surprise. */
    if (sensor->history.has_draft && sensor->history.drafted_at != sensor->history.gap.at)
        return false;
#endif
#if HUSHLINK_NAMED
    if (!counters_kept(sensor, now)) return false;
#endif
    return within(TOLERANCE, &sensor->anchor, now);
}

/* While events are held, the center shows an older one. This tells whether the reading is beyond
 * the live tolerance of that. If it is across a limit, a packet is wanted as soon as one may go. */
static bool beyond_live_tolerance(hushlink_sensor *sensor, const reading *now) {
#if HUSHLINK_SHOWN
    reading seen = *now;
    locate(&seen, sensor->shown.cells);
#if HUSHLINK_LIMITS
    if (!limits_kept(&sensor->shown, &seen)) sensor->wanted_in = 0;
#endif
#if HUSHLINK_LIVE
    TABLE tolerance_table LIVE_TOLERANCE = HUSHLINK_LIVE_Z;
    return !sensor->allowed_in && !within(LIVE_TOLERANCE, &sensor->shown, &seen);
#endif
#endif
    (void)sensor, (void)now;
    return false;
}

/* Makes the estimate, pulled or not, the anchor. Returns whether that keeps the tolerance. */
static bool round_estimate(hushlink_sensor *sensor, reading *now, bool pulled) {
    /* That a cell holds; and for an origin, that its units hold. */
    const real largest = !HUSHLINK_NUMBERS ? 2e9f : HUSHLINK_FLOAT ? 2e12f : 9e18f;
    hushlink_prediction *anchor = &sensor->anchor;
    real *x = anchor->drift; /* free until the anchor has its cells */
    memcpy(x, sensor->estimate, sizeof sensor->estimate);
    (void)pulled; /* named columns are always moved as far as they need */
#if HUSHLINK_PARKS
    const bool still = HAS_FIX(now) && stands_still(sensor, now, x);
#else
    const bool still = false;
#endif
#if HUSHLINK_POSITION
    if (pulled && HAS_FIX(now)) pull_position(now, x);
    if (!move_map(sensor, x[0], x[NORTH])) return false;
#endif
#if HUSHLINK_NAMED
    place_columns(sensor, now, x);
#elif HUSHLINK_NUMBERS
    if (pulled) pull_numbers(now, x);
#endif
    for (int i = 0; i < N; i++) {
        if (i < 2 * NORTH && is_origin(i)) continue;
        /* A position's rates are on the new map in the estimate, and a pull moves no rate. */
        if (i < 2 * NORTH) x[i] = still ? 0 : sensor->estimate[i];
        const real cell = ROUND(x[i] / grid(i));
        if (!(FABS(cell) < largest)) return false;
        if (FLOAT_NUMBERS && is_origin(i)) {
            if (!(FABS((real)anchor->cells[i] + cell) < largest)) return false;
            anchor->cells[i] += (hushlink_cell)cell;
            sensor->estimate[i] -= cell * grid(i);
        } else {
            anchor->cells[i] = (hushlink_cell)cell;
        }
    }
    memset(anchor, 0, offsetof(hushlink_prediction, cells));
    locate(now, anchor->cells);
    return within(TOLERANCE, anchor, now);
}

/* If the filter has overflowed, or a jump has made its rates too long to send, it is restarted. */
static bool add_event(hushlink_sensor *sensor, reading *now) {
    for (bool restarted = false;; restarted = true) {
        const bool near = round_estimate(sensor, now, false) || round_estimate(sensor, now, true);
#if HUSHLINK_LINES
        if (near && replace_draft(sensor, now)) return true;
#endif
        if (near && add_final_entry(sensor, &now->present, EVENT)) return true;
        if (restarted) return false;
        for (int b = 0; b < BLOCKS; b++) reset_filter(sensor, b);
        sensor->has_read = 0;
        filter(sensor, now);
    }
}

/* ---- steps ---------------------------------------------------------------------------------- */

#define NEVER UINT32_MAX

static void count_down(uint32_t *steps) {
    if (*steps && *steps != NEVER) --*steps;
}

static void begin_step(hushlink_sensor *sensor) {
    count_down(&sensor->wanted_in);
    count_down(&sensor->heartbeat_in);
    count_down(&sensor->allowed_in);
#if HUSHLINK_PARKS
    sensor->last.step++;
#endif
    for (int b = 0; b < BLOCKS; b++) predict(sensor, b);
    advance(&sensor->anchor);
#if HUSHLINK_SHOWN
    advance(&sensor->shown);
#endif
}

static bool due(const hushlink_sensor *sensor) {
    return !sensor->allowed_in && !(sensor->wanted_in && sensor->heartbeat_in);
}

/* After an entry, which should leave within so many steps. */
static void end_step(hushlink_sensor *sensor, uint32_t delay) {
    if (delay < sensor->wanted_in) sensor->wanted_in = delay;
    if (sensor->split || (sensor->wanted_in && held_fill_packet(sensor))) sensor->wanted_in = 0;
    sensor->ready = due(sensor);
}

static void step_without_reading(hushlink_sensor *sensor, bool pause) {
    const uint32_t nothing = 0, longest = sensor->paused ? LONGEST_GAP : HUSHLINK_LONGEST_SILENCE;
    if (!sensor->paused && (++sensor->since_reading >= HUSHLINK_MAX_DROPOUT || pause)) {
        add_final_entry(sensor, &nothing, PAUSED);
        sensor->paused = sensor->must_send = true;
        end_step(sensor, 0);
    } else if (sensor->pending.steps + 1 >= longest || nearly_full(sensor, 0) || due(sensor)) {
        add_final_entry(sensor, &nothing, sensor->paused ? PAUSED : ALIVE);
        end_step(sensor, sensor->paused ? 0 : NEVER);
    } else {
        append(sensor, &nothing, NO_ENTRY);
    }
}

static hushlink_status step_with_reading(hushlink_sensor *sensor, reading *now) {
    sensor->since_reading = 0;
    locate(now, sensor->anchor.cells);
    filter(sensor, now);
#if HUSHLINK_PARKS
    if (HAS_FIX(now)) note_fix(&sensor->last, now);
#endif
#if HUSHLINK_NAMED
    if (crossed_a_limit(sensor, now)) sensor->must_send = true;
#endif

    const bool fires = sensor->must_send || sensor->pending.steps + 1 >= HUSHLINK_LONGEST_SILENCE ||
                       nearly_full(sensor, now->present) || !may_stay_silent(sensor, now);
    const bool urgent =
        sensor->must_send || ((fires || sensor->held) && beyond_live_tolerance(sensor, now));
    if (!fires && !urgent && !due(sensor)) {
        append(sensor, &now->present, NO_ENTRY);
    } else if (add_event(sensor, now)) {
        sensor->must_send = sensor->paused = false;
        end_step(sensor, urgent ? 0 : HUSHLINK_MAX_DELAY);
    } else {
#if HUSHLINK_LINES
        sensor->history.failed = true; /* it has this step as one with a reading */
#endif
        step_without_reading(sensor, true);
        return HUSHLINK_TOO_LONG;
    }
#if HUSHLINK_LINES
    trace_readings(sensor, now);
#endif
#if HUSHLINK_NAMED
    note_counters(sensor, now);
#endif
    return HUSHLINK_OK;
}

/* ---- interface ------------------------------------------------------------------------------ */

void hushlink_start(hushlink_sensor *sensor, uint32_t boot) {
    if (!sensor) return;
    memset(sensor, 0, sizeof *sensor);
    for (int b = 0; b < BLOCKS; b++) reset_filter(sensor, b);
    sensor->has_read = HUSHLINK_STARTS_AT_X0;
    sensor->layout = HUSHLINK_LAYOUT;
    sensor->oldest.mark = (uint8_t)(boot % BOOTS);
    sensor->room = EMPTY_ROOM;
    sensor->wanted_in = NEVER;
    sensor->heartbeat_in = HUSHLINK_LONGEST_SILENCE;
    sensor->must_send = true;
#if HUSHLINK_ANGLES
    for (int i = 0; i < M; i++) sensor->last_angle[i] = (real)NAN;
#endif
}

static bool started(const hushlink_sensor *sensor) {
    return sensor && sensor->layout == HUSHLINK_LAYOUT;
}

bool hushlink_running(const hushlink_sensor *sensor) {
    return started(sensor) && !sensor->finished;
}

static void mark_present(hushlink_input *input, int i) {
#if HUSHLINK_STANDING
    TABLE uint32_t STANDS_FOR[M] = HUSHLINK_STANDS_FOR;
    copy_table(&input->stands_for[i], &STANDS_FOR[i], sizeof(uint32_t));
#endif
    input->present |= (uint32_t)1 << i;
}

/* Leaves only the readings that also stand for the next step. */
static void expire(hushlink_input *input) {
    uint32_t standing = 0;
#if HUSHLINK_STANDING
    for (int i = 0; i < M; i++) {
        if (input->stands_for[i]) standing |= (uint32_t)1 << i;
        count_down(&input->stands_for[i]);
    }
#endif
    input->present &= standing;
}

hushlink_status hushlink_step(hushlink_sensor *sensor) {
    if (!hushlink_running(sensor)) return HUSHLINK_NOT_RUNNING;
    reading now = {.present = sensor->input.present};
    expire(&sensor->input);
#if HUSHLINK_POSITION
    now.latitude = sensor->input.latitude;
    now.longitude = sensor->input.longitude;
#endif
#if HUSHLINK_NUMBERS
    now.input = &sensor->input;
#endif
    begin_step(sensor);
#if HUSHLINK_LINES
    trace_step(&sensor->history, now.present);
#endif
    if (now.present) return step_with_reading(sensor, &now);
    /* Where every reading has a stands_for and all have expired, the center is told at once. */
    step_without_reading(sensor, HUSHLINK_STANDING == HUSHLINK_ALL);
    return HUSHLINK_OK;
}

#if HUSHLINK_POSITION
hushlink_status hushlink_set_position(hushlink_sensor *sensor, int32_t latitude,
                                      int32_t longitude) {
    if (!hushlink_running(sensor)) return HUSHLINK_NOT_RUNNING;
    sensor->input.present &= ~(uint32_t)3;
    if (latitude < -POLE || latitude > POLE || longitude < -2 * POLE || longitude > 2 * POLE) {
        return HUSHLINK_OUT_OF_RANGE;
    }
    sensor->input.latitude = latitude;
    sensor->input.longitude = longitude;
    mark_present(&sensor->input, 0);
    mark_present(&sensor->input, 1);
    return HUSHLINK_OK;
}
#endif

#if HUSHLINK_NUMBERS
/* The turns that unwrap an angle: 359 and then 1 become 359 and 361, so the filter is linear. */
static real whole_turns(hushlink_sensor *sensor, int i, real value) {
#if HUSHLINK_ANGLES
    if ((uint32_t)HUSHLINK_ANGLES >> i & 1) {
        const real back = sensor->last_angle[i] - value;
        if (!isnan(back)) sensor->turns[i] += ROUND(back / 360);
        sensor->last_angle[i] = value;
        return sensor->turns[i];
    }
#endif
    (void)sensor, (void)i, (void)value;
    return 0;
}

#if HUSHLINK_FLOAT
/* `value` is the float nearest to the reading, and `exact` the reading if it is a whole number. */
static hushlink_status to_number(int i, float value, const int64_t *exact, float turns,
                                 hushlink_number *number) {
    TABLE float LARGEST[M] = HUSHLINK_LARGEST;
    TABLE float LARGEST_WHOLE[M] = HUSHLINK_LARGEST_WHOLE;
    const float size = fabsf(value), largest = float_at(&LARGEST_WHOLE[i]);
    if (size + 360 * fabsf(turns) > largest) return HUSHLINK_OUT_OF_RANGE;
    if (!exact && size > float_at(&LARGEST[i])) return HUSHLINK_OUT_OF_RANGE;
    const int64_t whole = exact ? *exact : (int64_t)value, in_one = whole_at(&UNITS_IN_ONE[i]);
    const float fraction = exact ? 0 : value - (float)whole;
    number->units = (whole + 360 * (int64_t)turns) * in_one + (int64_t)(fraction * (float)in_one);
    /* Half of the float's last bit, which the caller's own reading may have lost, and ours. */
    number->error = exact ? 0 : FLT_EPSILON * (size / 2 + fabsf(fraction)) + 1 / (float)in_one;
#if HUSHLINK_RELATIVE_MASK
    if (IN_MASK(HUSHLINK_RELATIVE_MASK, i))
        number->error += 4 * FLT_EPSILON * (size + 1); /* logf */
#endif
    return HUSHLINK_OK;
}
#else
static hushlink_status to_number(int i, double value, const int64_t *exact, double turns,
                                 hushlink_number *number) {
    TABLE double LARGEST[M] = HUSHLINK_LARGEST;
    (void)exact;
    *number = value + 360 * turns;
    return fabs(value) > real_at(&LARGEST[i]) ? HUSHLINK_OUT_OF_RANGE : HUSHLINK_OK;
}
#endif

static hushlink_status set(hushlink_sensor *sensor, int i, real value, const int64_t *exact) {
    if (!hushlink_running(sensor)) return HUSHLINK_NOT_RUNNING;
    if (i < FIRST_NUMBER || i >= M) return HUSHLINK_NO_COLUMN;
    hushlink_number *number = &sensor->input.numbers[i];
    sensor->input.present &= ~((uint32_t)1 << i);
    if (!isfinite(value)) return HUSHLINK_NOT_FINITE;
    hushlink_status status = HUSHLINK_OK;
#if HUSHLINK_NAMED
    status = to_scale(sensor, i, &value, &exact);
#endif
    if (status == HUSHLINK_OK) status = to_number(i, value, exact, 0, number);
    if (HUSHLINK_ANGLES && status == HUSHLINK_OK) {
        status = to_number(i, value, exact, whole_turns(sensor, i, value), number);
    }
    if (status == HUSHLINK_OK) mark_present(&sensor->input, i);
    return status;
}

hushlink_status hushlink_set(hushlink_sensor *sensor, int column, double value) {
    return set(sensor, column, (real)value, NULL);
}

hushlink_status hushlink_set_whole(hushlink_sensor *sensor, int column, int64_t value) {
    return set(sensor, column, (real)value, &value);
}
#endif

#if HUSHLINK_LABELS
hushlink_status hushlink_set_label(hushlink_sensor *sensor, int column, const char *label) {
    const hushlink_status status = set(sensor, column, (real)NAN, NULL); /* makes it missing */
    if (status != HUSHLINK_NOT_FINITE) return status;
    for (unsigned k = index_at(&FIRST_LABEL[column]); k < index_at(&FIRST_LABEL[column + 1]); k++) {
        if (label && *label && is_spelled(k, label))
            return set(sensor, column, real_at(&LABEL_VALUES[k]), NULL);
    }
    return HUSHLINK_UNKNOWN_LABEL;
}
#endif

hushlink_status hushlink_skip(hushlink_sensor *sensor) { return hushlink_step(sensor); }

#if HUSHLINK_POSITION
hushlink_status hushlink_push_position(hushlink_sensor *sensor, int32_t latitude,
                                       int32_t longitude) {
    const hushlink_status refused = hushlink_set_position(sensor, latitude, longitude);
    const hushlink_status status = hushlink_step(sensor);
    return status == HUSHLINK_OK ? refused : status;
}
#endif

#if HUSHLINK_NUMBERS
hushlink_status hushlink_push(hushlink_sensor *sensor, const double *values, uint32_t present) {
    hushlink_status refused = HUSHLINK_OK;
    for (int i = FIRST_NUMBER; i < M; i++) {
        if (!(present >> i & 1)) continue;
        const hushlink_status status = hushlink_set(sensor, i, values ? values[i] : (double)NAN);
        if (status != HUSHLINK_OK) refused = status;
    }
    const hushlink_status status = hushlink_step(sensor);
    return status == HUSHLINK_OK ? refused : status;
}
#endif

int hushlink_packet(hushlink_sensor *sensor, uint8_t *packet, size_t size) {
    if (!started(sensor)) return HUSHLINK_NOT_RUNNING;
    if (!packet || size < HUSHLINK_MAX_PACKET) return HUSHLINK_SMALL_BUFFER;
    if (!sensor->ready) return 0;
    const int length = take_packet(sensor, packet);
#if HUSHLINK_LINES
    restart_history(sensor);
    sensor->history.sent_full_event = sensor->history.full_event && !sensor->held;
#endif
    if (!sensor->held) {
        sensor->ready = false;
        sensor->room = EMPTY_ROOM;
        sensor->wanted_in = NEVER;
        sensor->heartbeat_in = sensor->paused ? NEVER : HUSHLINK_LONGEST_SILENCE;
        sensor->allowed_in = HUSHLINK_MIN_INTERVAL;
#if HUSHLINK_SHOWN
        sensor->shown = sensor->anchor;
#endif
    }
    return length;
}

int hushlink_age(const hushlink_sensor *sensor) { return hushlink_running(sensor) && sensor->held; }

void hushlink_refused(hushlink_sensor *sensor) {
    if (!started(sensor)) return;
    sensor->held = (uint16_t)(sensor->held + sensor->sent[0]);
    for (int i = 0; i < HUSHLINK_REPEAT; i++) sensor->sent[i] = sensor->sent[i + 1];
    sensor->sent[HUSHLINK_REPEAT] = 0;
    sensor->wanted_in = sensor->allowed_in = 0;
#if HUSHLINK_LINES
    sensor->history.sent_full_event = false;
#endif
    sensor->ready = false;
}

hushlink_status hushlink_finish(hushlink_sensor *sensor) {
    if (!started(sensor)) return HUSHLINK_NOT_RUNNING;
    if (!sensor->finished) add_final_entry(sensor, NULL, ENDED);
    sensor->finished = true;
    sensor->ready = sensor->held > 0;
    return HUSHLINK_OK;
}
