/* The sensor of docs/one-way-packets.md. Equation numbers are those of Schmitt and Noack, "A
 * Unified Framework for Innovation-based Stochastic and Deterministic Event Triggers".
 *
 * Its parts, each using only those above it:
 *
 *   bits      the codes for whole numbers
 *   queue     the entries that are held or will be repeated, and the packets made of them
 *   globe     the map about an event
 *   filter    the Kalman filter
 *   readings  all that differs between a position and plain numbers
 *   events    the trigger, and rounding within the tolerance
 *   steps     when to make an entry and when to send a packet
 *
 * All that the center must reproduce to the bit is integers. The covariance is float, as it only
 * chooses the gain. Readings, states and distances are `real`: double for plain numbers, which may
 * be near 1e9, and float for a position, which is in metres from the last event. */

#include "hushlink.h"

#include <float.h>
#include <math.h>
#include <string.h>

#if !HUSHLINK_POSITION && DBL_MANT_DIG < 53
#error "hushlink needs a double of 64 bits to keep its tolerance, and this one is shorter"
#endif
#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "hushlink must see NaN to refuse it: build hushlink.c without -ffast-math"
#endif

typedef hushlink_real real;
#if HUSHLINK_POSITION
typedef uint32_t word; /* as wide as a cell */
#define FABS fabsf
#define ROUND(x) floorf((x) + 0.5f)
#else
typedef uint64_t word;
#define FABS fabs
#define ROUND rint
#endif

enum { N = HUSHLINK_STATES, M = HUSHLINK_READINGS };
enum { NORTH = N / 2 }; /* a position's state has an east half and a north half */

static const real A[N][N] = HUSHLINK_A;
static const real GRID[N] = HUSHLINK_GRID;
static const uint8_t ORDERS[N] = HUSHLINK_ORDERS;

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
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

/* ---- queue ---------------------------------------------------------------------------------- */

/* In the queue, an entry is: for each dropout, a 1 and its three codes; a 0; the kind; the gap; and
 * for an event, its differences from the prediction. So it takes little more than in a packet. */
typedef enum { ALIVE, PAUSED, ENDED, EVENT, NO_ENTRY } kind;

enum { KIND_BITS = 2, RUN_ORDER = 1, MOTION_FRACTION = 20, MOST_ENTRIES = 1000 };
enum { MARK_BITS = 8, COUNTER_BITS = 3, START_MARKS = 96, MARK_CYCLE = 160, BOOTS = 32 };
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

/* The integer prediction that an event is coded against: about A^steps times the last event's
 * cells. MOTION has A - I over 1, 2, 4, ... steps, and one of them is applied for each bit of the
 * steps. */
