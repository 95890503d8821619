/* hushlink: the sensor for a one-way link, in C99, with no heap, no I/O and no global state.
 *
 * Call hushlink_start() once. Then, on every step, set the readings that you have, call
 * hushlink_step(), and send what hushlink_packet() gives until it gives 0. docs/firmware.md is the
 * manual. */

#ifndef HUSHLINK_H_INCLUDED
#define HUSHLINK_H_INCLUDED

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "hushlink_config.h" /* written by `hushlink firmware` */

#ifdef __cplusplus
extern "C" {
#endif

/* The mask of a full reading. Bit i of a mask stands for component i. */
#define HUSHLINK_ALL (UINT32_MAX >> (32 - HUSHLINK_READINGS))

typedef enum {
    HUSHLINK_OK = 0,
    /* With these four, what was refused counts as missing. A push still takes its step. */
    HUSHLINK_NOT_FINITE = -1, /* NaN or infinity */
    HUSHLINK_OUT_OF_RANGE =
        -2,                 /* not on Earth, outside its range, or too large for its tolerance */
    HUSHLINK_TOO_LONG = -3, /* the reading's event does not fit HUSHLINK_MAX_PACKET */
    HUSHLINK_UNKNOWN_LABEL = -8, /* none of a state's labels; or without labels, no whole number */
    /* With these, nothing has changed. */
    HUSHLINK_SMALL_BUFFER = -4, /* it must hold HUSHLINK_MAX_PACKET bytes */
    HUSHLINK_NOT_RUNNING = -5,  /* never started, started under another config, or finished */
    HUSHLINK_NO_COLUMN = -6,    /* the config has no such column, or not of that kind */
    HUSHLINK_BAD_NAME = -7      /* a datagram's name is empty, or over HUSHLINK_MAX_NAME bytes */
} hushlink_status;

/* The types from here to hushlink_sensor are public only so that the caller can own one. */

#if HUSHLINK_NUMBERS
typedef int64_t hushlink_cell;
#else
typedef int32_t hushlink_cell;
#endif

#if HUSHLINK_FLOAT
typedef float hushlink_real;
typedef struct {
    int64_t units; /* of a power of ten that goes by the column's tolerance */
    float error;   /* the most that it may differ from the true reading */
} hushlink_number;
#else
typedef double hushlink_real;
typedef double hushlink_number;
#endif

/* What has been set for the next step. */
typedef struct {
#if HUSHLINK_NUMBERS
    hushlink_number numbers[HUSHLINK_READINGS];
#endif
#if HUSHLINK_POSITION
    int32_t latitude, longitude;
#endif
#if HUSHLINK_LIMITS
    uint8_t zones[HUSHLINK_READINGS][2]; /* where each value lies among its column's limits */
#endif
#if HUSHLINK_STANDING
    uint32_t stands_for[HUSHLINK_READINGS]; /* the further steps on which each still counts */
#endif
    uint32_t present;
} hushlink_input;

/* What keeps a counter's estimate from falling. */
typedef struct {
    int64_t last_whole;        /* the last value, if it was set as a whole number */
    hushlink_cell origin;      /* from which `shown` counts */
    hushlink_real last, shown; /* the last value, and the center's estimate of it */
    bool rising;               /* it has not fallen since that was shown */
} hushlink_counter;

/* An event, and how far the model has moved it since. */
typedef struct {
    hushlink_real drift[HUSHLINK_STATES];
#if HUSHLINK_FLOAT && HUSHLINK_NUMBERS
    float error[HUSHLINK_READINGS]; /* the most that rounding has added to each reading's drift */
    uint32_t age;                   /* in steps */
#elif HUSHLINK_POSITION
    float error[1];
#endif
    hushlink_cell cells[HUSHLINK_STATES]; /* the last field: a new event zeroes all before it */
} hushlink_prediction;

/* The last fixes, in a ring, by which a parked receiver is recognised. */
#define HUSHLINK_FIXES 16
typedef struct {
    uint16_t step; /* counts round */
    uint8_t count, oldest;
    uint16_t steps[HUSHLINK_FIXES];
    int32_t fixes[HUSHLINK_FIXES][2];
} hushlink_fixes;

/* A place between two entries of the queue, with all that is needed to read on from there. */
typedef struct {
    hushlink_cell cells[HUSHLINK_STATES]; /* of the event before it */
    uint32_t since_event;                 /* steps from that event to the entry before it */
    uint16_t at;                          /* in bits */
    uint8_t mark;                         /* of the entry before it */
} hushlink_cursor;

/* The steps since the last entry, which the next entry will describe. */
typedef struct {
    uint32_t steps;                 /* how many there are */
    uint32_t full, length, present; /* the last ones: with a full reading, then a dropout */
    uint16_t dropouts, start, at;   /* the earlier dropouts, and where the queue has their bits */
} hushlink_gap;

#if HUSHLINK_LINES
#define HUSHLINK_AXES (1 + HUSHLINK_POSITION)
#define HUSHLINK_DIRECTIONS (HUSHLINK_POSITION ? 8 : 1)

/* Where one reading lets its polyline pass, in units of the lattice. Steps count from the entry
 * before the polyline, and points from the lattice point nearest to its first reading. */
typedef struct {
    float centre[HUSHLINK_AXES], radius;
    uint16_t step;
} hushlink_region;

typedef struct {
    int32_t point[HUSHLINK_AXES];
    uint16_t step;
} hushlink_vertex;

/* The search for the end of a polyline's newest segment. */
typedef struct {
    hushlink_vertex before, start;        /* the last two vertices */
    hushlink_vertex end;                  /* the furthest one found so far that can follow them */
    float slopes[HUSHLINK_DIRECTIONS][2]; /* the least and the most that fit the readings so far */
    uint8_t after_end, next, stored;      /* places in the window; they count round */
    uint8_t line;
} hushlink_search;

/* One column's polyline so far. */
typedef struct {
    hushlink_search search;
    hushlink_cell base[HUSHLINK_AXES]; /* the cells of its first reading */
    int32_t stretch;                   /* 0 until it has a reading */
    float aspect;                      /* of a position's lattice: a unit east over one north */
    hushlink_region window[HUSHLINK_WINDOW];
} hushlink_line;

/* All steps since the last entry that is final. An event after that is a draft: it carries their
 * polylines, and the next event replaces it. */
typedef struct {
    hushlink_gap gap;    /* `start` is where the queue has the draft, and `at` is the log's end */
    uint16_t draft_bits; /* of the draft's polylines */
    uint16_t drafted_at; /* the log's end at that time */
    bool has_draft, failed;
    bool lead_in; /* the packet being written repeats the event before its first entry */
    /* Whether the newest entry is an event with every reading; and the last one that was sent. */
    bool full_event, sent_full_event;
    hushlink_line lines[HUSHLINK_LINES];
    uint8_t log[HUSHLINK_LOG]; /* the dropouts and the finished segments, in their order */
} hushlink_history;
#endif

/* Plain data with no pointers: copy it, or keep it in retained memory through deep sleep. The small
 * fields come first, where small processors reach them with one instruction. */
typedef struct {
    bool must_send, paused, finished;
    bool ready, split; /* a packet is due; the newest entry needs a second packet */
    uint8_t counter;
    uint16_t held;                      /* entries that have not been sent */
    int16_t room;                       /* bits that a packet has beside those held */
    uint16_t sent[HUSHLINK_REPEAT + 1]; /* new entries in each packet, the last first */
    uint32_t layout;
    uint32_t has_read; /* a mask of the readings whose filter has started */
    uint32_t since_reading;
    uint32_t wanted_in, heartbeat_in, allowed_in; /* steps until a packet should, must and may go */
    hushlink_gap pending;
    hushlink_cursor oldest;
    hushlink_real estimate[HUSHLINK_STATES];
    hushlink_prediction anchor; /* from the last event */
#if HUSHLINK_SHOWN
    hushlink_prediction shown; /* from the last event that was sent */
#endif
#if HUSHLINK_ANGLES
    hushlink_real last_angle[HUSHLINK_READINGS], turns[HUSHLINK_READINGS];
#endif
#if HUSHLINK_COUNTERS
    hushlink_counter counters[HUSHLINK_COUNTERS];
#endif
    hushlink_input input;
#if HUSHLINK_PARKS
    hushlink_fixes last;
#endif
#if HUSHLINK_LINES
    hushlink_history history;
#endif
    float covariance[HUSHLINK_FACTORS];
#if HUSHLINK_LIMITS
    uint8_t zones[HUSHLINK_READINGS]; /* where the last readings lay among the limits */
#endif
    uint8_t queue[HUSHLINK_QUEUE];
} hushlink_sensor;

/* `boot` lets the center tell this run from the last: give a count of starts, or a random number.
 * Do not call this on waking from a sleep that kept `sensor`. */
void hushlink_start(hushlink_sensor *sensor, uint32_t boot);

/* False for zeroed memory, for a sensor of another config, and after hushlink_finish(). */
bool hushlink_running(const hushlink_sensor *sensor);

/* Each of the `set` functions gives one reading of the next step. `column` is one of the
 * HUSHLINK_COLUMN_ macros of hushlink_config.h. A column that is not set counts as missing,
 * unless its last reading is still within the config's `stands_for`. */

#if HUSHLINK_POSITION
/* A fix, in units of 1e-7 degrees. */
hushlink_status hushlink_set_position(hushlink_sensor *sensor, int32_t latitude, int32_t longitude);
#endif

#if HUSHLINK_NUMBERS
/* For a state, give its number, or 0 or 1 for a boolean. For text, give its index in `labels`. */
hushlink_status hushlink_set(hushlink_sensor *sensor, int column, double value);

/* For a counter, or any other whole number. It stays exact where a double has only 32 bits. */
hushlink_status hushlink_set_whole(hushlink_sensor *sensor, int column, int64_t value);
#endif

#if HUSHLINK_LABELS
/* For a state with labels: one of them in UTF-8, as the config spells it. */
hushlink_status hushlink_set_label(hushlink_sensor *sensor, int column, const char *label);
#endif

/* Takes a step, with what has been set since the last one. Call it on every step, also with nothing
 * set, as steps are the only clock. */
hushlink_status hushlink_step(hushlink_sensor *sensor);

/* The next three each set readings and then take the step, in one call. */

#if HUSHLINK_POSITION
hushlink_status hushlink_push_position(hushlink_sensor *sensor, int32_t latitude,
                                       int32_t longitude);
#endif

#if HUSHLINK_NUMBERS
/* Of HUSHLINK_READINGS values, only those in the mask `present` are read. */
hushlink_status hushlink_push(hushlink_sensor *sensor, const double *values, uint32_t present);
#endif

/* Sets nothing. */
hushlink_status hushlink_skip(hushlink_sensor *sensor);

/* Writes the next packet that is due. Returns its length, 0 if there is none, or a status below 0.
 * A packet that is not taken stays due. */
int hushlink_packet(hushlink_sensor *sensor, uint8_t *packet, size_t size);

/* For a link that carries the time of sending: by how many steps to date back the packet just
 * taken. It is 0, or 1 for the first of two packets on one step. */
int hushlink_age(const hushlink_sensor *sensor);

/* The radio did not send the packet just taken. What it held is due again on the next step. */
void hushlink_refused(hushlink_sensor *sensor);

/* Makes the last packets due, which confirm the steps since the last event. If one is refused,
 * call this again. */
hushlink_status hushlink_finish(hushlink_sensor *sensor);

/* The bytes of the longest datagram, for a name of so many bytes. */
#define HUSHLINK_MAX_DATAGRAM(name_bytes) (8 + (name_bytes) + HUSHLINK_MAX_PACKET)

/* As hushlink_packet(), but wraps the packet as the plain UDP datagram that a center takes on
 * udp://. It is neither encrypted nor signed. `name` is the sensor's, and `unix_ms` the time of
 * this step. It is inline, so that it costs no flash where it is not used. */
static inline int hushlink_datagram(hushlink_sensor *sensor, const char *name, int64_t unix_ms,
                                    uint8_t *datagram, size_t size) {
    size_t name_bytes = 0;
    while (name && name[name_bytes]) name_bytes++;
    if (name_bytes == 0 || name_bytes > HUSHLINK_MAX_NAME) return HUSHLINK_BAD_NAME;
    if (!datagram || size < HUSHLINK_MAX_DATAGRAM(name_bytes)) return HUSHLINK_SMALL_BUFFER;
    const int length = hushlink_packet(sensor, datagram + 8 + name_bytes, HUSHLINK_MAX_PACKET);
    if (length <= 0) return length;
    const uint64_t sent = (uint64_t)unix_ms - (hushlink_age(sensor) ? HUSHLINK_PERIOD_MS : 0);
    datagram[0] = 0xA1;
    for (int i = 1; i <= 6; i++) datagram[i] = (uint8_t)(sent >> 8 * (6 - i));
    for (size_t i = 0; i <= name_bytes; i++) datagram[7 + i] = (uint8_t)name[i];
    return 8 + (int)name_bytes + length;
}

#ifdef __cplusplus
}
#endif

#endif