static void guess_cells(const hushlink_cursor *cursor, uint64_t guess[N]) {
    /* Of each element that is ever not 0: its row and column, and which values it takes. */
    static const uint8_t PLACES[][2] = HUSHLINK_MOTION_PLACES;
    static const uint16_t WHICH[] = HUSHLINK_MOTION_WHICH;
    static const int64_t MOTION[][HUSHLINK_LEAPS] = HUSHLINK_MOTION;

    for (int i = 0; i < N; i++) guess[i] = (uint64_t)cursor->cells[i];
    for (int leap = 0; leap < HUSHLINK_LEAPS; leap++) {
        if (!(cursor->since_event >> leap & 1)) continue;
        uint64_t change[N] = {0};
        for (size_t k = 0; k < sizeof WHICH / sizeof *WHICH; k++) {
            change[PLACES[k][0]] += (uint64_t)MOTION[WHICH[k]][leap] * guess[PLACES[k][1]];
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
    for (int i = 1; i < N; i++) {
        if (i != NORTH) put_golomb(out, order, zigzag((word)cells[i]));
    }
}

static void put_first_event(writer *out, const hushlink_cell cells[N]) {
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
#else
static void put_sized(writer *out, word count) {
    const unsigned width = width_of(count);
    put_golomb(out, 3, width);
    if (width) put_fixed(out, width - 1, count);
}

static void put_first_event(writer *out, const hushlink_cell cells[N]) {
    static const int64_t BASE[N] = HUSHLINK_BASE;
    static const bool IS_READ[N] = HUSHLINK_IS_READ;
    for (int i = 0; i < N; i++) {
        const word count = zigzag((word)cells[i] - (word)BASE[i]);
        if (IS_READ[i]) {
            put_sized(out, count);
        } else {
            put_golomb(out, ORDERS[i], count);
        }
    }
}
#endif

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
        const word count = get_golomb(queue, &cursor->at, ORDERS[i]);
        const hushlink_cell difference = as_signed(unzigzag(count));
        cursor->cells[i] = as_signed((word)guess[i] + (word)difference);
        if (!out) continue;
        put_golomb(out, ORDERS[i], count);
        if (!guessable || (uint64_t)cursor->cells[i] - guess[i] != (uint64_t)difference) {
            out->room = -PACKET_BITS;
        }
    }
    cursor->since_event = 0;
}

static void skip_entries(const uint8_t *queue, hushlink_cursor *cursor, unsigned entries) {
    while (entries--) {
        if (read_head(queue, cursor, NULL) == EVENT) read_cells(queue, cursor, NULL);
    }
}

/* Writes the queue's entries from `first` to before `end` as a packet, up to its check, and returns
 * the bits. With no `packet` it only counts them. */
static int32_t write_packet(const hushlink_sensor *sensor, unsigned first, unsigned end,
                            uint8_t *packet) {
    writer out = {packet, PACKET_BITS, 0};
    hushlink_cursor cursor = sensor->oldest;
    bool has_event = false;
    if (end - first > MOST_ENTRIES) return PACKET_BITS;
    skip_entries(sensor->queue, &cursor, first);
    put_fixed(&out, MARK_BITS, cursor.mark);
    put_fixed(&out, COUNTER_BITS, sensor->counter);
    while (first++ < end) {
        if (read_head(sensor->queue, &cursor, &out) == EVENT) {
            read_cells(sensor->queue, &cursor, has_event ? &out : NULL);
            if (!has_event) put_first_event(&out, cursor.cells);
            has_event = true;
        }
        put_bit(&out, first < end);
    }
    return PACKET_BITS - out.room;
}

/* A packet's length with its check, which is shortened if the packet then fits 8 or 11 bytes. */
static int bytes_for(int32_t bits) {
    const int tight = (int)(bits + TIGHT_CHECK_BITS + 7) / 8;
    return tight == 8 || tight == 11 ? tight : (int)(bits + CHECK_BITS + 7) / 8;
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
        put_golomb(out, ORDERS[i], zigzag((word)sensor->anchor.cells[i] - (word)guess[i]));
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
    if (others < end && write_packet(sensor, end - 1 - others, end, NULL) <= USABLE_BITS)
        return true;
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

/* Whether this step must be an entry, because a heartbeat might not fit the packet a step later. */
static bool nearly_full(const hushlink_sensor *sensor, uint32_t present) {
    hushlink_gap pending = sensor->pending;
    writer out = {NULL, sensor->room - bits_between(pending.start, pending.at), 0};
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
    const int32_t opening = write_packet(sensor, first, first + 1, NULL);
    const int32_t bits = write_packet(sensor, first, end, NULL);
    if (!HUSHLINK_MIN_INTERVAL) sensor->room = (int16_t)(USABLE_BITS - bits);
    const int32_t further = (bits - opening + HUSHLINK_ENTRY_BITS) * (1 + HUSHLINK_REPEAT);
    return opening + further + CHECK_BITS > PACKET_BITS || sensor->held >= MOST_ENTRIES;
}

/* Writes the newest entries that fit, repeats included, and drops the older ones. */
static int take_packet(hushlink_sensor *sensor, uint8_t *packet) {
    const unsigned left = sensor->split;
    drop_oldest(sensor, sensor->sent[HUSHLINK_REPEAT]);
    while (write_packet(sensor, 0, queued(sensor) - left, NULL) > USABLE_BITS)
        drop_oldest(sensor, 1);
    sensor->split = false;
    memset(packet, 0, HUSHLINK_MAX_PACKET);
    const int32_t bits = write_packet(sensor, 0, queued(sensor) - left, packet);
    const int length = bytes_for(bits);
    writer check = {packet, 8 * length - bits, (uint16_t)bits};
    put_fixed(&check, (unsigned)check.room, crc32_of(packet, length) ^ HUSHLINK_FINGERPRINT);

    for (int i = HUSHLINK_REPEAT; i > 0; i--) sensor->sent[i] = sensor->sent[i - 1];
    sensor->sent[0] = (uint16_t)(sensor->held - left);
    sensor->held = (uint16_t)left;
    sensor->counter++;
    return length;
}

/* ---- globe ---------------------------------------------------------------------------------- */

/* For a position, y and the estimate are in metres on the map about the anchor's event. */
typedef struct {
    real y[M];
    uint32_t present;
#if HUSHLINK_POSITION
    int32_t latitude, longitude;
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

static int32_t on_earth(int64_t latitude) {
    return latitude > POLE ? POLE : latitude < -POLE ? -POLE : (int32_t)latitude;
}

static int32_t within_half_a_turn(int64_t longitude) {
    const int64_t turn = (int64_t)4 * POLE;
    if (longitude >= turn / 2) return (int32_t)(longitude - turn);
    return (int32_t)(longitude < -turn / 2 ? longitude + turn : longitude);
}

static hushlink_cell nearest_cell(int32_t units) {
    const int32_t below = 2 * POLE / CELL + 1; /* cells, to divide a number that is not negative */
    const uint32_t raised = (uint32_t)units + (uint32_t)(below * CELL + CELL / 2);
    return (hushlink_cell)((int64_t)(raised / (uint32_t)CELL) - below);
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
    const int32_t origin = on_earth(event[NORTH] * CELL);
    angle chi0, chi;
    const float radius = to_sphere(origin, &chi0), stretch = to_sphere(latitude, &chi) / radius;
    const float lambda = RADIANS * (float)within_half_a_turn((int64_t)longitude - event[0] * CELL);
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
    const int32_t origin = on_earth(event[NORTH] * CELL);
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

static void locate(reading *now, const hushlink_cell event[N]) {
    to_map(event, now->latitude, now->longitude, now->y, NULL);
}

/* Moves the map's origin to the cells nearest a point on it, and the estimate onto the new map. */
static bool move_origin(hushlink_sensor *sensor, float east, float north) {
    hushlink_cell *cells = sensor->anchor.cells;
    float *x = sensor->estimate, point[2] = {east, north};
    angle turn;
    from_map(cells, point);
    if (!(fabsf(point[0]) < 3.2f && fabsf(point[1]) < 3.2f)) return false;
    const hushlink_cell longitude =
        nearest_cell(within_half_a_turn((int64_t)(cells[0] * CELL) + in_units(point[0])));
    const hushlink_cell latitude =
        nearest_cell(on_earth((int64_t)on_earth(cells[NORTH] * CELL) + in_units(point[1])));
    to_map(cells, on_earth(latitude * CELL), longitude * CELL, point, &turn);
    cells[0] = longitude;
    cells[NORTH] = latitude;
    x[0] -= point[0];
    x[NORTH] -= point[1];
    for (int i = 0; i < NORTH; i++) {
        const float along = x[i], across = x[NORTH + i];
        x[i] = turn.cos * along + turn.sin * across;
        x[NORTH + i] = turn.cos * across - turn.sin * along;
    }
    return true;
}
#endif

/* ---- filter --------------------------------------------------------------------------------- */

/* The covariance is U D U', in cells, with U unit upper triangular and D on its diagonal. In that
 * form float is enough, as no rounding can make a variance negative. */
#define AT(row, column) ((column) * ((column) + 1) / 2 + (row))
enum { TRIANGLE = AT(0, N) };

static real dot(const real *a, const real *b, int count) {
    real sum = 0;
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

/* U D U' += c a a', by Givens rotations without square roots. */
static void add_rank_one(float UD[TRIANGLE], float c, float a[N]) {
    for (int j = N - 1; j >= 0; j--) {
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
static void predict_covariance(float UD[TRIANGLE]) {
    static const float A_IN_CELLS[N][N] = HUSHLINK_A_IN_CELLS, Q[TRIANGLE] = HUSHLINK_Q_FACTORS;
    float before[TRIANGLE], column[N];
    memcpy(before, UD, sizeof before);
    memcpy(UD, Q, sizeof Q);
    for (int j = 0; j < N; j++) {
        for (int i = 0; i < N; i++) {
            column[i] = A_IN_CELLS[i][j];
            for (int k = 0; k < j; k++) column[i] += A_IN_CELLS[i][k] * before[AT(k, j)];
        }
        add_rank_one(UD, before[AT(j, j)], column);
    }
}

/* x = A x, eq. (10a) */
static void predict_mean(real x[N]) {
    real before[N];
    memcpy(before, x, sizeof before);
    for (int i = 0; i < N; i++) x[i] = dot(A[i], before, N);
}

/* Bierman's update, for a reading h x whose noise has variance 1. Gives k = P h'. */
static void update_covariance(float UD[TRIANGLE], const float h[N], float k[N]) {
    float variance = 1;
    for (int j = 0; j < N; j++) {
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
static void update_with(hushlink_sensor *sensor, const real h[N], real z) {
    float in_cells[N], k[N];
    for (int j = 0; j < N; j++) in_cells[j] = (float)(h[j] * GRID[j]);
    update_covariance(sensor->covariance, in_cells, k);
    /* Summed again as `real`, or a jump of 1e9 would leave float's error of 100 behind. */
    real variance = 1;
    for (int j = 0; j < N; j++) variance += h[j] * GRID[j] * (real)k[j];
    for (int j = 0; j < N; j++) sensor->estimate[j] += GRID[j] * (real)k[j] / variance * z;
}

static void reset_filter(hushlink_sensor *sensor) {
    static const real X0[N] = HUSHLINK_X0;
    static const float P0[TRIANGLE] = HUSHLINK_P0_FACTORS;
    memcpy(sensor->estimate, X0, sizeof X0);
    memcpy(sensor->covariance, P0, sizeof P0);
}

static void predict(hushlink_sensor *sensor) {
    predict_mean(sensor->estimate);
    predict_covariance(sensor->covariance);
}

/* ---- readings ------------------------------------------------------------------------------- */

/* Positions and plain numbers each have these four:
 *
 *   update    takes the reading into the filter
 *   within    whether it is within a tolerance of a prediction, eq. (3). It is false for NaN, so
 *             that no fault can pass for silence
 *   pull      moves a state towards it, so far that no rounding can take it outside the tolerance
 *   start_at  moves the estimate right onto it */

/* The share of the way that a pull goes, from the distance and the most that rounding can add. */
static real pull_share(real far, real slack) {
    real left = (real)0.9 * (2 - far);
    if (left > (real)0.99 - slack) left = (real)0.99 - slack;
    if (left < 0) left = 0;
    return far > left ? 1 - left / far : 0;
}

static bool is_origin(int state) { return HUSHLINK_POSITION && (state == 0 || state == NORTH); }

static real event_state(const hushlink_prediction *from, int i) {
    return is_origin(i) ? 0 : (real)from->cells[i] * GRID[i];
}

#if HUSHLINK_POSITION
static void update(hushlink_sensor *sensor, const reading *now) {
    static const float W[M][M] = HUSHLINK_R_WHITENER;
    for (int i = 0; i < M; i++) {
        const float h[N] = {[0] = W[i][0], [NORTH] = W[i][1]};
        update_with(sensor, h, dot(W[i], now->y, M) - dot(h, sensor->estimate, N));
    }
}

/* What float may have lost comes off the tolerance, and so never on top of it. */
static bool within(const float Z[M][M], const hushlink_prediction *from, const reading *now) {
    const float error = from->error + MAP_ERROR * (fabsf(now->y[0]) + fabsf(now->y[1]));
    const float east = fabsf(now->y[0] - from->drift[0]) + error;
    const float north = fabsf(now->y[1] - from->drift[NORTH]) + error;
    return east * east / Z[0][0] + north * north / Z[1][1] <= 1;
}

static void pull(const float Z[M][M], const reading *now, float x[N]) {
    const float east = now->y[0] - x[0], north = now->y[1] - x[NORTH];
    const float slack2 = (GRID[0] * GRID[0] + GRID[NORTH] * GRID[NORTH]) / 4;
    const float share =
        pull_share(sqrtf((east * east + north * north) / Z[0][0]), sqrtf(slack2 / Z[0][0]));
    x[0] += share * east;
    x[NORTH] += share * north;
}

static void start_at(hushlink_sensor *sensor, reading *now) {
    sensor->anchor.cells[0] = nearest_cell(now->longitude);
    sensor->anchor.cells[NORTH] = nearest_cell(now->latitude);
    locate(now, sensor->anchor.cells);
    sensor->estimate[0] = now->y[0];
    sensor->estimate[NORTH] = now->y[1];
}
#else
static const double H[M][N] = HUSHLINK_H;

/* W with W C W' = I over the present components, and zeros for the others. */
static void whitener(const double C[M][M], uint32_t present, double W[M][M]) {
    memset(W, 0, sizeof(double[M][M]));
    for (int i = 0; i < M; i++) {
        if (!(present >> i & 1)) continue;
        double variance = C[i][i];
        W[i][i] = 1;
        for (int k = 0; k < i; k++) {
            const double shared = dot(W[k], C[i], i);
            variance -= shared * shared;
            for (int j = 0; j < i; j++) W[i][j] -= shared * W[k][j];
        }
        for (int j = 0; j <= i; j++) W[i][j] /= sqrt(variance);
    }
}

/* h = w H, for a row w of a whitener. Returns w (y - H x). */
static double whitened(const double w[M], const reading *now, const double x[N], double h[N]) {
    double z = 0;
    memset(h, 0, sizeof(double[N]));
    for (int i = 0; i < M; i++) {
        for (int j = 0; j < N; j++) h[j] += w[i] * H[i][j];
        z += w[i] * (now->y[i] - dot(H[i], x, N));
    }
    return z;
}

static void update(hushlink_sensor *sensor, const reading *now) {
    static const double R[M][M] = HUSHLINK_R;
    double W[M][M], h[N];
    whitener(R, now->present, W);
    for (int i = 0; i < M; i++) {
        if (now->present >> i & 1) update_with(sensor, h, whitened(W[i], now, sensor->estimate, h));
    }
}

static bool within(const double Z[M][M], const hushlink_prediction *from, const reading *now) {
    double W[M][M], z[M], far2 = 0;
    for (int i = 0; i < M; i++) {
        z[i] = now->y[i];
        for (int j = 0; j < N; j++) z[i] -= H[i][j] * event_state(from, j);
        z[i] -= dot(H[i], from->drift, N);
    }
    whitener(Z, now->present, W);
    for (int i = 0; i < M; i++) far2 += dot(W[i], z, M) * dot(W[i], z, M);
    return far2 <= 1 + 1e-9; /* a change of exactly the tolerance is silent */
}

/* Moves x by a share of the least change that would make it read as y. */
static void move_towards(const reading *now, double share, double x[N]) {
    static const double H_HT[M][M] = HUSHLINK_H_HT;
    double W[M][M], h[N];
    whitener(H_HT, now->present, W);
    for (int i = 0; i < M; i++) { /* the h are orthonormal, so no move disturbs another */
        const double z = whitened(W[i], now, x, h);
        for (int j = 0; j < N; j++) x[j] += share * z * h[j];
    }
}

static void pull(const double Z[M][M], const reading *now, double x[N]) {
    double W[M][M], h[N], far2 = 0, slack2 = 0;
    whitener(Z, now->present, W);
    for (int i = 0; i < M; i++) {
        const double z = whitened(W[i], now, x, h);
        double moved = 0;
        for (int j = 0; j < N; j++) moved += fabs(h[j]) * GRID[j] / 2;
        far2 += z * z;
        slack2 += moved * moved;
    }
    move_towards(now, pull_share(sqrt(far2), sqrt(slack2)), x);
}

static void start_at(hushlink_sensor *sensor, reading *now) {
    move_towards(now, 1, sensor->estimate);
}
#endif

/* ---- events --------------------------------------------------------------------------------- */

static const real TOLERANCE[M][M] = HUSHLINK_Z;

/* As if the sensor had been switched on here, one step ago. */
static void start_filter_at(hushlink_sensor *sensor, reading *now) {
    reset_filter(sensor);
    start_at(sensor, now);
    predict(sensor);
}

/* drift = A drift + (A - I) x. Kept apart from x, it gathers no error from a level near 1e9. */
static void advance(hushlink_prediction *prediction) {
    predict_mean(prediction->drift);
    for (int j = 0; j < N; j++) {
        const real x = event_state(prediction, j);
        for (int i = 0; i < N; i++) prediction->drift[i] += (i == j ? A[i][j] - 1 : A[i][j]) * x;
    }
#if HUSHLINK_POSITION
    const float gone = fabsf(prediction->drift[0]) + fabsf(prediction->drift[NORTH]);
    prediction->error += 3 * FLT_EPSILON * gone;
#endif
}

/* Whether the reading is beyond the live tolerance of what the center shows. */
static bool beyond_live_tolerance(const hushlink_sensor *sensor, const reading *now) {
#if HUSHLINK_LIVE
    static const real LIVE_TOLERANCE[M][M] = HUSHLINK_LIVE_Z;
    reading seen = *now;
#if HUSHLINK_POSITION
    locate(&seen, sensor->shown.cells);
#endif
    return !within(LIVE_TOLERANCE, &sensor->shown, &seen);
#else
    (void)sensor, (void)now;
    return false;
#endif
}

/* Makes the estimate, pulled or not, the anchor. Returns whether that keeps the tolerance. */
static bool round_estimate(hushlink_sensor *sensor, reading *now, bool pulled) {
    const real largest = HUSHLINK_POSITION ? 2e9f : 9e18f; /* that a cell holds */
    real *x = sensor->anchor.drift;                        /* free until the anchor has its cells */
    memcpy(x, sensor->estimate, sizeof sensor->estimate);
    if (pulled) pull(TOLERANCE, now, x);
#if HUSHLINK_POSITION
    if (!move_origin(sensor, x[0], x[NORTH])) return false;
    locate(now, sensor->anchor.cells);
    sensor->anchor.error = 0;
    x = sensor->estimate; /* on the new map; a pull moves no rate */
#endif
    for (int i = 0; i < N; i++) {
        if (is_origin(i)) continue;
        const real cell = ROUND(x[i] / GRID[i]);
        if (!(FABS(cell) < largest)) return false;
        sensor->anchor.cells[i] = (hushlink_cell)cell;
    }
    memset(sensor->anchor.drift, 0, sizeof sensor->anchor.drift);
    return within(TOLERANCE, &sensor->anchor, now);
}

/* If the filter has overflowed, or a jump has made its rates too long to send, it is restarted. */
static bool add_event(hushlink_sensor *sensor, reading *now) {
    for (bool restarted = false;; restarted = true) {
        const bool near = round_estimate(sensor, now, false) || round_estimate(sensor, now, true);
        if (near && add_entry(sensor, &now->present, EVENT)) return true;
        if (restarted) return false;
        start_filter_at(sensor, now);
        update(sensor, now);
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
    predict(sensor);
    advance(&sensor->anchor);
#if HUSHLINK_LIVE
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
        add_entry(sensor, &nothing, PAUSED);
        sensor->paused = sensor->must_send = true;
        end_step(sensor, 0);
    } else if (sensor->pending.steps + 1 >= longest || nearly_full(sensor, 0) || due(sensor)) {
        add_entry(sensor, &nothing, sensor->paused ? PAUSED : ALIVE);
        end_step(sensor, sensor->paused ? 0 : NEVER);
    } else {
        append(sensor, &nothing, NO_ENTRY);
    }
}

static hushlink_status step_with_reading(hushlink_sensor *sensor, reading *now) {
    if (!sensor->has_read && !HUSHLINK_STARTS_AT_X0) start_filter_at(sensor, now);
    sensor->has_read = true;
    sensor->since_reading = 0;
    update(sensor, now);

    const bool fires = sensor->must_send || sensor->pending.steps + 1 >= HUSHLINK_LONGEST_SILENCE ||
                       nearly_full(sensor, now->present) ||
                       !within(TOLERANCE, &sensor->anchor, now);
    const bool urgent = sensor->must_send || (!sensor->allowed_in && (fires || sensor->held) &&
                                              beyond_live_tolerance(sensor, now));
    if (!fires && !urgent && !due(sensor)) {
        append(sensor, &now->present, NO_ENTRY);
    } else if (add_event(sensor, now)) {
        sensor->must_send = sensor->paused = false;
        end_step(sensor, urgent ? 0 : HUSHLINK_MAX_DELAY);
    } else {
        step_without_reading(sensor, true);
        return HUSHLINK_TOO_LONG;
    }
    return HUSHLINK_OK;
}

void hushlink_start(hushlink_sensor *sensor, uint32_t boot) {
    if (!sensor) return;
    memset(sensor, 0, sizeof *sensor);
    reset_filter(sensor);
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

hushlink_status hushlink_skip(hushlink_sensor *sensor) {
    if (!hushlink_running(sensor)) return HUSHLINK_NOT_RUNNING;
    begin_step(sensor);
    step_without_reading(sensor, false);
    return HUSHLINK_OK;
}

#if HUSHLINK_POSITION
hushlink_status hushlink_push_position(hushlink_sensor *sensor, int32_t latitude,
                                       int32_t longitude) {
    if (!hushlink_running(sensor)) return HUSHLINK_NOT_RUNNING;
    if (latitude < -POLE || latitude > POLE || longitude < -2 * POLE || longitude > 2 * POLE) {
        hushlink_skip(sensor);
        return HUSHLINK_OUT_OF_RANGE;
    }
    reading now = {{0, 0}, HUSHLINK_ALL, latitude, longitude};
    begin_step(sensor);
    locate(&now, sensor->anchor.cells);
    return step_with_reading(sensor, &now);
}
#else
/* Unwraps an angle, so that 359 and then 1 become 359 and 361, and the filter stays linear. */
static real unwrapped(hushlink_sensor *sensor, int i, real value) {
#if HUSHLINK_ANGLES
    if ((uint32_t)HUSHLINK_ANGLES >> i & 1) {
        const real back = sensor->last_angle[i] - value;
        if (!isnan(back)) sensor->turns[i] += rint(back / 360);
        sensor->last_angle[i] = value;
        return value + 360 * sensor->turns[i];
    }
#endif
    (void)sensor, (void)i;
    return value;
}

hushlink_status hushlink_push(hushlink_sensor *sensor, const double *values, uint32_t present) {
    static const real LARGEST[M] = HUSHLINK_LARGEST;
    hushlink_status status = HUSHLINK_OK;
    reading now = {{0}, 0};
    if (!hushlink_running(sensor)) return HUSHLINK_NOT_RUNNING;
    for (int i = 0; i < M; i++) {
        if (!(present >> i & 1)) continue;
        if (!values || !isfinite(values[i])) {
            status = HUSHLINK_NOT_FINITE;
        } else if (fabs(values[i]) > LARGEST[i]) {
            status = HUSHLINK_OUT_OF_RANGE;
        } else {
            now.y[i] = unwrapped(sensor, i, values[i]);
            now.present |= (uint32_t)1 << i;
        }
    }
    if (!now.present) {
        hushlink_skip(sensor);
        return status;
    }
    begin_step(sensor);
    return step_with_reading(sensor, &now) == HUSHLINK_OK ? status : HUSHLINK_TOO_LONG;
}
#endif

int hushlink_packet(hushlink_sensor *sensor, uint8_t *packet, size_t size) {
    if (!started(sensor)) return HUSHLINK_NOT_RUNNING;
    if (!packet || size < HUSHLINK_MAX_PACKET) return HUSHLINK_SMALL_BUFFER;
    if (!sensor->ready) return 0;
    const int length = take_packet(sensor, packet);
    if (!sensor->held) {
        sensor->ready = false;
        sensor->room = EMPTY_ROOM;
        sensor->wanted_in = NEVER;
        sensor->heartbeat_in = sensor->paused ? NEVER : HUSHLINK_LONGEST_SILENCE;
        sensor->allowed_in = HUSHLINK_MIN_INTERVAL;
#if HUSHLINK_LIVE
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
    sensor->ready = false;
}

hushlink_status hushlink_finish(hushlink_sensor *sensor) {
    if (!started(sensor)) return HUSHLINK_NOT_RUNNING;
    if (!sensor->finished) add_entry(sensor, NULL, ENDED);
    sensor->finished = true;
    sensor->ready = sensor->held > 0;
    return HUSHLINK_OK;
}
